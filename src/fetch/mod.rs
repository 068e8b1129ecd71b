//! Outbound HTTP. Every request has a timeout and a limit on the size of the response, and follows no redirect.

mod address_filter;
mod exchange;
mod jwks_cache;
mod provider;
mod reachability;
mod request;
mod roots;

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

pub use address_filter::AddressFilter;
pub use exchange::FetchResponse;
use exchange::connection_error;
pub use jwks_cache::{JwksLocation, JwksSource};
pub use provider::ProviderFetcher;
pub use request::FetchOptions;
use reqwest::{Client, ClientBuilder, redirect::Policy};
pub use roots::parse_roots;

use crate::model::{ByteSize, Period};

/// How long a discovery document or a key set is cached.
const CACHE_LIFETIME: Period = Period::from_secs(600);
pub const JSON: &str = "application/json";

/// The limits on one outbound request.
#[derive(Clone, Copy)]
pub struct FetchLimits {
    pub timeout: Period,
    pub max_body: ByteSize,
    /// The name of the setting that `max_body` comes from, for the error message.
    pub max_body_setting: &'static str,
}

/// Why an outbound request failed. The cause is a phrase that follows the URL, as in "cannot be reached".
#[derive(Clone, Debug, thiserror::Error)]
#[error("{url} {cause}")]
pub struct FetchError {
    url: String,
    cause: String,
    /// Whether a later attempt may succeed.
    pub is_transient: bool,
}

impl FetchError {
    fn new(url: &str, cause: impl Into<String>) -> Self {
        Self { url: url.to_owned(), cause: cause.into(), is_transient: false }
    }

    fn transient(url: &str, cause: impl Into<String>) -> Self {
        Self { is_transient: true, ..Self::new(url, cause) }
    }
}

/// Makes the server's outbound requests, and owns their connection pools and caches.
#[derive(Default)]
pub struct Fetcher {
    /// The HTTP client for trusted URLs. It is built on first use, because reading the system's certificates takes
    /// time and memory, and most servers never need it.
    client: OnceLock<Result<Client, String>>,
    /// The HTTP client for the address filter that was used last.
    last_filtered_client: Mutex<Option<(AddressFilter, Client)>>,
    providers: provider::ProviderCache,
    jwks_cache: jwks_cache::JwksCache,
}

impl Fetcher {
    fn client(&self, url: &str) -> Result<&Client, FetchError> {
        let built = self
            .client
            .get_or_init(|| client_builder().build().map_err(|error| connection_error(url, error).cause));
        built.as_ref().map_err(|cause| FetchError::new(url, cause))
    }
}

fn client_builder() -> ClientBuilder {
    Client::builder().user_agent(concat!("grantry/", env!("CARGO_PKG_VERSION"))).redirect(Policy::none())
}

/// Locks a cache. Its contents stay valid even if another thread panicked while holding the lock.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
