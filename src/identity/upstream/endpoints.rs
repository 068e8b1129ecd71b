//! A provider's metadata (OpenID Connect Discovery). It is fetched for a login, never for a start or a reload.

use serde::Deserialize;

use super::Upstream;
use crate::identity::LoginError;

#[derive(Deserialize)]
pub struct Endpoints {
    pub issuer: String,
    pub authorization_endpoint: String,
    pub token_endpoint: String,
    pub jwks_uri: String,
    pub userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    #[serde(default)]
    pub authorization_response_iss_parameter_supported: bool,
}

impl Endpoints {
    /// Basic is the default, and what a provider that lists both expects of a client that chose neither.
    pub fn takes_secret_in_body(&self) -> bool {
        let lists = |method: &str| {
            self.token_endpoint_auth_methods_supported.iter().flatten().any(|own| own == method)
        };
        lists("client_secret_post") && !lists("client_secret_basic")
    }
}

impl Upstream<'_> {
    pub(super) async fn endpoints(&self) -> Result<Endpoints, LoginError> {
        let issuer = self.provider.issuer.as_deref().unwrap_or_default();
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let document = self.directory.fetcher.cached(&url, self.bounds(), self.directory.now).await;
        let endpoints = Endpoints::deserialize(&*document.map_err(|cause| self.failure(cause))?)
            .map_err(|cause| self.failure(format!("its discovery document is incomplete: {cause}")))?;
        // Section 4.3. A slash at the end is the usual slip in a config, and names the same document.
        if endpoints.issuer.trim_end_matches('/') != issuer.trim_end_matches('/') {
            return Err(self.failure(format!("it calls itself {:?}, not {issuer:?}", endpoints.issuer)));
        }
        let is_safe = |url: &&String| {
            url.starts_with("https://") || (url.starts_with("http://") && !issuer.starts_with("https://"))
        };
        let urls = [&endpoints.authorization_endpoint, &endpoints.token_endpoint, &endpoints.jwks_uri];
        if let Some(url) = urls.into_iter().chain(&endpoints.userinfo_endpoint).find(|url| !is_safe(url)) {
            return Err(self.failure(format!("its endpoint {url:?} is not https")));
        }
        Ok(endpoints)
    }
}
