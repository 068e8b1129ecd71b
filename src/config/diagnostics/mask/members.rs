//! Finds the keys in a line that may not parse, and splits a flow mapping such as `{a: 1, b: 2}` into its members.

use super::keys::{MaskContext, SENSITIVE_KEYS};

/// How far to look for a key after a comma. Without a limit, each comma of a long list would search the rest of the
/// line.
const MAX_KEY_LENGTH: usize = 128;

/// A line, split before each key that follows a comma. `{a: 1, b: 2}` has the members `{a: 1` and `, b: 2}`.
pub struct Members<'a> {
    /// Each member, with the context of its first key.
    pub parts: Vec<(&'a str, MaskContext)>,
    /// The context of a line that continues this one.
    pub context_at_end: MaskContext,
}

/// Splits `line` into its members. `inherited` is the context that the lines above give it.
pub fn split_members(line: &str, inherited: MaskContext) -> Members<'_> {
    let mut parts = Vec::new();
    let mut part_start = 0;
    let mut part_context = inherited;
    let mut brackets = Brackets { open: Vec::new(), outside: inherited };
    // `context` accounts for the keys before the offset `read_to`.
    let mut context = inherited;
    let mut read_to = 0;

    for (index, mark) in punctuation(line) {
        context = find_keys(&line[read_to..=index]).into_iter().fold(context, MaskContext::under);
        read_to = index + 1;
        match mark {
            '{' | '[' => brackets.open.push(context),
            '}' | ']' => brackets.close(),
            _ if starts_member(&line[read_to..], context, brackets.innermost()) => {
                context = brackets.innermost();
                parts.push((&line[part_start..index], part_context));
                part_start = index;
                part_context = context;
            }
            _ => {}
        }
    }
    parts.push((&line[part_start..], part_context));
    Members {
        parts,
        context_at_end: find_keys(&line[read_to..]).into_iter().fold(context, MaskContext::under),
    }
}

/// The context inside each open bracket, and the context outside all of them.
struct Brackets {
    open: Vec<MaskContext>,
    outside: MaskContext,
}

impl Brackets {
    fn innermost(&self) -> MaskContext {
        self.open.last().copied().unwrap_or(self.outside)
    }

    fn close(&mut self) {
        // This closes a bracket of an earlier line, which may be the one that opened the free-form mapping.
        if self.open.pop().is_none() && self.outside == MaskContext::FreeForm {
            self.outside = MaskContext::Plain;
        }
    }
}

/// Whether a new member starts with `text`, which follows a comma. `before` is the context of the value
/// before the comma, and `around` that of the mapping.
fn starts_member(text: &str, before: MaskContext, around: MaskContext) -> bool {
    let text = text.trim_start_matches([' ', '\t', '{']);
    if text.is_empty() {
        return true;
    }
    let (lead, Some(key), _) = split_at_key(&text[..text.floor_char_boundary(MAX_KEY_LENGTH)]) else {
        return false;
    };
    if !lead.is_empty() {
        return false;
    }
    // A secret may contain a comma, so only a known key ends it.
    before != MaskContext::Secret || around.under(key) != MaskContext::Secret || SENSITIVE_KEYS.contains(&key)
}

/// The brackets and commas that are outside quotes, with their offsets.
fn punctuation(line: &str) -> Vec<(usize, char)> {
    let mut found = Vec::new();
    let mut quote = None;
    let mut is_escaped = false;
    let mut may_open_quote = true;
    for (index, character) in line.char_indices() {
        match (quote, character) {
            _ if is_escaped => is_escaped = false,
            (Some('"'), '\\') => is_escaped = true,
            (Some(open), _) if character == open => quote = None,
            (None, '"' | '\'') if may_open_quote => quote = Some(character),
            (None, '{' | '[' | '}' | ']' | ',') => found.push((index, character)),
            _ => {}
        }
        // A quote opens only where a value starts, or as the second half of YAML's `''`.
        if !character.is_whitespace() {
            may_open_quote = ":=,[{-'".contains(character);
        }
    }
    found
}

/// The keys in `line`, from left to right.
pub fn find_keys(mut line: &str) -> Vec<&str> {
    let mut keys = Vec::new();
    while let (_, Some(key), after) = split_at_key(line) {
        keys.push(key);
        line = after;
    }
    keys
}

/// Finds the next `key:` or `key =`. Returns the text before it, the key, and the text after it.
pub fn split_at_key(text: &str) -> (&str, Option<&str>, &str) {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_-.<\"'".contains(c);
    for (index, mark) in text.match_indices([':', '=']) {
        let head = text[..index].trim_end();
        let after = &text[index + 1..];
        let before = head.trim_end_matches(is_name);
        let written = &head[before.len()..];
        let key = written.trim_matches(['"', '\'']);

        let starts_like_key =
            before.trim_end().is_empty() || before.trim_end().ends_with(['-', '{', ',', '[']);
        // These conditions rule out the `:` of a URL, and the `=` of base64 or of a query string.
        let ends_like_key = match mark {
            ":" => {
                after.is_empty()
                    || after.starts_with([' ', '\t'])
                    || key != written
                    || SENSITIVE_KEYS.contains(&key)
            }
            _ => after.trim_start().starts_with(['"', '\'', '[', '{']) || text[..index].ends_with(' '),
        };
        let has_balanced_quotes =
            written == key || (written.starts_with(['"', '\'']) && written.ends_with(['"', '\'']));
        let looks_like_key = starts_like_key && ends_like_key && has_balanced_quotes;
        // A sensitive key counts wherever it appears, so that its value is masked even in a malformed line.
        if !key.is_empty() && (looks_like_key || SENSITIVE_KEYS.contains(&key)) {
            return (before, Some(key), after);
        }
    }
    (text, None, "")
}
