//! Requests to an identity provider.
//!
//! A provider with a `ca_file` shares connections and cached documents only with providers that trust the same
//! certificates.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use reqwest::{Client, RequestBuilder, header};
use serde_json::Value;

use super::{
    CACHE_LIFETIME, FetchError, FetchLimits, Fetcher, JSON,
    exchange::{connection_error, exchange},
    lock,
    reachability::ReachabilityChecks,
    roots,
};
use crate::model::{Timestamp, TrustedRoots};

const MAX_DOCUMENTS: usize = 256;
const MAX_CLIENTS: usize = 64;

/// The fingerprints of the certificates that are trusted besides the system's.
type RootFingerprints = Vec<String>;

/// A JSON document, with its expiry.
type CachedDocument = (Timestamp, Arc<Value>);

/// The HTTP clients and cached documents of all identity providers. A map that is full is cleared.
#[derive(Default)]
pub(super) struct ProviderCache {
    clients: Mutex<HashMap<RootFingerprints, Client>>,
    /// The documents, by the certificates that were trusted and by URL.
    documents: Mutex<HashMap<(RootFingerprints, String), CachedDocument>>,
    /// The checks that providers are up, by the same key.
    checks: ReachabilityChecks<(RootFingerprints, String)>,
}

/// Makes the requests to one identity provider, with the certificates that it trusts.
pub struct ProviderFetcher<'a> {
    fetcher: &'a Fetcher,
    roots: &'a TrustedRoots,
    limits: FetchLimits,
}

impl Fetcher {
    /// A fetcher that trusts `roots` in addition to the system's certificates.
    pub fn for_provider<'a>(&'a self, roots: &'a TrustedRoots, limits: FetchLimits) -> ProviderFetcher<'a> {
        ProviderFetcher { fetcher: self, roots, limits }
    }
}

impl ProviderFetcher<'_> {
    /// Gets a public JSON document, from the cache if it has not expired.
    pub async fn get_cached(&self, url: &str, now: Timestamp) -> Result<Arc<Value>, FetchError> {
        let cached = lock(&self.fetcher.providers.documents).get(&self.cache_key(url)).cloned();
        match cached {
            Some((expires, document)) if now < expires => Ok(document),
            _ => self.get_fresh(url, now).await,
        }
    }

    /// Gets a public JSON document from the provider, and caches it.
    pub async fn get_fresh(&self, url: &str, now: Timestamp) -> Result<Arc<Value>, FetchError> {
        let document = Arc::new(self.fetch_json(url, self.client(url)?.get(url)).await?);
        let mut documents = lock(&self.fetcher.providers.documents);
        if documents.len() >= MAX_DOCUMENTS {
            documents.clear();
        }
        documents.insert(self.cache_key(url), (now + CACHE_LIFETIME, document.clone()));
        Ok(document)
    }

    /// Fails if the server of a public document cannot be reached, or answers with a server error. Any other answer,
    /// such as that of a rate limit, shows that it is up. A server that is slow to answer passes too.
    pub async fn require_reachable(&self, url: &str, now: Timestamp) -> Result<(), FetchError> {
        let request = self.client(url)?.get(url).header(header::ACCEPT, JSON);
        let owned_url = url.to_owned();
        let limits = self.limits;
        let check = async move {
            let response = exchange(&owned_url, request, limits).await.map_err(with_ca_hint)?;
            response.require_status(|status| !status.is_server_error()).map(drop)
        };
        self.fetcher.providers.checks.run(self.cache_key(url), Box::pin(check), now).await
    }

    /// Removes a document from the cache.
    pub fn evict(&self, url: &str) {
        let mut documents = lock(&self.fetcher.providers.documents);
        documents.remove(&self.cache_key(url));
    }

    /// Gets a JSON object with a bearer token, as from the userinfo endpoint.
    pub async fn get_with_token(&self, url: &str, token: &str) -> Result<Value, FetchError> {
        self.fetch_json(url, self.client(url)?.get(url).bearer_auth(token)).await
    }

    /// Posts a form, and returns the JSON object in the response. `basic_auth` is a user name and a password.
    pub async fn post_form(
        &self,
        url: &str,
        basic_auth: Option<(String, String)>,
        form: &[(&str, &str)],
    ) -> Result<Value, FetchError> {
        let mut request = self.client(url)?.post(url).form(form);
        if let Some((id, secret)) = basic_auth {
            request = request.basic_auth(id, Some(secret));
        }
        self.fetch_json(url, request).await
    }

    async fn fetch_json(&self, url: &str, request: RequestBuilder) -> Result<Value, FetchError> {
        let response = exchange(url, request.header(header::ACCEPT, JSON), self.limits).await;
        response.map_err(with_ca_hint)?.json_object()
    }

    fn fingerprints(&self) -> RootFingerprints {
        self.roots.keys().cloned().collect()
    }

    fn cache_key(&self, url: &str) -> (RootFingerprints, String) {
        (self.fingerprints(), url.to_owned())
    }

    fn client(&self, url: &str) -> Result<Client, FetchError> {
        if self.roots.is_empty() {
            return self.fetcher.client(url).cloned();
        }
        let mut clients = lock(&self.fetcher.providers.clients);
        if let Some(client) = clients.get(&self.fingerprints()) {
            return Ok(client.clone());
        }
        let client =
            roots::client_that_also_trusts(self.roots).map_err(|error| connection_error(url, error))?;
        if clients.len() >= MAX_CLIENTS {
            clients.clear();
        }
        clients.insert(self.fingerprints(), client.clone());
        Ok(client)
    }
}

/// Adds the remedy to the error for a certificate from an untrusted CA.
fn with_ca_hint(mut error: FetchError) -> FetchError {
    // This is rustls's name for that error. It is not about the OpenID issuer.
    if error.cause.contains("UnknownIssuer") {
        error.cause.push_str("; if a private CA issued it, name that CA in the provider's `ca_file`");
    }
    error
}
