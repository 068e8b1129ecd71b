//! Errors and warnings about a config, each with its location, its source line and a remedy.

mod location;
mod mask;
mod outline;

use std::{
    fmt,
    path::{Path, PathBuf},
};

pub use location::{FileLine, SourceLocation};
pub use outline::Outlines;
use serde::Serialize;

use super::{load::SourceFile, syntax::Position};
use crate::policy::Severity;

/// The quoted source line starts at its beginning, unless the diagnostic's column is greater than this. The quote
/// then shows only the part around the column.
const MAX_QUOTE_WIDTH: usize = 160;

/// An error or a warning about the config, with its location.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Diagnostic {
    pub severity: Severity,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub column: Option<u32>,
    pub message: String,
    /// What the user can do about it.
    pub remedy: String,
    /// The source line, in which anything that may be a secret is masked.
    pub source: Option<String>,
    /// The offset in `source` that the caret points at.
    #[serde(skip)]
    caret: usize,
    #[serde(skip)]
    pub owner: DiagnosticOwner,
}

/// Whose mistake an error is. That decides how much of the config it keeps from being applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DiagnosticOwner {
    /// The error refuses the whole config.
    Platform,
    /// The error holds back the team with this delegated folder.
    Team(PathBuf),
    /// Two teams claim the same thing. The stored objects show which of them has it, and the other is held back.
    OneOfTwoTeams,
    /// The platform refers to this client, and no file declares it. If the stored client is a team's, then that team
    /// has removed it, and is held back. Otherwise the error is the platform's.
    OwnerOfClient(String),
}

impl DiagnosticOwner {
    /// The owner of a mistake in a file of `team`, or in a file of the platform.
    pub fn of_files(team: Option<&Path>) -> Self {
        team.map_or(Self::Platform, |team| Self::Team(team.to_owned()))
    }
}

impl Diagnostic {
    /// An error about something that is in no file, such as an environment variable.
    pub fn without_location(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            file: None,
            line: None,
            column: None,
            message: printable(&message.into()),
            remedy: printable(&remedy.into()),
            source: None,
            caret: 0,
            owner: DiagnosticOwner::Platform,
        }
    }

    /// An error about a whole file or folder.
    pub fn for_path(path: &Path, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { file: Some(printable(&path.to_string_lossy())), ..Self::without_location(message, remedy) }
    }

    /// A diagnostic at a position in a file, which quotes the line.
    pub(super) fn at_position(
        file: &SourceFile,
        position: Position,
        severity: Severity,
        message: String,
        remedy: String,
    ) -> Self {
        let diagnostic = Self {
            severity,
            line: Some(position.line),
            column: Some(position.column),
            owner: DiagnosticOwner::of_files(file.team_name()),
            ..Self::for_path(&file.path, message, remedy)
        };
        if !file.take_line_quote_allowance(severity) {
            return diagnostic;
        }

        let mask::MaskedLine { text: line, column } =
            mask::masked_line(&file.text, position).unwrap_or_default();
        let skipped = if column > MAX_QUOTE_WIDTH { column - MAX_QUOTE_WIDTH / 2 } else { 0 };
        let shown: String = line.chars().skip(skipped).take(MAX_QUOTE_WIDTH + MAX_QUOTE_WIDTH / 2).collect();
        Self { source: Some(printable(&shown)), caret: column - skipped, ..diagnostic }
    }

    pub fn with_severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    pub fn with_owner(self, owner: DiagnosticOwner) -> Self {
        Self { owner, ..self }
    }

    /// The first line, `file:line:column: error: message`, in the form that editors recognise.
    pub fn headline(&self) -> String {
        let location = match (&self.file, self.line.zip(self.column)) {
            (Some(file), Some((line, column))) => format!("{file}:{line}:{column}: "),
            (Some(file), None) => format!("{file}: "),
            (None, _) => String::new(),
        };
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        format!("{location}{severity}: {}", self.message)
    }
}

/// Replaces control characters, so that text from a file cannot control a terminal or forge a log line.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.headline())?;
        if let Some((line, source)) = self.line.zip(self.source.as_ref()) {
            writeln!(f, "{line:>6} | {source}")?;
            writeln!(f, "       | {:>width$}", "^", width = self.caret + 1)?;
        }
        write!(f, "  help: {}", self.remedy)
    }
}

/// The errors and warnings of one load.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.0.iter().filter(|diagnostic| diagnostic.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// Whether an error refuses the whole config, whatever is stored.
    pub fn has_platform_errors(&self) -> bool {
        self.errors().any(|error| error.owner == DiagnosticOwner::Platform)
    }

    pub fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter().filter(|diagnostic| diagnostic.severity == Severity::Error)
    }

    pub fn warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter().filter(|diagnostic| diagnostic.severity == Severity::Warning)
    }

    /// Sorts errors before warnings, and each by location. It removes duplicates, so an error in a YAML anchor is
    /// reported once.
    pub fn sorted(mut self) -> Self {
        self.0.sort_by_cached_key(|diagnostic| {
            (diagnostic.severity, diagnostic.file.clone(), diagnostic.line, diagnostic.column)
        });
        self.0.dedup();
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter()
    }
}

impl FromIterator<Diagnostic> for Diagnostics {
    fn from_iter<I: IntoIterator<Item = Diagnostic>>(all: I) -> Self {
        Self(all.into_iter().collect())
    }
}

impl Extend<Diagnostic> for Diagnostics {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, more: I) {
        self.0.extend(more);
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|diagnostic| writeln!(f, "{diagnostic}\n"))
    }
}
