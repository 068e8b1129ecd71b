/// The candidate that `typed` is probably a misspelling of.
pub fn closest_match<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LEAST_LIKENESS: f64 = 0.6;
    // `clientId`, `client-id` and `client_id` are one name in three styles.
    let plain = |name: &str| name.to_lowercase().replace(['_', '-'], "");
    let typed = plain(typed);
    let likeness = |candidate: &str| {
        let candidate = plain(candidate);
        let likeness = strsim::normalized_damerau_levenshtein(&typed, &candidate);
        // As `client_secret` does for `secret`.
        let qualified = candidate.len() > 3 && typed.ends_with(&candidate);
        if qualified { likeness.max(0.75) } else { likeness }
    };
    if typed.len() > super::MAX_NAME_LENGTH {
        return None;
    }
    candidates
        .into_iter()
        .map(|candidate| (likeness(candidate), candidate))
        .filter(|(likeness, _)| *likeness >= LEAST_LIKENESS)
        .max_by(|left, right| left.0.total_cmp(&right.0).then(right.1.cmp(left.1)))
        .map(|(_, candidate)| candidate)
}

/// Suggests the closest of a few fixed choices, or else lists them.
pub fn suggest_one_of(typed: &str, choices: &[&str]) -> String {
    match closest_match(typed, choices.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("use one of: {}", choices.join(", ")),
    }
}
