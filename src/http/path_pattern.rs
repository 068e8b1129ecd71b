//! Matches request paths against the patterns in the route table.
//!
//! In a pattern, a segment `{name}` matches any one segment that is not empty. A final `/*` matches the rest of the
//! path, which may be empty. A path may always end in one extra slash.

const WILDCARD: &str = "*";

pub fn matches(pattern: &str, path: &str) -> bool {
    let mut path_segments = segments(path);
    for expected in segments(pattern) {
        if expected == WILDCARD {
            return true;
        }
        let Some(actual) = path_segments.next() else { return false };
        let is_match = match placeholder_name(expected) {
            Some(_) => !actual.is_empty(),
            None => actual == expected,
        };
        if !is_match {
            return false;
        }
    }
    path_segments.next().is_none()
}

/// The names of the pattern's placeholders, in order.
pub fn placeholders(pattern: &str) -> impl Iterator<Item = &str> {
    segments(pattern).filter_map(placeholder_name)
}

/// The segment of `path` that matched the placeholder `{name}`, still percent-encoded.
pub fn parameter<'p>(pattern: &str, path: &'p str, name: &str) -> Option<&'p str> {
    let position = segments(pattern).position(|segment| placeholder_name(segment) == Some(name))?;
    segments(path).nth(position)
}

pub fn without_wildcard(pattern: &str) -> &str {
    pattern.strip_suffix("/*").unwrap_or(pattern)
}

/// The first segment with its leading slash: `/api` for `/api/clients/{id}`.
pub fn first_segment(pattern: &str) -> &str {
    match pattern.match_indices('/').nth(1) {
        Some((second_slash, _)) => &pattern[..second_slash],
        None => pattern,
    }
}

/// Whether `path` is `prefix` itself or a path below it.
pub fn is_under(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

fn segments(path: &str) -> impl Iterator<Item = &str> {
    path.strip_suffix('/').unwrap_or(path).split('/')
}

fn placeholder_name(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}
