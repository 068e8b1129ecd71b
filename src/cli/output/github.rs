//! Diagnostics as workflow commands, which GitHub Actions shows as annotations.

use crate::{config::Diagnostic, policy::Severity};

/// A notice that belongs to no file.
pub fn notice(text: &str) -> String {
    format!("::notice title=grantry check::{}", escape(text))
}

/// An error or a warning at its file, line and column.
pub fn annotation(diagnostic: &Diagnostic) -> String {
    let Diagnostic { file, line, column, message, remedy, .. } = diagnostic;
    let command = if diagnostic.severity == Severity::Error { "error" } else { "warning" };
    let properties = [
        file.as_ref().map(|file| format!("file={}", escape(file).replace(':', "%3A").replace(',', "%2C"))),
        line.map(|line| format!("line={line}")),
        column.map(|column| format!("col={column}")),
        Some("title=grantry check".into()),
    ];
    let properties: Vec<_> = properties.into_iter().flatten().collect();
    format!("::{command} {}::{}", properties.join(","), escape(&format!("{message}\nhelp: {remedy}")))
}

fn escape(text: &str) -> String {
    text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A")
}
