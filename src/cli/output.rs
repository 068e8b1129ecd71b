//! Printing results and failures.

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
    keys::KeyError,
    policy::Severity,
    reconcile::ReconcileError,
    store::StoreError,
};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

pub enum Failure {
    Config(Diagnostics),
    Other(String),
}

impl Failure {
    pub fn report(self, format: Format) -> ExitCode {
        match (self, format) {
            (Self::Config(diagnostics), Format::Text) => {
                warn(format!("{}{}", diagnostics.clone().sorted(), tally(&diagnostics)))
            }
            (Self::Other(message), Format::Text) => warn(format!("error: {message}")),
            (Self::Config(diagnostics), Format::Json) => drop(say_json(&diagnostics_json(diagnostics))),
            (Self::Other(message), Format::Json) => {
                return Self::from(Diagnostic::general(message, "")).report(format);
            }
        }
        ExitCode::FAILURE
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Config([diagnostic].into_iter().collect())
    }
}

impl From<ReconcileError> for Failure {
    fn from(error: ReconcileError) -> Self {
        match error {
            ReconcileError::Config(diagnostics) => Self::Config(diagnostics),
            ReconcileError::Backend(error) => error.into(),
        }
    }
}

impl From<AdminError> for Failure {
    fn from(error: AdminError) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<KeyError> for Failure {
    fn from(error: KeyError) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Other(error.to_string())
    }
}

/// A reader that has seen enough, as `head` has, is no failure.
pub fn say(result: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout().lock(), "{result}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::Other(format!("cannot print: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn say_json(result: &Value) -> Result<(), Failure> {
    say(format_args!("{result:#}"))
}

/// For a command whose result is only that it is done.
pub fn conclude(format: Format, text: &str) -> Result<ExitCode, Failure> {
    match format {
        Format::Json => say_json(&json!({"ok": true, "message": text}))?,
        Format::Text => say(text)?,
    }
    Ok(ExitCode::SUCCESS)
}

pub fn warn(text: impl Display) {
    // There is nowhere left to report that this failed.
    let _ = writeln!(io::stderr().lock(), "{text}");
}

/// Users' text on one line, with nothing in it that steers a terminal or cannot be seen.
pub fn visible(text: &str) -> String {
    let shown = text.chars().map(|character| match character {
        '"' | '\'' | '\\' => character.to_string(),
        _ => character.escape_debug().to_string(),
    });
    shown.collect()
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn tally(diagnostics: &Diagnostics) -> String {
    let diagnostics = diagnostics.clone().sorted();
    let of = |severity, noun| count(diagnostics.count(severity), noun);
    format!("{}, {}", of(Severity::Error, "error"), of(Severity::Warning, "warning"))
}

pub fn diagnostics_json(diagnostics: Diagnostics) -> Value {
    json!({"ok": !diagnostics.has_errors(), "diagnostics": diagnostics.sorted()})
}
