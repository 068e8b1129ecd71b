//! A provider's metadata (OpenID Connect Discovery). It is fetched for a login, never for a start or a reload.

use serde::Deserialize;
use serde_json::Value;

use super::UpstreamClient;
use crate::identity::LoginError;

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
    /// That is no promise: Entra lists the claim, and by default leaves it out.
    pub fn lists_auth_time(&self) -> bool {
        self.claims_supported.iter().flatten().any(|claim| claim == "auth_time")
    }

    pub fn supports_prompt(&self, value: &str) -> bool {
        self.prompt_values_supported.iter().flatten().any(|own| own == value)
    }

    /// Basic is the default, and what a provider that lists both expects of a client that chose neither.
    pub fn needs_secret_in_body(&self) -> bool {
        let lists = |method: &str| {
            self.token_endpoint_auth_methods_supported.iter().flatten().any(|own| own == method)
        };
        lists("client_secret_post") && !lists("client_secret_basic")
    }
}

impl UpstreamClient<'_> {
    pub(super) async fn metadata(&self) -> Result<ProviderMetadata, LoginError> {
        let issuer = self.provider.issuer.as_deref().unwrap_or_default();
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let fetcher = self.fetcher();
        let document =
            fetcher.get_cached(&url, self.directory.now).await.map_err(|cause| self.provider_error(cause))?;
        // A bad document must not outlast the fault that caused it.
        self.read_metadata(issuer, &document).inspect_err(|_| fetcher.evict(&url))
    }

    /// Whether an `iss` names this provider. Google documents that it may leave the scheme off.
    pub(super) fn is_provider_issuer(&self, endpoints: &ProviderMetadata, iss: &str) -> bool {
        iss == endpoints.issuer
            || (self.provider.is_google() && endpoints.issuer.strip_prefix("https://") == Some(iss))
    }

    fn read_metadata(&self, issuer: &str, document: &Value) -> Result<ProviderMetadata, LoginError> {
        let endpoints = ProviderMetadata::deserialize(document)
            .map_err(|cause| self.provider_error(format!("its discovery document is incomplete: {cause}")))?;
        if endpoints.issuer.contains("{tenantid}") {
            return Err(
                self.provider_error("its `issuer` stands for many tenants; name the tenant by its id there")
            );
        }
        // Section 4.3. A slash at the end is the usual slip in a config, and names the same document.
        if endpoints.issuer.trim_end_matches('/') != issuer.trim_end_matches('/') {
            return Err(
                self.provider_error(format!("it calls itself {:?}, not {issuer:?}", endpoints.issuer))
            );
        }
        let is_safe = |url: &&String| {
            url.starts_with("https://") || (url.starts_with("http://") && !issuer.starts_with("https://"))
        };
        let urls = [&endpoints.authorization_endpoint, &endpoints.token_endpoint, &endpoints.jwks_uri];
        if let Some(url) = urls.into_iter().chain(&endpoints.userinfo_endpoint).find(|url| !is_safe(url)) {
            return Err(self.provider_error(format!("its endpoint {url:?} is not https")));
        }
        Ok(endpoints)
    }
}
