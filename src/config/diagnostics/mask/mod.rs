//! Hides what may be a secret in a quoted source line.
//!
//! It works on text, since the file may not parse. It shows a value only under a key that is known to be
//! harmless, or that is plainly a misspelling of one: a misspelt `secret` is still a secret.

mod keys;
mod members;

use crate::{config::syntax::Position, model::MASK};
use keys::{MaskContext, POINTERS, SENSITIVE};
use members::{keys_of, members, split_at_key};

#[derive(Default)]
pub struct MaskedLine {
    pub text: String,
    /// How many characters of `text` stand before the position.
    pub column: usize,
}

/// The line of `text` that holds this position.
pub fn masked_line(text: &str, at: Position) -> Option<MaskedLine> {
    let number = at.line as usize;
    let lines: Vec<_> = text.lines().take(number).collect();
    if lines.len() < number {
        return None;
    }
    let (line, above) = lines.split_last()?;
    let line = without_comment(line);
    let mut masked = MaskedLine::default();
    // In characters of the line as it is written.
    let mut way_to_go = (at.column as usize).checked_sub(1);
    for (member, context) in members(line, inherited(line, above)).parts {
        let shown = masked_member(member, context);
        if let Some(distance) = way_to_go {
            let width = shown.chars().count();
            way_to_go = distance.checked_sub(member.chars().count());
            masked.column += if way_to_go.is_some() { width } else { distance.min(width) };
        }
        masked.text.push_str(&shown);
    }
    Some(masked)
}

/// A comment often holds the secret that was there before.
fn without_comment(line: &str) -> &str {
    line.split(" #").flat_map(|part| part.split("\t#")).next().unwrap_or_default().trim_end()
}

/// Masks all from the first value that may be a secret.
fn masked_member(member: &str, mut context: MaskContext) -> String {
    let (mut shown, mut rest, mut last_key) = (String::new(), member, None);
    loop {
        // Within a secret, what looks like a key may be the secret itself, as base64 before its `=` does.
        let is_key =
            |key: &str| context != MaskContext::Secret || POINTERS.contains(&key) || SENSITIVE.contains(&key);
        let (value, key, after) = match split_at_key(rest) {
            (_, Some(key), _) if !is_key(key) => (rest, None, ""),
            parts => parts,
        };
        let pointer = last_key.is_some_and(|key| POINTERS.contains(&key)) && !value.trim().contains(' ');
        // A line with neither key nor dash may be a `key: secret` that lost its colon.
        let stray = last_key.is_none() && key.is_none() && !value.trim_start().starts_with(['-', '[']);
        // As may a value that starts with a secret's key.
        let stray = stray
            || value.split(['{', ',']).any(|part| {
                SENSITIVE
                    .iter()
                    .any(|key| part.trim_start_matches([' ', '-']).starts_with(&format!("{key} ")))
            });
        let start = value.find(|c: char| !" \t-[]{},".contains(c));
        match start.filter(|_| (context == MaskContext::Secret && !pointer) || stray) {
            Some(start) => return format!("{shown}{}{MASK}", &value[..start]),
            None => shown.push_str(&rest[..rest.len() - after.len()]),
        }
        let Some(key) = key else { return shown };
        (context, rest, last_key) = (context.under(key), after, Some(key));
    }
}

/// The context that the lines above give: YAML's by indentation, TOML's by the last table header.
fn inherited(line: &str, above: &[&str]) -> MaskContext {
    // A YAML list may stand level with its key, so a dash counts as indentation.
    let depth = |line: &str| line.len() - line.trim_start_matches([' ', '\t', '-']).len();
    let (mut level, mut parents, mut context) = (depth(line), Vec::new(), MaskContext::Plain);
    // TOML need not indent the items of an array.
    let mut orphan = split_at_key(line).1.is_none();
    for earlier in above.iter().rev().filter(|earlier| !earlier.trim_start().starts_with('#')) {
        if let Some(header) =
            earlier.trim_start().strip_prefix('[').filter(|header| !header.contains([',', ':']))
        {
            context = context.under(header.trim_start_matches('[').split(']').next().unwrap_or_default());
            break;
        }
        if (depth(earlier) < level || orphan) && !keys_of(earlier).is_empty() {
            (level, orphan) = (level.min(depth(earlier)), false);
            parents.push(*earlier);
        }
    }
    parents.into_iter().rev().fold(context, context_below)
}

/// A `#` may start a comment or stand within quotes, so the line is read both ways.
fn context_below(context: MaskContext, line: &str) -> MaskContext {
    match members(line, context).at_end {
        MaskContext::Secret => MaskContext::Secret,
        _ => members(without_comment(line), context).at_end,
    }
}
