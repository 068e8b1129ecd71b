//! Prints the results and errors of commands. Each file in this folder writes one kind of report.

pub mod github;
pub mod junit;
pub mod plan_report;
pub mod shell;
pub mod tables;
pub mod test_report;

use std::{
    fmt::Display,
    io::{self, ErrorKind, Write},
    process::ExitCode,
};

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::{
    admin::AdminError,
    config::{Diagnostic, Diagnostics},
    crypto::CryptoError,
    keyring::BackendError,
    policy::Severity,
    reconcile::ReconcileError,
    store::StoreError,
};

/// The choices of `--format` for most commands.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    Text,
    Json,
}

/// Why a command failed.
pub enum CliError {
    /// The config has errors.
    Config(Diagnostics),
    /// Any other error, as a message for the operator.
    Other(String),
}

impl CliError {
    /// Prints the error, and returns the exit code. Text goes to standard error, and JSON to standard output.
    pub fn report(self, format: OutputFormat) -> ExitCode {
        match (self, format) {
            (Self::Config(diagnostics), OutputFormat::Text) => {
                print_stderr(format!("{}{}", diagnostics.clone().sorted(), diagnostics_summary(&diagnostics)))
            }
            (Self::Other(message), OutputFormat::Text) => print_stderr(format!("error: {message}")),
            (Self::Config(diagnostics), OutputFormat::Json) => {
                drop(print_json(&diagnostics_json(diagnostics)))
            }
            (Self::Other(message), OutputFormat::Json) => {
                return Self::from(Diagnostic::without_location(message, "")).report(format);
            }
        }
        ExitCode::FAILURE
    }
}

impl From<Diagnostic> for CliError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Config([diagnostic].into_iter().collect())
    }
}

impl From<ReconcileError> for CliError {
    fn from(error: ReconcileError) -> Self {
        match error {
            ReconcileError::Config(diagnostics) => Self::Config(diagnostics),
            ReconcileError::Backend(error) => error.into(),
        }
    }
}

impl From<AdminError> for CliError {
    fn from(error: AdminError) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<BackendError> for CliError {
    fn from(error: BackendError) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<CryptoError> for CliError {
    fn from(error: CryptoError) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<StoreError> for CliError {
    fn from(error: StoreError) -> Self {
        Self::Other(error.to_string())
    }
}

/// Prints a line to standard output. A closed pipe is not an error, since a reader such as `head` may stop
/// early.
pub fn print_line(result: impl Display) -> Result<(), CliError> {
    match writeln!(io::stdout().lock(), "{result}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(CliError::Other(format!("cannot print: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(result: &Value) -> Result<(), CliError> {
    print_line(format_args!("{result:#}"))
}

/// Prints the result of a command that has only a message to report.
pub fn print_success(format: OutputFormat, text: &str) -> Result<ExitCode, CliError> {
    match format {
        OutputFormat::Json => print_json(&json!({"ok": true, "message": text}))?,
        OutputFormat::Text => print_line(text)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Prints a line to standard error.
pub fn print_stderr(text: impl Display) {
    // There is nowhere left to report that this failed.
    let _ = writeln!(io::stderr().lock(), "{text}");
}

/// Escapes line breaks, terminal control codes and invisible characters in text that came from a user.
pub fn escape_unprintable(text: &str) -> String {
    let shown = text.chars().map(|character| match character {
        '"' | '\'' | '\\' => character.to_string(),
        _ => character.escape_debug().to_string(),
    });
    shown.collect()
}

/// A value as JSON, or `(none)` for null.
fn value_or_none(value: &Value) -> String {
    if value.is_null() { "(none)".into() } else { value.to_string() }
}

/// A number with its noun, such as "1 client" or "2 clients".
pub fn count_with_noun(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A summary such as "2 errors, 1 warning".
pub fn diagnostics_summary(diagnostics: &Diagnostics) -> String {
    // Sorting removes duplicates, so that the counts match what is printed.
    let diagnostics = diagnostics.clone().sorted();
    let count_of = |severity, noun| count_with_noun(diagnostics.count(severity), noun);
    format!("{}, {}", count_of(Severity::Error, "error"), count_of(Severity::Warning, "warning"))
}

/// The JSON result of a command that only reports diagnostics.
pub fn diagnostics_json(diagnostics: Diagnostics) -> Value {
    json!({"ok": !diagnostics.has_errors(), "diagnostics": diagnostics.sorted()})
}
