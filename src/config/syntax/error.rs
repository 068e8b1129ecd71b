//! The error of parsing or decoding, with serde's messages put in the words of a config file.

use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

use super::Position;
use crate::policy::suggest_one_of;

/// Text that does not parse, or a value of the wrong type. The error never quotes a value that could be a secret.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct SyntaxError {
    pub position: Option<Position>,
    pub message: String,
    pub remedy: String,
    /// The name of the var, if the error is that a template uses an undeclared one.
    pub unknown_var: Option<String>,
    /// The key, if the error is that a mapping lacks a required one.
    pub missing_key: Option<&'static str>,
}

impl SyntaxError {
    pub fn new(position: Position, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::without_position(message, remedy).or_position(position)
    }

    /// Sets the position unless the error has one, so that the innermost position wins.
    pub fn or_position(self, position: Position) -> Self {
        Self { position: self.position.or(Some(position)), ..self }
    }

    /// Changes the remedy if `text` contains a leftover from pasting, such as a no-break space. Those are invisible
    /// in the quoted line, or look harmless.
    pub fn with_paste_hint(mut self, text: &str) -> Self {
        if let Some(index) = text.lines().position(|line| line.starts_with("```")) {
            self.remedy = format!("remove the Markdown fence on line {}", index + 1);
        } else if let Some(index) = text.lines().position(|line| line.contains('\u{a0}')) {
            self.remedy =
                format!("line {} has a no-break space: retype it. Otherwise, {}", index + 1, self.remedy);
        }
        self
    }

    pub fn without_position(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self {
            position: None,
            message: message.into(),
            remedy: remedy.into(),
            unknown_var: None,
            missing_key: None,
        }
    }
}

impl de::Error for SyntaxError {
    /// The first line of `text` is the message, and an optional second line is the remedy.
    fn custom<T: Display>(text: T) -> Self {
        let text = text.to_string();
        let (message, remedy) = text.split_once('\n').unwrap_or((&text, "correct the value"));
        Self::without_position(message, remedy)
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let (found, hint) = match found {
            Unexpected::Bool(_) => ("true or false", ""),
            Unexpected::Signed(_) | Unexpected::Unsigned(_) | Unexpected::Float(_) => ("a number", ""),
            Unexpected::Seq => ("a list", ""),
            Unexpected::Map => ("a mapping", "; text with `: ` or a leading `{` needs quotes"),
            Unexpected::Unit => ("nothing", ""),
            _ => ("text", ""),
        };
        let expected = in_plain_words(expected);
        Self::without_position(
            format!("expected {expected}, found {found}"),
            format!("write {expected} here{hint}"),
        )
    }

    fn invalid_value(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::without_position(
            "this value is out of range",
            format!("write {} here", in_plain_words(expected)),
        )
    }

    fn unknown_variant(typed: &str, choices: &'static [&'static str]) -> Self {
        Self::without_position(format!("unknown value {typed:?}"), suggest_one_of(typed, choices))
    }

    fn missing_field(field: &'static str) -> Self {
        let error =
            Self::without_position(format!("`{field}` is missing"), format!("add `{field}`, with a value"));
        Self { missing_key: Some(field), ..error }
    }
}

/// Translates serde's name for a type, such as `a sequence` or `u32`.
fn in_plain_words(expected: &dyn Expected) -> String {
    let expected = expected.to_string();
    match expected.as_str() {
        "a string" | "path string" => "text",
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "a map" => "a mapping of keys to values",
        "u16" | "u32" | "u64" | "usize" => "a whole number",
        other if other.starts_with("a nonzero") => "a whole number above 0",
        other if other.starts_with("struct ") => "a mapping of keys to values",
        other if other.starts_with("enum ") => "a single word",
        _ => return expected,
    }
    .to_owned()
}
