//! `grantry plugin …`.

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

#[derive(Subcommand)]
pub enum PluginCommand {
    /// Write a working plugin, with its config and tests
    New(new::PluginNewArguments),
    /// Show what a configured plugin offers
    Inspect(PluginArguments),
    /// Hold a configured plugin against the contract: replies, bad input, concurrency and deadline
    Test(test::PluginTestArguments),
    /// Print the JSON Schema of the messages to and from a plugin
    Schema,
    /// Runs a library for the server
    #[command(hide = true)]
    Worker { library: PathBuf },
    /// Ends the server's workers when the server is gone
    #[command(hide = true)]
    Warden,
}

#[derive(Args)]
pub struct PluginArguments {
    /// Its `name` in the config
    name: String,
    #[command(flatten)]
    config: ConfigArguments,
    #[command(flatten)]
    report: FormatArguments,
}

impl PluginArguments {
    /// The tree, with this plugin alone.
    fn load(&self) -> Result<(ConfigTree, ServerSettings), CliError> {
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
            Self::Inspect(target) | Self::Test(test::PluginTestArguments { target, .. }) => {
                target.report.format
            }
            _ => OutputFormat::Text,
        }
    }

    /// The server's helpers, which should not carry a runtime's threads.
    pub fn run_as_helper(&self) -> Option<CommandResult> {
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
            Self::Inspect(target) => inspect::run(&target).await,
            Self::Test(arguments) => test::run(&arguments).await,
            Self::Schema => print_json(&plugin::json_schema()).map(|()| ExitCode::SUCCESS),
            Self::Worker { .. } | Self::Warden => self.run_as_helper().unwrap_or(Ok(ExitCode::FAILURE)),
        }
    }
}
