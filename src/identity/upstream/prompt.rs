//! The parameter `prompt` for a provider, from what the operator configured and what this login needs.

use super::ProviderMetadata;
use crate::model::Provider;

pub const LOGIN: &str = "login";
pub const SELECT_ACCOUNT: &str = "select_account";

/// `wish` is `login` or `select_account`.
pub(super) fn for_provider(provider: &Provider, endpoints: &ProviderMetadata, wish: &str) -> String {
    let configured = provider.authorization_parameters.get("prompt").map(String::as_str).unwrap_or_default();
    // `none` cannot stand beside another value.
    let mut values: Vec<_> = configured.split_whitespace().filter(|value| *value != "none").collect();
    let needed = nearest_supported(provider, endpoints, wish);
    if values.contains(&wish) || values.contains(&needed) || values.contains(&LOGIN) {
        return values.join(" ");
    }
    // Entra refuses a list.
    if provider.is_entra() {
        values.clear();
    }
    values.push(needed);
    values.join(" ")
}

/// The nearest value that the provider takes. Neither Google nor Entra lists its values in its metadata.
fn nearest_supported<'w>(provider: &Provider, endpoints: &ProviderMetadata, wish: &'w str) -> &'w str {
    // Google has no `login`.
    if provider.is_google() {
        return SELECT_ACCOUNT;
    }
    if provider.is_entra() || endpoints.supports_prompt(wish) { wish } else { LOGIN }
}
