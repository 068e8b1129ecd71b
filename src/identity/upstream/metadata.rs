//! A provider's metadata (OpenID Connect Discovery). It is fetched during a login, so a start or a reload never
//! depends on the provider.

use serde::Deserialize;
use serde_json::Value;

use super::UpstreamClient;
use crate::identity::LoginError;

/// The fields of a provider's discovery document that a login uses.
#[derive(Deserialize)]
pub struct ProviderMetadata {
    pub issuer: String,
    pub authorization_endpoint: String,
    pub token_endpoint: String,
    pub jwks_uri: String,
    pub userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    claims_supported: Option<Vec<String>>,
    prompt_values_supported: Option<Vec<String>>,
    #[serde(default)]
    pub authorization_response_iss_parameter_supported: bool,
}

impl ProviderMetadata {
    /// Whether the provider lists `auth_time` among its claims. It may still leave the claim out, as Entra does by
    /// default.
    pub fn lists_auth_time(&self) -> bool {
        self.claims_supported.iter().flatten().any(|claim| claim == "auth_time")
    }

    pub fn supports_prompt(&self, value: &str) -> bool {
        self.prompt_values_supported.iter().flatten().any(|supported| supported == value)
    }

    /// Whether the client secret must go in the form. Basic is the default, and a provider that lists both methods
    /// expects it from a client that registered neither.
    pub fn needs_secret_in_body(&self) -> bool {
        let lists = |method: &str| {
            self.token_endpoint_auth_methods_supported.iter().flatten().any(|supported| supported == method)
        };
        lists("client_secret_post") && !lists("client_secret_basic")
    }
}

impl UpstreamClient<'_> {
    /// Fetches and checks the discovery document, or takes it from the cache.
    pub(super) async fn metadata(&self) -> Result<ProviderMetadata, LoginError> {
        let issuer = self.provider.issuer.as_deref().unwrap_or_default();
        let url = self.discovery_url();
        let fetcher = self.fetcher();
        let document =
            fetcher.get_cached(&url, self.directory.now).await.map_err(|cause| self.provider_error(cause))?;
        // An invalid document is not cached, so that the next login sees a corrected one.
        self.read_metadata(issuer, &document).inspect_err(|_| fetcher.evict(&url))
    }

    /// Fails if the provider is down. The cached metadata does not show that, and the user would get the browser's
    /// own error page.
    pub(super) async fn require_reachable(&self) -> Result<(), LoginError> {
        let result = self.fetcher().require_reachable(&self.discovery_url(), self.directory.now).await;
        result.map_err(|cause| self.provider_error(cause))
    }

    fn discovery_url(&self) -> String {
        let issuer = self.provider.issuer.as_deref().unwrap_or_default();
        format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'))
    }

    /// Whether an `iss` names this provider. Google documents that it may leave the scheme off.
    pub(super) fn is_provider_issuer(&self, metadata: &ProviderMetadata, iss: &str) -> bool {
        iss == metadata.issuer
            || (self.provider.is_google() && metadata.issuer.strip_prefix("https://") == Some(iss))
    }

    fn read_metadata(&self, issuer: &str, document: &Value) -> Result<ProviderMetadata, LoginError> {
        let metadata = ProviderMetadata::deserialize(document)
            .map_err(|cause| self.provider_error(format!("its discovery document is incomplete: {cause}")))?;

        // The multi-tenant endpoints of Microsoft Entra have this placeholder in their issuer.
        if metadata.issuer.contains("{tenantid}") {
            return Err(
                self.provider_error("its `issuer` stands for many tenants; name the tenant by its id there")
            );
        }
        // Section 4.3. A trailing slash is a common mistake in a config, and leads to the same document.
        if metadata.issuer.trim_end_matches('/') != issuer.trim_end_matches('/') {
            return Err(self.provider_error(format!("it calls itself {:?}, not {issuer:?}", metadata.issuer)));
        }

        // An endpoint may use plain HTTP only if the configured issuer does too.
        let is_safe = |url: &&String| {
            url.starts_with("https://") || (url.starts_with("http://") && !issuer.starts_with("https://"))
        };
        let urls = [&metadata.authorization_endpoint, &metadata.token_endpoint, &metadata.jwks_uri];
        if let Some(url) = urls.into_iter().chain(&metadata.userinfo_endpoint).find(|url| !is_safe(url)) {
            return Err(self.provider_error(format!("its endpoint {url:?} is not https")));
        }
        Ok(metadata)
    }
}
