//! Outbound HTTP. Every request has a deadline and a size cap, and follows no redirect.

mod access;
mod exchange;
mod fence;
mod key_cache;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, OnceLock, PoisonError},
};

pub use access::Access;
pub use exchange::Fetched;
use exchange::{exchange, unreachable};
pub use fence::Fence;
pub use key_cache::{KeyLocation, KeySource};
use reqwest::{Client, ClientBuilder, RequestBuilder, header, redirect::Policy};
use serde_json::Value;

use crate::model::{ByteSize, Period, Timestamp};

const CACHE_LIFETIME: Period = Period::from_secs(600);
const CACHE_ENTRIES: usize = 256;
pub const JSON: &str = "application/json";

#[derive(Clone, Copy)]
pub struct Bounds {
    pub time: Period,
    pub body: ByteSize,
    /// The setting that `body` comes from.
    pub body_key: &'static str,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{url} {problem}")]
pub struct FetchError {
    url: String,
    problem: String,
    /// Asking again later may help.
    pub is_transient: bool,
}

impl FetchError {
    fn new(url: &str, problem: impl Into<String>) -> Self {
        Self { url: url.to_owned(), problem: problem.into(), is_transient: false }
    }

    fn transient(url: &str, problem: impl Into<String>) -> Self {
        Self { is_transient: true, ..Self::new(url, problem) }
    }
}

#[derive(Default)]
pub struct Fetcher {
    /// Made on first use: reading the system's certificates costs time and memory that most servers never need.
    client: OnceLock<Result<Client, String>>,
    fenced: Mutex<Option<(Fence, Client)>>,
    documents: Mutex<HashMap<String, (Timestamp, Arc<Value>)>>,
    keys: key_cache::KeyCache,
}

impl Fetcher {
    /// A public JSON document, perhaps from the last ten minutes.
    pub async fn cached(&self, url: &str, bounds: Bounds, now: Timestamp) -> Result<Arc<Value>, FetchError> {
        let known = self.documents.lock().unwrap_or_else(PoisonError::into_inner).get(url).cloned();
        match known {
            Some((expires, document)) if now < expires => Ok(document),
            _ => self.refreshed(url, bounds, now).await,
        }
    }

    pub async fn refreshed(
        &self,
        url: &str,
        bounds: Bounds,
        now: Timestamp,
    ) -> Result<Arc<Value>, FetchError> {
        let document = Arc::new(self.json(url, bounds, |client| client.get(url)).await?);
        let mut documents = self.documents.lock().unwrap_or_else(PoisonError::into_inner);
        if documents.len() >= CACHE_ENTRIES {
            documents.clear();
        }
        documents.insert(url.to_owned(), (now + CACHE_LIFETIME, document.clone()));
        Ok(document)
    }

    pub fn forget(&self, url: &str) {
        self.documents.lock().unwrap_or_else(PoisonError::into_inner).remove(url);
    }

    pub async fn get_with_token(&self, url: &str, token: &str, bounds: Bounds) -> Result<Value, FetchError> {
        self.json(url, bounds, |client| client.get(url).bearer_auth(token)).await
    }

    pub async fn post_form(
        &self,
        url: &str,
        basic: Option<(String, String)>,
        form: &[(&str, &str)],
        bounds: Bounds,
    ) -> Result<Value, FetchError> {
        let request = |client: &Client| match basic {
            Some((id, secret)) => client.post(url).basic_auth(id, Some(secret)).form(form),
            None => client.post(url).form(form),
        };
        self.json(url, bounds, request).await
    }

    async fn json(
        &self,
        url: &str,
        bounds: Bounds,
        request: impl FnOnce(&Client) -> RequestBuilder,
    ) -> Result<Value, FetchError> {
        exchange(url, request(self.client(url)?).header(header::ACCEPT, JSON), bounds).await?.json_object()
    }

    fn client(&self, url: &str) -> Result<&Client, FetchError> {
        let built = self
            .client
            .get_or_init(|| client_builder().build().map_err(|error| unreachable(url, error).problem));
        built.as_ref().map_err(|problem| FetchError::new(url, problem))
    }
}

fn client_builder() -> ClientBuilder {
    Client::builder().user_agent(concat!("grantry/", env!("CARGO_PKG_VERSION"))).redirect(Policy::none())
}
