//! `grantry plugin`: the commands for authors of plugins, and the hidden commands `worker` and `warden`, which the
//! server starts as child processes.

mod inspect;
mod new;
mod test;

use std::{path::PathBuf, process::ExitCode};

use clap::{Args, Subcommand};

use crate::{
    cli::{
        CommandResult,
        arguments::{ConfigArguments, FormatArguments, load_valid},
        output::{CliError, OutputFormat, print_json},
    },
    config::{ConfigTree, LoadOptions, ServerFlags, ServerSettings},
    plugin,
    policy::suggest_one_of,
};

/// The subcommands of `grantry plugin`.
#[derive(Subcommand)]
pub enum PluginCommand {
    /// Create a working plugin in a new folder, with its config and tests
    New(new::PluginNewArguments),
    /// Show the grant types, token formats, hooks and settings that a configured plugin offers
    Inspect(PluginArguments),
    /// Test a configured plugin against the plugin contract: its replies, bad input, concurrency and its
    /// deadline
    Test(test::PluginTestArguments),
    /// Print the JSON Schema of the messages to and from a plugin
    Schema,
    /// Run a plugin library in a worker process; the server starts this itself
    #[command(hide = true)]
    Worker { library: PathBuf },
    /// Kill the server's workers once the server has exited; the server starts this itself
    #[command(hide = true)]
    Warden,
}

/// The arguments of a command about one configured plugin.
#[derive(Args)]
pub struct PluginArguments {
    /// The plugin's `name` in the config
    name: String,
    #[command(flatten)]
    config: ConfigArguments,
    #[command(flatten)]
    report: FormatArguments,
}

impl PluginArguments {
    /// Loads the config, and removes every plugin but this one.
    fn load_config_with_only_this_plugin(&self) -> Result<(ConfigTree, ServerSettings), CliError> {
        let (mut tree, settings) =
            load_valid(&LoadOptions { roots: self.config.roots.clone(), flags: ServerFlags::default() })?;
        let names: Vec<_> = tree.plugins.iter().map(|plugin| plugin.value.name.as_str()).collect();
        if !names.contains(&self.name.as_str()) {
            let remedy = if names.is_empty() {
                "declare it under `plugins`".into()
            } else {
                suggest_one_of(&self.name, &names)
            };
            return Err(CliError::Other(format!("the config has no plugin {:?}; {remedy}", self.name)));
        }
        tree.plugins.retain(|plugin| plugin.value.name == self.name);
        Ok((tree, settings))
    }
}

impl PluginCommand {
    pub fn format(&self) -> OutputFormat {
        match self {
            Self::Inspect(arguments) | Self::Test(test::PluginTestArguments { target: arguments, .. }) => {
                arguments.report.format
            }
            _ => OutputFormat::Text,
        }
    }

    /// Runs the command if it is `worker` or `warden`, which need no async runtime. Returns `None` for every other
    /// command.
    pub fn run_if_worker_or_warden(&self) -> Option<CommandResult> {
        let outcome = match self {
            Self::Worker { library } => plugin::serve_library(library),
            Self::Warden => plugin::run_warden(),
            _ => return None,
        };
        Some(outcome.map(|()| ExitCode::SUCCESS).map_err(|cause| CliError::Other(cause.to_string())))
    }

    pub async fn run(self) -> CommandResult {
        match self {
            Self::New(arguments) => new::run(&arguments),
            Self::Inspect(arguments) => inspect::run(&arguments).await,
            Self::Test(arguments) => test::run(&arguments).await,
            Self::Schema => print_json(&plugin::json_schema()).map(|()| ExitCode::SUCCESS),
            // This arm is not reached, because `cli::run_command` runs these two before it starts the runtime.
            Self::Worker { .. } | Self::Warden => {
                self.run_if_worker_or_warden().unwrap_or(Ok(ExitCode::FAILURE))
            }
        }
    }
}
