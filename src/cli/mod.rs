//! The commands. Results go to standard output and logs to standard error.

mod arguments;
mod commands;
mod database;
mod output;

use std::{process::ExitCode, time::Duration};

use clap::{Parser, Subcommand};

use crate::model::ObjectKind;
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
    /// Migrate the database, apply the config, serve, and reload when the files change
    Serve(commands::serve::ServeArguments),
    /// Write a starter config
    Init(commands::config::init::InitArguments),
    /// Report every error in the config, without a database or secrets
    Check(commands::config::check::CheckArguments),
    /// Run the config's tests on the real engine, without a server, a database or secrets
    Test(commands::config::test::TestArguments),
    /// Show what applying the config would change; writes nothing
    Plan(commands::config::plan::PlanArguments),
    /// Apply the config to the database once
    Apply(commands::config::apply::ApplyArguments),
    /// Print the database as one JSON document, which holds secrets
    Export(commands::operations::transfer::ExportArguments),
    /// Add an export of Grantry or of MITREid Connect to the database
    Import(commands::operations::transfer::ImportArguments),
    /// Copy the SQLite database as of one moment, also while a server runs
    Backup(commands::operations::backup::BackupArguments),
    /// Check a backup, and put it where the SQLite database belongs
    Restore(commands::operations::backup::BackupArguments),
    /// List, rotate and revoke signing keys
    #[command(subcommand)]
    Keys(commands::operations::keys::KeysCommand),
    /// Show a generated secret, or hash one
    #[command(subcommand)]
    Secret(commands::operations::secret::SecretCommand),
    /// List clients, or stop one at once
    #[command(subcommand)]
    Clients(commands::operations::emergency::StopCommand),
    /// List users, or stop one at once
    #[command(subcommand)]
    Users(commands::operations::emergency::UsersCommand),
    /// Revoke tokens
    #[command(subcommand)]
    Tokens(commands::operations::emergency::TokensCommand),
    /// Write, inspect and test plugins
    #[command(subcommand)]
    Plugin(commands::plugin::PluginCommand),
    /// Print the config's JSON Schema
    Schema,
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

type CommandResult = Result<ExitCode, CliError>;

impl CliCommand {
    async fn run(self) -> CommandResult {
        match self {
            Self::Serve(arguments) => commands::serve::run(arguments).await,
            Self::Init(arguments) => commands::config::init::run(&arguments),
            Self::Check(arguments) => commands::config::check::run(arguments).await,
            Self::Test(arguments) => commands::config::test::run(arguments).await,
            Self::Plan(arguments) => commands::config::plan::run(arguments).await,
            Self::Apply(arguments) => commands::config::apply::run(arguments).await,
            Self::Export(arguments) => commands::operations::transfer::export(arguments).await,
            Self::Import(arguments) => commands::operations::transfer::import(arguments).await,
            Self::Backup(arguments) => commands::operations::backup::backup(arguments).await,
            Self::Restore(arguments) => commands::operations::backup::restore(arguments).await,
            Self::Keys(command) => command.run().await,
            Self::Secret(command) => commands::operations::secret::run(command).await,
            Self::Clients(command) => command.run(ObjectKind::Client).await,
            Self::Users(command) => command.run().await,
            Self::Tokens(command) => command.run().await,
            Self::Plugin(command) => command.run().await,
            Self::Schema => commands::config::schema::run(),
            Self::Completions { shell } => commands::completions::run(shell),
        }
    }

    fn format(&self) -> OutputFormat {
        match self {
            Self::Check(arguments) => arguments.failure_format(),
            Self::Test(arguments) => arguments.failure_format(),
            Self::Plan(commands::config::plan::PlanArguments { format, .. })
            | Self::Apply(commands::config::apply::ApplyArguments { format, .. }) => (*format).into(),
            Self::Import(commands::operations::transfer::ImportArguments { report, .. }) => report.format,
            Self::Backup(arguments) | Self::Restore(arguments) => arguments.report.format,
            Self::Keys(command) => command.common().report.format,
            Self::Clients(command) => command.format(),
            Self::Users(command) => command.format(),
            Self::Tokens(command) => command.format(),
            Self::Plugin(command) => command.format(),
            _ => OutputFormat::Text,
        }
    }
}

pub fn run() -> ExitCode {
    let command = Cli::parse().command;
    let format = command.format();
    if let CliCommand::Plugin(command) = &command
        && let Some(outcome) = command.run_as_helper()
    {
        return outcome.unwrap_or_else(|failure| failure.report(format));
    }
    let runtime =
        tokio::runtime::Runtime::new().map_err(|cause| CliError::Other(format!("cannot start: {cause}")));
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        // A plugin that hangs must not keep the process from ending.
        runtime.shutdown_timeout(Duration::from_secs(1));
        crate::telemetry::flush_log();
        outcome
    });
    outcome.unwrap_or_else(|failure| failure.report(format))
}
