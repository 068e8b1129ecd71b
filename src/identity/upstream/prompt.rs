//! Builds the `prompt` parameter for a provider, from the configured value and the value that this login needs.

use super::ProviderMetadata;
use crate::model::Provider;

pub const LOGIN: &str = "login";
pub const SELECT_ACCOUNT: &str = "select_account";

/// `requested` is [`LOGIN`] or [`SELECT_ACCOUNT`].
pub(super) fn for_provider(provider: &Provider, metadata: &ProviderMetadata, requested: &str) -> String {
    let configured = provider.authorization_parameters.get("prompt").map(String::as_str).unwrap_or_default();
    // `none` cannot be combined with another value.
    let mut values: Vec<_> = configured.split_whitespace().filter(|value| *value != "none").collect();
    let needed = nearest_supported(provider, metadata, requested);
    if values.contains(&requested) || values.contains(&needed) || values.contains(&LOGIN) {
        return values.join(" ");
    }
    // Entra refuses a list.
    if provider.is_entra() {
        values.clear();
    }
    values.push(needed);
    values.join(" ")
}

/// The closest value that the provider accepts. Neither Google nor Entra lists its values in its metadata.
fn nearest_supported<'w>(provider: &Provider, metadata: &ProviderMetadata, requested: &'w str) -> &'w str {
    // Google has no `login`.
    if provider.is_google() {
        return SELECT_ACCOUNT;
    }
    if provider.is_entra() || metadata.supports_prompt(requested) { requested } else { LOGIN }
}
