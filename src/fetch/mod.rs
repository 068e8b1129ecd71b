//! Outbound HTTP. Every request has a deadline and a size cap, and follows no redirect.

use std::{
    collections::HashMap,
    error::Error,
    sync::{Arc, Mutex, OnceLock, PoisonError},
};

use reqwest::{Client, RequestBuilder, header, redirect::Policy};
use serde_json::Value;

use crate::model::{ByteSize, Period, Timestamp};

const CACHE_LIFETIME: Period = Period::from_secs(600);
const CACHE_ENTRIES: usize = 256;

#[derive(Clone, Copy)]
pub struct Bounds {
    pub time: Period,
    pub body: ByteSize,
}

#[derive(Debug, thiserror::Error)]
#[error("{url} {problem}")]
pub struct FetchError {
    url: String,
    problem: String,
}

#[derive(Default)]
pub struct Fetcher {
    /// Made on first use: reading the system's certificates costs time and memory that most servers never need.
    client: OnceLock<Result<Client, String>>,
    documents: Mutex<HashMap<String, (Timestamp, Arc<Value>)>>,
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
        let failure = |problem| FetchError { url: url.to_owned(), problem };
        let client = self.client.get_or_init(new_client).as_ref().map_err(|cause| failure(cause.clone()))?;
        let exchange = read_json(request(client).header(header::ACCEPT, "application/json"), bounds.body);
        match tokio::time::timeout(bounds.time.duration(), exchange).await {
            Ok(outcome) => outcome.map_err(failure),
            Err(_) => {
                Err(failure(format!("did not answer within server.limits.outbound_time ({})", bounds.time)))
            }
        }
    }
}

fn new_client() -> Result<Client, String> {
    let agent = concat!("grantry/", env!("CARGO_PKG_VERSION"));
    Client::builder().user_agent(agent).redirect(Policy::none()).build().map_err(unreachable)
}

async fn read_json(request: RequestBuilder, limit: ByteSize) -> Result<Value, String> {
    let mut response = request.send().await.map_err(unreachable)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        if body.len() + chunk.len() > limit.0 {
            return Err(format!("answered with more than server.limits.outbound_body ({limit})"));
        }
        body.extend_from_slice(&chunk);
    }
    let json = serde_json::from_slice::<Value>(&body).ok().filter(Value::is_object);
    if response.status().is_success() {
        return json.ok_or_else(|| "did not answer with a JSON object".into());
    }
    // Only the code: a description may repeat what was sent.
    let code = json.and_then(|json| Some(format!(": {}", json.get("error")?.as_str()?))).unwrap_or_default();
    Err(format!("answered {}{code}", response.status()))
}

/// reqwest's own words name only the step; the cause is at the bottom.
fn unreachable(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    format!("cannot be reached: {}", causes.last().unwrap_or(&error))
}
