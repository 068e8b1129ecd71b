use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

use super::Position;
use crate::policy::suggest_one_of;

/// Text that does not parse, or a value of the wrong shape. It never quotes a value that could be a secret.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct SyntaxError {
    pub position: Option<Position>,
    pub message: String,
    pub remedy: String,
    /// The var that nothing declares, if that is the fault.
    pub unknown_var: Option<String>,
}

impl SyntaxError {
    pub fn new(at: Position, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::without_position(message, remedy).or_position(at)
    }

    /// The innermost position wins.
    pub fn or_position(self, at: Position) -> Self {
        Self { position: self.position.or(Some(at)), ..self }
    }

    /// What pasting from a web page leaves behind cannot be seen in the line, or looks harmless.
    pub fn with_hint_from(self, text: &str) -> Self {
        let line_with = |is_pasted: fn(&str) -> bool| text.lines().position(is_pasted).map(|index| index + 1);
        let fence = line_with(|line| line.starts_with("```"))
            .map(|line| format!("remove the Markdown fence on line {line}"));
        let space = || {
            line_with(|line| line.contains('\u{a0}')).map(|line| {
                format!("line {line} has a no-break space: retype it. Otherwise, {}", self.remedy)
            })
        };
        Self { remedy: fence.or_else(space).unwrap_or(self.remedy), ..self }
    }

    pub fn without_position(message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { position: None, message: message.into(), remedy: remedy.into(), unknown_var: None }
    }
}

impl de::Error for SyntaxError {
    /// A second line is the remedy.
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
        Self::without_position(format!("`{field}` is missing"), format!("add `{field}`, with a value"))
    }
}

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
