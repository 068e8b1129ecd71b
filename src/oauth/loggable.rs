//! Prepares values from a request for the log, leaving out whatever may be a secret.

/// Whether a word is long enough, and mixed enough, to be a secret.
pub fn looks_random(word: &str) -> bool {
    word.len() > 40 || (word.len() > 20 && word.contains(|character: char| character.is_ascii_digit()))
}

/// Quotes an unknown id for the log, shortened if it looks like a secret. A misconfigured client may send its secret
/// as the id, or appended to it.
pub fn loggable(sent: &str) -> String {
    // Whatever follows one of these separators may be an appended secret.
    let name = sent.split(['&', ';', '=', '?', ' ']).next().unwrap_or_default();
    let shown = if name.split(['/', '.', ':']).any(looks_random) {
        &name[..name.floor_char_boundary(8)]
    } else {
        name
    };
    format!("{:?}", if shown.len() < sent.len() { format!("{shown}...") } else { shown.to_owned() })
}

/// Quotes a URI for the log, without the values of sensitive parameters. A client may send its whole callback URL,
/// with a code that is still valid.
pub fn loggable_uri(sent: &str) -> String {
    let is_sensitive =
        |name: &str| name.ends_with("code") || name.ends_with("token") || name.ends_with("secret");
    let parts = sent.split_inclusive(['?', '&', '#']).map(|part| match part.split_once('=') {
        Some((name, _)) if is_sensitive(name) => format!("{name}=...&"),
        _ => part.to_owned(),
    });
    format!("{:?}", parts.collect::<String>().trim_end_matches('&'))
}
