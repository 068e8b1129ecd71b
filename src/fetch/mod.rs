//! Outbound HTTP. Every request has a deadline and a size cap, and follows no redirect.

mod address_filter;
mod exchange;
mod jwks_cache;
mod provider;
mod request;
mod roots;

use std::sync::{Mutex, OnceLock};

pub use address_filter::AddressFilter;
pub use exchange::FetchResponse;
pub use jwks_cache::{JwksLocation, JwksSource};
pub use provider::ProviderFetcher;
pub use request::FetchOptions;
use reqwest::{Client, ClientBuilder, redirect::Policy};
pub use roots::parse_roots;

use crate::model::{ByteSize, Period};
use exchange::connection_error;

const CACHE_LIFETIME: Period = Period::from_secs(600);
pub const JSON: &str = "application/json";

#[derive(Clone, Copy)]
pub struct FetchLimits {
    pub timeout: Period,
    pub max_body: ByteSize,
    /// The setting that `body` comes from.
    pub max_body_setting: &'static str,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{url} {cause}")]
pub struct FetchError {
    url: String,
    cause: String,
    /// Asking again later may help.
    pub is_transient: bool,
}

impl FetchError {
    fn new(url: &str, problem: impl Into<String>) -> Self {
        Self { url: url.to_owned(), cause: problem.into(), is_transient: false }
    }

    fn transient(url: &str, problem: impl Into<String>) -> Self {
        Self { is_transient: true, ..Self::new(url, problem) }
    }
}

#[derive(Default)]
pub struct Fetcher {
    /// Made on first use: reading the system's certificates costs time and memory that most servers never need.
    client: OnceLock<Result<Client, String>>,
    filtered: Mutex<Option<(AddressFilter, Client)>>,
    providers: provider::ProviderCache,
    keys: jwks_cache::JwksCache,
}

impl Fetcher {
    fn client(&self, url: &str) -> Result<&Client, FetchError> {
        let built = self
            .client
            .get_or_init(|| client_builder().build().map_err(|error| connection_error(url, error).cause));
        built.as_ref().map_err(|problem| FetchError::new(url, problem))
    }
}

fn client_builder() -> ClientBuilder {
    Client::builder().user_agent(concat!("grantry/", env!("CARGO_PKG_VERSION"))).redirect(Policy::none())
}
