//! Finding the keys in a line that may not parse, and where each member of a flow mapping starts.

use super::keys::{MaskContext, SENSITIVE};

/// No key is longer. Without a bound, each comma of a long list would search the rest of the line.
const LONGEST_KEY: usize = 128;

/// A line, cut before each key that follows a comma. `{a: 1, b: 2}` has the members `{a: 1` and `, b: 2}`.
pub struct Members<'a> {
    /// Each with the context that its first key stands in.
    pub parts: Vec<(&'a str, MaskContext)>,
    /// The context of a line that continues this one.
    pub at_end: MaskContext,
}

pub fn members(line: &str, inherited: MaskContext) -> Members<'_> {
    let mut parts = Vec::new();
    let (mut part_start, mut part_context) = (0, inherited);
    let mut brackets = Brackets { open: Vec::new(), outside: inherited };
    // The keys before `read_to` are in `context`.
    let (mut context, mut read_to) = (inherited, 0);
    for (index, mark) in punctuation(line) {
        context = keys_of(&line[read_to..=index]).into_iter().fold(context, MaskContext::under);
        read_to = index + 1;
        match mark {
            '{' | '[' => brackets.open.push(context),
            '}' | ']' => brackets.close(),
            _ if starts_member(&line[read_to..], context, brackets.innermost()) => {
                context = brackets.innermost();
                parts.push((&line[part_start..index], part_context));
                (part_start, part_context) = (index, context);
            }
            _ => {}
        }
    }
    parts.push((&line[part_start..], part_context));
    Members { parts, at_end: keys_of(&line[read_to..]).into_iter().fold(context, MaskContext::under) }
}

/// The context within each bracket that is open, and outside them all.
struct Brackets {
    open: Vec<MaskContext>,
    outside: MaskContext,
}

impl Brackets {
    fn innermost(&self) -> MaskContext {
        self.open.last().copied().unwrap_or(self.outside)
    }

    fn close(&mut self) {
        // A bracket of an earlier line may be the one that began the user's own keys.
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
    let (lead, Some(key), _) = split_at_key(&text[..text.floor_char_boundary(LONGEST_KEY)]) else {
        return false;
    };
    if !lead.is_empty() {
        return false;
    }
    // A secret may hold a comma, so only a key of the config ends it.
    before != MaskContext::Secret || around.under(key) != MaskContext::Secret || SENSITIVE.contains(&key)
}

/// The brackets and commas that stand outside quotes.
fn punctuation(line: &str) -> Vec<(usize, char)> {
    let mut found = Vec::new();
    let (mut quote, mut is_escaped, mut may_open_quote) = (None, false, true);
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

pub fn keys_of(mut line: &str) -> Vec<&str> {
    let mut keys = Vec::new();
    while let (_, Some(key), after) = split_at_key(line) {
        keys.push(key);
        line = after;
    }
    keys
}

/// What stands before the next `key:` or `key =`, the key, and what follows it.
pub fn split_at_key(text: &str) -> (&str, Option<&str>, &str) {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_-.<\"'".contains(c);
    for (index, mark) in text.match_indices([':', '=']) {
        let (head, after) = (text[..index].trim_end(), &text[index + 1..]);
        let before = head.trim_end_matches(is_name);
        let written = &head[before.len()..];
        let key = written.trim_matches(['"', '\'']);
        let opens = before.trim_end().is_empty() || before.trim_end().ends_with(['-', '{', ',', '[']);
        let closes = match mark {
            ":" => {
                after.is_empty()
                    || after.starts_with([' ', '\t'])
                    || key != written
                    || SENSITIVE.contains(&key)
            }
            _ => after.trim_start().starts_with(['"', '\'', '[', '{']) || text[..index].ends_with(' '),
        };
        let is_whole = written == key || (written.starts_with(['"', '\'']) && written.ends_with(['"', '\'']));
        if !key.is_empty() && (opens && closes && is_whole || SENSITIVE.contains(&key)) {
            return (before, Some(key), after);
        }
    }
    (text, None, "")
}
