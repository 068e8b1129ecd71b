//! Printing results and failures.

pub(super) mod github;
pub(super) mod junit;
pub(super) mod plan_report;
pub(super) mod shell;
pub(super) mod tables;
pub(super) mod test_report;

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

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    Text,
    Json,
}

pub enum CliError {
    Config(Diagnostics),
    Other(String),
}

impl CliError {
    pub fn report(self, format: OutputFormat) -> ExitCode {
        match (self, format) {
            (Self::Config(diagnostics), OutputFormat::Text) => {
                print_stderr(format!("{}{}", diagnostics.clone().sorted(), count_diagnostics(&diagnostics)))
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

/// A reader that has seen enough, as `head` has, is no failure.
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

/// For a command whose result is only that it is done.
pub fn print_success(format: OutputFormat, text: &str) -> Result<ExitCode, CliError> {
    match format {
        OutputFormat::Json => print_json(&json!({"ok": true, "message": text}))?,
        OutputFormat::Text => print_line(text)?,
    }
    Ok(ExitCode::SUCCESS)
}

pub fn print_stderr(text: impl Display) {
    // There is nowhere left to report that this failed.
    let _ = writeln!(io::stderr().lock(), "{text}");
}

/// Users' text on one line, with nothing in it that steers a terminal or cannot be seen.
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

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn count_diagnostics(diagnostics: &Diagnostics) -> String {
    let diagnostics = diagnostics.clone().sorted();
    let of = |severity, noun| count(diagnostics.count(severity), noun);
    format!("{}, {}", of(Severity::Error, "error"), of(Severity::Warning, "warning"))
}

pub fn diagnostics_json(diagnostics: Diagnostics) -> Value {
    json!({"ok": !diagnostics.has_errors(), "diagnostics": diagnostics.sorted()})
}
