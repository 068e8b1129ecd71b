//! Chooses the language of a page.

use http::HeaderValue;

use crate::{oauth::Parameters, pages::Theme};

/// The first supported language in the `language` parameter, `ui_locales` or `Accept-Language`, in that order.
pub fn choose(theme: &Theme, parameters: &Parameters, accept_language: Option<&HeaderValue>) -> String {
    let accepted = accept_language.and_then(|value| value.to_str().ok()).unwrap_or_default();
    let named =
        parameters.all("language").chain(parameters.all("ui_locales").flat_map(str::split_whitespace));
    theme.choose_language(named.chain(by_preference(accepted)))
}

/// The items of an `Accept` or `Accept-Language` header, highest weight first (RFC 9110 section 12.4.2).
pub fn by_preference(accepted: &str) -> impl Iterator<Item = &str> {
    let weighed = accepted.split(',').map(|item| match item.split_once(';') {
        Some((tag, weight)) => {
            (tag, weight.trim().trim_start_matches(['q', 'Q', '=']).parse().unwrap_or(0.0))
        }
        None => (item, 1.0_f32),
    });
    let mut wanted: Vec<_> = weighed.filter(|(_, weight)| *weight > 0.0).collect();
    wanted.sort_by(|left, right| right.1.total_cmp(&left.1));
    wanted.into_iter().map(|(tag, _)| tag.trim())
}
