//! `grantry check`: reports the errors and warnings of a config, without a database.

use std::process::ExitCode;

use clap::{Args, ValueEnum};
use serde_json::json;

use crate::{
    cli::{
        CommandResult,
        arguments::ConfigArguments,
        database::ConfiguredDatabase,
        output::{
            CliError, OutputFormat, count_with_noun, diagnostics_json, diagnostics_summary,
            escape_unprintable, github, print_json, print_line,
        },
    },
    config::{ConfigTree, LoadOptions, ServerFlags, SkippedFile},
    crypto::Vault,
    http::Tls,
    plugin::Plugins,
    reconcile::{CandidateConfig, FileObjects},
    system::Clock,
};

/// The flags of `grantry check`.
#[derive(Args)]
pub struct CheckArguments {
    #[command(flatten)]
    config: ConfigArguments,
    /// Also resolve every secret, read the TLS certificate, and load and configure every plugin
    #[arg(long)]
    full: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = CheckFormat::Text)]
    format: CheckFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum CheckFormat {
    Text,
    Json,
    /// Annotations that GitHub Actions shows on the affected lines
    Github,
}

impl CheckArguments {
    /// The format in which an error of the command itself is printed.
    pub fn error_format(&self) -> OutputFormat {
        if self.format == CheckFormat::Json { OutputFormat::Json } else { OutputFormat::Text }
    }
}

pub async fn run(arguments: CheckArguments) -> CommandResult {
    let mut tree =
        ConfigTree::load(&LoadOptions { roots: arguments.config.roots, flags: ServerFlags::default() });
    tree.warn_of_expiring_secrets(Clock::system().now());
    if arguments.full {
        check_in_full(&mut tree).await?;
    }
    let failed = tree.diagnostics.has_errors();
    match arguments.format {
        CheckFormat::Github => {
            let sorted = tree.diagnostics.sorted();
            for diagnostic in sorted.iter() {
                print_line(github::annotation(diagnostic))?;
            }
            for skipped in &tree.skipped {
                print_line(github::notice(&describe_skipped(skipped)))?;
            }
            print_line(diagnostics_summary(&sorted))?;
        }
        CheckFormat::Json => {
            let mut result = diagnostics_json(tree.diagnostics);
            result["skipped"] = json!(tree.skipped);
            print_json(&result)?;
        }
        CheckFormat::Text => {
            for skipped in &tree.skipped {
                print_line(describe_skipped(skipped))?;
            }
            let sizes = [
                (tree.clients.len(), "client"),
                (tree.scopes.len(), "scope"),
                (tree.users.len(), "user"),
                (tree.plugins.len(), "plugin"),
            ];
            let contents = sizes.map(|(number, noun)| count_with_noun(number, noun)).join(", ");
            let verdict = if failed { String::new() } else { format!("The config is valid: {contents}; ") };
            print_line(format_args!(
                "{}{verdict}{}",
                tree.diagnostics.clone().sorted(),
                diagnostics_summary(&tree.diagnostics)
            ))?;
        }
    }
    Ok(if failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn describe_skipped(SkippedFile { file, reason }: &SkippedFile) -> String {
    escape_unprintable(&format!("Skipped {file}: {reason}"))
}

/// The checks of `--full`. They add their errors to the tree's diagnostics.
async fn check_in_full(tree: &mut ConfigTree) -> Result<(), CliError> {
    // If either is missing, the tree already has an error that says so.
    let Some(settings) = tree.server.clone() else { return Ok(()) };
    let Some(issuer) = settings.configured_issuer() else { return Ok(()) };
    let certificate_error = settings.tls.as_ref().and_then(|tls| Tls::load(tls).err());
    for violation in ConfiguredDatabase::resolve(&settings).err().into_iter().chain(certificate_error) {
        tree.diagnostics.push(tree.server_diagnostic(violation));
    }
    CandidateConfig::build_and_start_plugins(
        tree,
        settings,
        issuer,
        &Vault::ephemeral()?,
        &Plugins::default(),
        &FileObjects::default(),
    )
    .await?;
    Ok(())
}
