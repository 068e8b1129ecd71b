//! Masks anything that may be a secret in a source line that a diagnostic quotes.
//!
//! It works on the text, because the file may not parse. A value is shown only under a key that is known to be
//! harmless, or that is clearly a misspelling of such a key. A misspelt `secret` is still masked.

mod keys;
mod members;

use keys::{HARMLESS_IN_SECRET, MaskContext, SENSITIVE_KEYS};
use members::{find_keys, split_at_key, split_members};

use crate::{config::syntax::Position, model::MASK};

/// A source line that is safe to show.
#[derive(Default)]
pub struct MaskedLine {
    pub text: String,
    /// How many characters of `text` precede the position that the diagnostic points at.
    pub column: usize,
}

/// Masks the line of `text` that contains `position`.
pub fn masked_line(text: &str, position: Position) -> Option<MaskedLine> {
    let line_number = position.line as usize;
    let lines: Vec<_> = text.lines().take(line_number).collect();
    if lines.len() < line_number {
        return None;
    }
    let (line, lines_above) = lines.split_last()?;
    let line = without_comment(line);

    let mut masked = MaskedLine::default();
    // The characters of the original line between the current member and the position. `None` once it is passed.
    let mut distance_left = (position.column as usize).checked_sub(1);
    for (member, context) in split_members(line, inherited_context(line, lines_above)).parts {
        let shown = mask_member(member, context);
        if let Some(distance) = distance_left {
            let width = shown.chars().count();
            distance_left = distance.checked_sub(member.chars().count());
            masked.column += if distance_left.is_some() { width } else { distance.min(width) };
        }
        masked.text.push_str(&shown);
    }
    Some(masked)
}

/// Removes a trailing comment, which often contains the previous secret.
fn without_comment(line: &str) -> &str {
    line.split(" #").flat_map(|part| part.split("\t#")).next().unwrap_or_default().trim_end()
}

/// Masks everything in `member` from the first value that may be a secret.
fn mask_member(member: &str, mut context: MaskContext) -> String {
    let mut shown = String::new();
    let mut rest = member;
    let mut last_key = None;
    loop {
        // Inside a secret, text that looks like a key may be the secret itself, such as base64 before its `=`.
        let is_key = |key: &str| {
            context != MaskContext::Secret
                || HARMLESS_IN_SECRET.contains(&key)
                || SENSITIVE_KEYS.contains(&key)
        };
        let (value, key, after) = match split_at_key(rest) {
            (_, Some(key), _) if !is_key(key) => (rest, None, ""),
            parts => parts,
        };

        // The value of a key such as `env` or `file` is shown if it is one word. A second word may be the secret.
        let is_harmless =
            last_key.is_some_and(|key| HARMLESS_IN_SECRET.contains(&key)) && !value.trim().contains(' ');
        // A line with neither a key nor a dash may be a `key: secret` that has lost its colon.
        let is_bare_text = last_key.is_none() && key.is_none() && !value.trim_start().starts_with(['-', '[']);
        let may_be_secret = (context == MaskContext::Secret && !is_harmless)
            || is_bare_text
            || has_sensitive_key_without_colon(value);
        if may_be_secret && let Some(start) = value.find(|c: char| !" \t-[]{},".contains(c)) {
            return format!("{shown}{}{MASK}", &value[..start]);
        }

        shown.push_str(&rest[..rest.len() - after.len()]);
        let Some(key) = key else { return shown };
        context = context.under(key);
        rest = after;
        last_key = Some(key);
    }
}

/// Whether `value` contains something like `secret hunter2`.
fn has_sensitive_key_without_colon(value: &str) -> bool {
    value.split(['{', ',']).any(|part| {
        let part = part.trim_start_matches([' ', '-']);
        SENSITIVE_KEYS.iter().any(|key| part.strip_prefix(key).is_some_and(|rest| rest.starts_with(' ')))
    })
}

/// The context that the lines above give to `line`: by indentation in YAML, and by the last table header in TOML.
fn inherited_context(line: &str, lines_above: &[&str]) -> MaskContext {
    let mut context = MaskContext::Plain;
    let mut parents = Vec::new();
    let mut level = indentation(line);
    // TOML need not indent the items of an array, so a line without a key belongs to the nearest key above it.
    let mut needs_key = split_at_key(line).1.is_none();

    for earlier in lines_above.iter().rev().filter(|earlier| !earlier.trim_start().starts_with('#')) {
        if let Some(table) = toml_table_name(earlier) {
            context = context.under(table);
            break;
        }
        if (indentation(earlier) < level || needs_key) && !find_keys(earlier).is_empty() {
            level = level.min(indentation(earlier));
            needs_key = false;
            parents.push(*earlier);
        }
    }
    parents.into_iter().rev().fold(context, context_below)
}

/// A YAML list may be at the same level as its key, so a dash counts as indentation.
fn indentation(line: &str) -> usize {
    line.len() - line.trim_start_matches([' ', '\t', '-']).len()
}

/// The name in a `[table]` or `[[table]]` header.
fn toml_table_name(line: &str) -> Option<&str> {
    let header = line.trim_start().strip_prefix('[').filter(|header| !header.contains([',', ':']))?;
    header.trim_start_matches('[').split(']').next()
}

/// The context of the lines that are nested under `line`. A `#` may start a comment or be inside quotes, so the
/// line is read both ways, and the stricter result wins.
fn context_below(context: MaskContext, line: &str) -> MaskContext {
    match split_members(line, context).context_at_end {
        MaskContext::Secret => MaskContext::Secret,
        _ => split_members(without_comment(line), context).context_at_end,
    }
}
