mod mask;

use std::{fmt, path::Path};

use serde::Serialize;

use super::{load::source_file::SourceFile, syntax::Position};
use crate::policy::Severity;

/// Lines longer than this are shown only around the column.
const WIDTH: usize = 160;

/// An error or a warning, with its place and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Diagnostic {
    pub severity: Severity,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub column: Option<u32>,
    pub message: String,
    pub remedy: String,
    /// The line, with whatever may be a secret masked.
    pub source: Option<String>,
    #[serde(skip)]
    caret: usize,
}

impl Diagnostic {
    /// For what stands in no file, such as an environment variable.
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
        }
    }

    pub fn for_path(path: &Path, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { file: Some(printable(&path.to_string_lossy())), ..Self::without_location(message, remedy) }
    }

    pub(super) fn at_position(
        file: &SourceFile,
        at: Position,
        severity: Severity,
        message: String,
        remedy: String,
    ) -> Self {
        let placed = Self {
            severity,
            line: Some(at.line),
            column: Some(at.column),
            ..Self::for_path(&file.path, message, remedy)
        };
        if !file.take_quote(severity) {
            return placed;
        }
        let mask::MaskedLine { text: line, column } = mask::masked_line(&file.text, at).unwrap_or_default();
        let skipped = if column > WIDTH { column - WIDTH / 2 } else { 0 };
        let shown: String = line.chars().skip(skipped).take(WIDTH + WIDTH / 2).collect();
        Self { source: Some(printable(&shown)), caret: column - skipped, ..placed }
    }

    pub fn with_severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    /// `file:line:column: error: message`, as editors and compilers write it.
    pub fn headline(&self) -> String {
        let place = match (&self.file, self.line.zip(self.column)) {
            (Some(file), Some((line, column))) => format!("{file}:{line}:{column}: "),
            (Some(file), None) => format!("{file}: "),
            (None, _) => String::new(),
        };
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        format!("{place}{severity}: {}", self.message)
    }
}

/// A file's text must not be able to steer a terminal or forge a log line.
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

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.0.iter().filter(|diagnostic| diagnostic.severity == severity).count()
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    /// Errors first, each kind in the order of the files. An anchor's fault is told once.
    pub fn sorted(mut self) -> Self {
        self.0.sort_by_cached_key(|one| (one.severity, one.file.clone(), one.line, one.column));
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
