//! Requests to an identity provider. One that has a `ca_file` shares its connections and its cached documents only
//! with those that trust the same certificates.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use reqwest::{Client, RequestBuilder, header};
use serde_json::Value;

use super::{
    CACHE_LIFETIME, FetchError, FetchLimits, Fetcher, JSON,
    exchange::{connection_error, exchange},
    roots,
};
use crate::model::{Timestamp, TrustedRoots};

const MAX_DOCUMENTS: usize = 256;
const MAX_CLIENTS: usize = 64;

/// The fingerprints of the certificates that are trusted besides the system's.
type RootFingerprints = Vec<String>;

/// With its expiry.
type CachedDocument = (Timestamp, Arc<Value>);

#[derive(Default)]
pub(super) struct ProviderCache {
    clients: Mutex<HashMap<RootFingerprints, Client>>,
    /// Also by URL.
    documents: Mutex<HashMap<(RootFingerprints, String), CachedDocument>>,
}

pub struct ProviderFetcher<'a> {
    fetcher: &'a Fetcher,
    roots: &'a TrustedRoots,
    bounds: FetchLimits,
}

impl Fetcher {
    pub fn for_provider<'a>(&'a self, roots: &'a TrustedRoots, bounds: FetchLimits) -> ProviderFetcher<'a> {
        ProviderFetcher { fetcher: self, roots, bounds }
    }
}

impl ProviderFetcher<'_> {
    /// A public JSON document, perhaps from the last ten minutes.
    pub async fn get_cached(&self, url: &str, now: Timestamp) -> Result<Arc<Value>, FetchError> {
        let documents = &self.fetcher.providers.documents;
        let known = documents.lock().unwrap_or_else(PoisonError::into_inner).get(&self.key(url)).cloned();
        match known {
            Some((expires, document)) if now < expires => Ok(document),
            _ => self.get_fresh(url, now).await,
        }
    }

    pub async fn get_fresh(&self, url: &str, now: Timestamp) -> Result<Arc<Value>, FetchError> {
        let document = Arc::new(self.json(url, self.client(url)?.get(url)).await?);
        let mut documents = self.fetcher.providers.documents.lock().unwrap_or_else(PoisonError::into_inner);
        if documents.len() >= MAX_DOCUMENTS {
            documents.clear();
        }
        documents.insert(self.key(url), (now + CACHE_LIFETIME, document.clone()));
        Ok(document)
    }

    pub fn evict(&self, url: &str) {
        let mut documents = self.fetcher.providers.documents.lock().unwrap_or_else(PoisonError::into_inner);
        documents.remove(&self.key(url));
    }

    pub async fn get_with_token(&self, url: &str, token: &str) -> Result<Value, FetchError> {
        self.json(url, self.client(url)?.get(url).bearer_auth(token)).await
    }

    pub async fn post_form(
        &self,
        url: &str,
        basic: Option<(String, String)>,
        form: &[(&str, &str)],
    ) -> Result<Value, FetchError> {
        let mut request = self.client(url)?.post(url).form(form);
        if let Some((id, secret)) = basic {
            request = request.basic_auth(id, Some(secret));
        }
        self.json(url, request).await
    }

    async fn json(&self, url: &str, request: RequestBuilder) -> Result<Value, FetchError> {
        match exchange(url, request.header(header::ACCEPT, JSON), self.bounds).await {
            Ok(fetched) => fetched.json_object(),
            Err(mut error) => {
                if error.cause.contains("UnknownIssuer") {
                    error
                        .cause
                        .push_str("; if a private CA issued it, name that CA in the provider's `ca_file`");
                }
                Err(error)
            }
        }
    }

    fn trust(&self) -> RootFingerprints {
        self.roots.keys().cloned().collect()
    }

    fn key(&self, url: &str) -> (RootFingerprints, String) {
        (self.trust(), url.to_owned())
    }

    fn client(&self, url: &str) -> Result<Client, FetchError> {
        if self.roots.is_empty() {
            return self.fetcher.client(url).cloned();
        }
        let mut clients = self.fetcher.providers.clients.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = clients.get(&self.trust()) {
            return Ok(client.clone());
        }
        let client =
            roots::client_that_also_trusts(self.roots).map_err(|error| connection_error(url, error))?;
        if clients.len() >= MAX_CLIENTS {
            clients.clear();
        }
        clients.insert(self.trust(), client.clone());
        Ok(client)
    }
}
