//! "Did you mean" suggestions for misspelt names.

use super::MAX_NAME_LENGTH;

/// The similarity, from 0 to 1, that a candidate needs to be suggested.
const MIN_SIMILARITY: f64 = 0.6;
/// A name that ends with a candidate, as `client_secret` ends with `secret`, counts as at least this similar to it.
const SUFFIX_SIMILARITY: f64 = 0.75;

/// The candidate that `typed` is most probably a misspelling of. Of equally similar candidates, it picks the first
/// in alphabetical order.
pub fn closest_match<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = normalise(typed);
    if typed.len() > MAX_NAME_LENGTH {
        return None;
    }
    candidates
        .into_iter()
        .map(|candidate| (similarity(&typed, &normalise(candidate)), candidate))
        .filter(|(similarity, _)| *similarity >= MIN_SIMILARITY)
        .max_by(|left, right| left.0.total_cmp(&right.0).then(right.1.cmp(left.1)))
        .map(|(_, candidate)| candidate)
}

/// Makes `clientId`, `client-id` and `client_id` equal.
fn normalise(name: &str) -> String {
    name.to_lowercase().replace(['_', '-'], "")
}

fn similarity(typed: &str, candidate: &str) -> f64 {
    let similarity = strsim::normalized_damerau_levenshtein(typed, candidate);
    if candidate.len() > 3 && typed.ends_with(candidate) {
        similarity.max(SUFFIX_SIMILARITY)
    } else {
        similarity
    }
}

/// A remedy that suggests the closest of a few fixed choices, or else lists them all.
pub fn suggest_one_of(typed: &str, choices: &[&str]) -> String {
    match closest_match(typed, choices.iter().copied()) {
        Some(closest) => format!("did you mean `{closest}`?"),
        None => format!("use one of: {}", choices.join(", ")),
    }
}

/// Returns `remedy`, preceded by a suggestion if one of `candidates` is close to `typed`.
pub fn suggest_or<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>, remedy: &str) -> String {
    match closest_match(typed, candidates) {
        Some(closest) => format!("did you mean `{closest}`? Otherwise, {remedy}"),
        None => remedy.to_owned(),
    }
}
