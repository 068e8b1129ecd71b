//! Pins: the claim values that an entry of `trust` requires, from its `claims` setting.

use std::borrow::Cow;
use std::slice;

use grantry_plugin::{Object, Value};

use crate::platform::has_immutable_github_subject;

/// All the pins of one entry. An assertion must match every one.
pub(crate) struct Pins(Vec<Pin>);

/// One required claim.
pub(crate) struct Pin {
    /// The names that lead from a top-level claim down through nested objects. A name may contain dots, as
    /// `kubernetes.io` does.
    pub path: Vec<String>,
    /// The claim must match one of these.
    pub patterns: Vec<Pattern>,
}

/// A value to match. A trailing `*` in the settings makes it a prefix.
pub(crate) enum Pattern {
    Exact(String),
    Prefix(String),
}

impl Pins {
    pub fn parse(claims: &Object) -> Result<Self, String> {
        let mut pins = Vec::new();
        collect(claims, &[], &mut pins)?;
        Ok(Self(pins))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Pin> {
        self.0.iter()
    }

    /// Checks every pin. The error names the first claim that does not match.
    pub fn check(&self, claims: &Object) -> Result<(), String> {
        let Some(pin) = self.0.iter().find(|pin| !pin.matches(claims)) else {
            return Ok(());
        };
        let mut reason = format!("the claim `{}` does not match", pin.path.join("/"));
        if pin.path == ["sub"] && has_immutable_github_subject(claims) {
            reason.push_str(
                " (GitHub puts ids in this repository's subjects, as in `repo:acme@1/app@2:…`; pin \
                 `repository_owner_id` or `repository_id` in place of `sub`)",
            );
        }
        Err(reason)
    }
}

fn collect(claims: &Object, parent: &[String], pins: &mut Vec<Pin>) -> Result<(), String> {
    for (name, value) in claims {
        let path = [parent, slice::from_ref(name)].concat();
        let locate = |reason| format!("the pin `{}` {reason}", path.join("/"));
        match value {
            Value::Object(inner) if inner.is_empty() => return Err(locate("is empty")),
            Value::Array(values) if values.is_empty() => return Err(locate("is empty")),
            Value::Object(inner) => collect(inner, &path, pins)?,
            _ => {
                let patterns =
                    as_list(value).iter().map(Pattern::parse).collect::<Result<_, _>>().map_err(locate)?;
                pins.push(Pin { path, patterns });
            }
        }
    }
    Ok(())
}

impl Pin {
    fn matches(&self, claims: &Object) -> bool {
        let Some((first, rest)) = self.path.split_first() else { return false };
        let claim =
            claims.get(first).and_then(|top| rest.iter().try_fold(top, |outer, name| outer.get(name)));
        let mut values = claim.into_iter().flat_map(as_list).filter_map(text);
        values.any(|value| self.patterns.iter().any(|pattern| pattern.matches(&value)))
    }
}

impl Pattern {
    fn parse(value: &Value) -> Result<Self, &'static str> {
        let text = text(value).ok_or("must be text, a whole number, a boolean, or a list of those")?;
        match text.split_once('*') {
            None if text.is_empty() => Err("is empty"),
            None => Ok(Self::Exact(text.into_owned())),
            Some(("", "")) => Err("matches everything"),
            Some((prefix, "")) => Ok(Self::Prefix(prefix.to_owned())),
            Some(_) => Err("can have `*` only at its end"),
        }
    }

    fn matches(&self, value: &str) -> bool {
        match self {
            Self::Exact(exact) => value == exact,
            Self::Prefix(prefix) => value.starts_with(prefix),
        }
    }
}

fn as_list(value: &Value) -> &[Value] {
    value.as_array().map_or(slice::from_ref(value), Vec::as_slice)
}

/// Returns a scalar as the text to compare. CI issuers send ids and booleans as strings, while YAML reads the
/// same spelling as a number or a boolean.
fn text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Bool(flag) => Some(flag.to_string().into()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string().into()),
        _ => None,
    }
}
