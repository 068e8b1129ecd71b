//! The commands. Results go to standard output and logs to standard error.

mod apply;
mod arguments;
mod backup;
mod check;
mod completions;
mod database;
mod emergency;
mod github;
mod init;
mod junit;
mod keys;
mod listing;
mod output;
mod plan;
mod plan_report;
mod plugin;
mod schema;
mod secret;
mod serve;
mod shell;
mod test;
mod transfer;

use std::{process::ExitCode, time::Duration};

use clap::{Parser, Subcommand};
use output::{CliError, OutputFormat};

use crate::model::ObjectKind;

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
    Serve(serve::ServeArguments),
    /// Write a starter config
    Init(init::InitArguments),
    /// Report every error in the config, without a database or secrets
    Check(check::CheckArguments),
    /// Run the config's tests on the real engine, without a server, a database or secrets
    Test(test::TestArguments),
    /// Show what applying the config would change; writes nothing
    Plan(plan::PlanArguments),
    /// Apply the config to the database once
    Apply(apply::ApplyArguments),
    /// Print the database as one JSON document, which holds secrets
    Export(transfer::ExportArguments),
    /// Add an export of Grantry or of MITREid Connect to the database
    Import(transfer::ImportArguments),
    /// Copy the SQLite database as of one moment, also while a server runs
    Backup(backup::BackupArguments),
    /// Check a backup, and put it where the SQLite database belongs
    Restore(backup::BackupArguments),
    /// List, rotate and revoke signing keys
    #[command(subcommand)]
    Keys(keys::KeysCommand),
    /// Show a generated secret, or hash one
    #[command(subcommand)]
    Secret(secret::SecretCommand),
    /// List clients, or stop one at once
    #[command(subcommand)]
    Clients(emergency::StopCommand),
    /// List users, or stop one at once
    #[command(subcommand)]
    Users(emergency::UsersCommand),
    /// Revoke tokens
    #[command(subcommand)]
    Tokens(emergency::TokensCommand),
    /// Write, inspect and test plugins
    #[command(subcommand)]
    Plugin(plugin::PluginCommand),
    /// Print the config's JSON Schema
    Schema,
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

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
            Self::Clients(command) => command.run(ObjectKind::Client).await,
            Self::Users(command) => command.run().await,
            Self::Tokens(command) => command.run().await,
            Self::Plugin(command) => command.run().await,
            Self::Schema => schema::run(),
            Self::Completions { shell } => completions::run(shell),
        }
    }

    fn format(&self) -> OutputFormat {
        match self {
            Self::Check(arguments) => arguments.failure_format(),
            Self::Test(arguments) => arguments.failure_format(),
            Self::Plan(plan::PlanArguments { format, .. })
            | Self::Apply(apply::ApplyArguments { format, .. }) => (*format).into(),
            Self::Import(transfer::ImportArguments { report, .. }) => report.format,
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
