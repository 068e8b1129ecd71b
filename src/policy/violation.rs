//! What a check reports.

use serde::Serialize;

use super::suggest_or;

/// Whether a violation refuses the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// Something that is invalid or risky in one object.
#[derive(Debug)]
pub struct Violation {
    pub severity: Severity,
    /// The key concerned, dotted if it is nested. It is empty for the object as a whole.
    pub field: &'static str,
    /// The item concerned, if the key is a list or a mapping.
    pub item: Option<String>,
    /// Whether `item` refers to an object that is not declared.
    pub is_unknown_reference: bool,
    /// What is wrong.
    pub message: String,
    /// What the user can do about it.
    pub remedy: String,
}

impl Violation {
    pub fn error(field: &'static str, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            field,
            item: None,
            is_unknown_reference: false,
            message: message.into(),
            remedy: remedy.into(),
        }
    }

    pub fn warning(field: &'static str, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(field, message, remedy) }
    }

    /// Narrows the violation to one item of its key.
    pub fn at_item(self, item: impl ToString) -> Self {
        Self { item: Some(item.to_string()), ..self }
    }

    /// The error for a reference to `name`, which is not a declared `kind` such as "scope". If one of `declared` is
    /// similar, the remedy suggests that one first.
    pub fn undeclared<'a>(
        field: &'static str,
        kind: &str,
        name: &str,
        declared: impl IntoIterator<Item = &'a str>,
        remedy: &str,
    ) -> Self {
        let error =
            Self::error(field, format!("unknown {kind} {name:?}"), suggest_or(name, declared, remedy));
        Self { is_unknown_reference: true, ..error.at_item(name) }
    }
}
