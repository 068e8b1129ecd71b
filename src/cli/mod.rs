//! The command line. Results go to standard output, and logs go to standard error.
//!
//! `commands` has one file for each command, and `output` prints their results. `arguments` has the flags
//! that several commands share, `git_source` those for a Git repository, and `database` opens the database that the
//! config names.

mod arguments;
mod commands;
mod database;
mod git_source;
mod output;

use std::{process::ExitCode, time::Duration};

use clap::{Parser, Subcommand};

use commands::{
    completions,
    config::{apply, check, init, plan, schema, test},
    operations::{backup, emergency, keys, secret, transfer},
    plugin, serve,
};
use output::{CliError, OutputFormat};

/// An OAuth 2.0 and OpenID Connect server that is configured as code and extended by plugins.
#[derive(Parser)]
#[command(name = "grantry", version)]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,
}

#[derive(Subcommand)]
enum CliCommand {
    /// Run the server: migrate the database, apply the config, and reload it when the files change
    Serve(serve::ServeArguments),
    /// Write a starter config
    Init(init::InitArguments),
    /// Report every error in the config; needs no database or secrets
    Check(check::CheckArguments),
    /// Run the tests that the config declares; needs no server, database or secrets
    Test(test::TestArguments),
    /// Show what applying the config would change, without changing anything
    Plan(plan::PlanArguments),
    /// Apply the config to the database once, and exit
    Apply(apply::ApplyArguments),
    /// Print the database as one JSON document, which contains secrets
    Export(transfer::ExportArguments),
    /// Import a Grantry or MITREid Connect export into the database
    Import(transfer::ImportArguments),
    /// Write a consistent copy of the SQLite database to a file; the server may keep running
    Backup(backup::BackupArguments),
    /// Check a backup file, and install it as the SQLite database
    Restore(backup::BackupArguments),
    /// List, rotate and revoke signing keys
    #[command(subcommand)]
    Keys(keys::KeysCommand),
    /// Show a generated secret, or hash a password
    #[command(subcommand)]
    Secret(secret::SecretCommand),
    /// List, disable and enable clients
    #[command(subcommand)]
    Clients(emergency::ClientsCommand),
    /// List, disable, enable and unlink users
    #[command(subcommand)]
    Users(emergency::UsersCommand),
    /// Revoke the tokens of a client, of a user, or of everybody
    #[command(subcommand)]
    Tokens(emergency::TokensCommand),
    /// Create, inspect and test plugins
    #[command(subcommand)]
    Plugin(plugin::PluginCommand),
    /// Print the JSON Schema of the config files
    Schema,
    /// Print a tab completion script for a shell
    Completions {
        /// The shell to print the script for
        shell: clap_complete::Shell,
    },
}

/// The outcome of a command. A command that has printed its own failure returns `Ok` with a non-zero code.
type CommandResult = Result<ExitCode, CliError>;

impl CliCommand {
    async fn run(self) -> CommandResult {
        match self {
            Self::Serve(arguments) => serve::run(arguments).await,
            Self::Init(arguments) => init::run(&arguments),
            Self::Check(arguments) => check::run(arguments).await,
            Self::Test(arguments) => test::run(arguments).await,
            Self::Plan(arguments) => plan::run(arguments).await,
            Self::Apply(arguments) => apply::run(arguments).await,
            Self::Export(arguments) => transfer::export(arguments).await,
            Self::Import(arguments) => transfer::import(arguments).await,
            Self::Backup(arguments) => backup::backup(arguments).await,
            Self::Restore(arguments) => backup::restore(arguments).await,
            Self::Keys(command) => command.run().await,
            Self::Secret(command) => secret::run(command).await,
            Self::Clients(command) => command.run().await,
            Self::Users(command) => command.run().await,
            Self::Tokens(command) => command.run().await,
            Self::Plugin(command) => command.run().await,
            Self::Schema => schema::run(),
            Self::Completions { shell } => completions::run(shell),
        }
    }

    /// The format in which an error of this command is printed.
    fn error_format(&self) -> OutputFormat {
        match self {
            Self::Check(arguments) => arguments.error_format(),
            Self::Test(arguments) => arguments.error_format(),
            Self::Plan(plan::PlanArguments { format, .. })
            | Self::Apply(apply::ApplyArguments { format, .. }) => (*format).into(),
            Self::Import(transfer::ImportArguments { report, .. }) => report.format,
            Self::Backup(arguments) | Self::Restore(arguments) => arguments.report.format,
            Self::Keys(command) => command.common().report.format,
            Self::Clients(command) => command.format(),
            Self::Users(command) => command.format(),
            Self::Tokens(command) => command.format(),
            Self::Plugin(command) => command.format(),
            Self::Serve(_)
            | Self::Init(_)
            | Self::Export(_)
            | Self::Secret(_)
            | Self::Schema
            | Self::Completions { .. } => OutputFormat::Text,
        }
    }
}

/// Parses the process's arguments, and runs the command.
pub fn run() -> ExitCode {
    let command = Cli::parse().command;
    let format = command.error_format();
    run_command(command).unwrap_or_else(|error| error.report(format))
}

fn run_command(command: CliCommand) -> CommandResult {
    // The server starts `grantry plugin worker` and `grantry plugin warden` as child processes. Neither needs the
    // async runtime, so they run before its threads are started.
    if let CliCommand::Plugin(command) = &command
        && let Some(outcome) = command.run_if_worker_or_warden()
    {
        return outcome;
    }

    let runtime =
        tokio::runtime::Runtime::new().map_err(|cause| CliError::Other(format!("cannot start: {cause}")))?;
    let outcome = runtime.block_on(command.run());
    // A plugin that hangs must not keep the process from exiting.
    runtime.shutdown_timeout(Duration::from_secs(1));
    crate::telemetry::flush_log();
    outcome
}
