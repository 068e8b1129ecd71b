//! What a client sent, without what may be a secret.

pub fn looks_random(word: &str) -> bool {
    word.len() > 40 || word.len() > 20 && word.contains(|character: char| character.is_ascii_digit())
}

/// An unknown id, quoted for the log. After a slip in a client it may be a secret, or end in one.
pub fn loggable(sent: &str) -> String {
    let name = sent.split(['&', ';', '=', '?', ' ']).next().unwrap_or_default();
    let shown = if name.split(['/', '.', ':']).any(looks_random) {
        &name[..name.floor_char_boundary(8)]
    } else {
        name
    };
    format!("{:?}", if shown.len() < sent.len() { format!("{shown}...") } else { shown.to_owned() })
}

/// A URI that a client sent, quoted for the log. It may be a whole callback, with a code that is still good.
pub fn loggable_uri(sent: &str) -> String {
    let is_sensitive =
        |name: &str| name.ends_with("code") || name.ends_with("token") || name.ends_with("secret");
    let parts = sent.split_inclusive(['?', '&', '#']).map(|part| match part.split_once('=') {
        Some((name, _)) if is_sensitive(name) => format!("{name}=...&"),
        _ => part.to_owned(),
    });
    format!("{:?}", parts.collect::<String>().trim_end_matches('&'))
}
