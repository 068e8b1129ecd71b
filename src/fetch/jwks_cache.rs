//! Fetches and caches the public keys (JWKS) of clients and other issuers.
//!
//! A *source* is the location of one key set. An unauthenticated caller can send any number of tokens with unknown
//! key ids, and each could cause a fetch. So each source is fetched by one request at a time, with a minimum interval
//! between fetches.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use serde_json::Value;

use super::{CACHE_LIFETIME, FetchError, FetchLimits, FetchOptions, Fetcher, JSON, lock};
use crate::{
    crypto::{Jws, JwtError},
    model::{JsonObject, Period, Timestamp},
};

/// Once a fetch has taken this long, further requests fail instead of waiting for it. Each waiting request could
/// occupy a plugin's worker.
const MAX_WAIT: Duration = Duration::from_secs(1);
const MIN_FETCH_INTERVAL: Period = Period::from_secs(5);
const MAX_TRUSTED_SOURCES: usize = 4096;
const MAX_UNTRUSTED_SOURCES: usize = 256;

/// Where a key set is, and how to fetch it. The cache has one entry for each distinct value.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct JwksSource {
    pub location: JwksLocation,
    pub options: FetchOptions,
}

/// Where a key set is.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum JwksLocation {
    Url(String),
    /// At the `jwks_uri` in the discovery document of this issuer.
    Issuer(String),
}

/// The cached key sets. Sources behind an address filter are kept apart, so that self-registered clients cannot
/// evict the operator's sources.
#[derive(Default)]
pub(super) struct JwksCache {
    trusted: Mutex<HashMap<JwksSource, Arc<CachedJwks>>>,
    untrusted: Mutex<HashMap<JwksSource, Arc<CachedJwks>>>,
}

type JwksResult = Result<Arc<Value>, FetchError>;

/// The state of one source.
#[derive(Default)]
struct CachedJwks {
    /// The key set of the last successful fetch, with its expiry.
    keys: Mutex<Option<(Timestamp, Arc<Value>)>>,
    /// The earliest time of the next fetch, and the result of the last one. The lock is held during a fetch.
    last_attempt: tokio::sync::Mutex<Option<(Timestamp, JwksResult)>>,
    /// During a fetch, the time from which new requests fail instead of waiting for it.
    overdue_from: Mutex<Option<Instant>>,
}

impl JwksCache {
    /// The state of `source`. When the cache is full, it evicts a random eighth of the sources that are not in use.
    fn slot(&self, source: &JwksSource) -> Arc<CachedJwks> {
        let (mut slots, capacity) = match source.options.address_filter {
            None => (lock(&self.trusted), MAX_TRUSTED_SOURCES),
            Some(_) => (lock(&self.untrusted), MAX_UNTRUSTED_SOURCES),
        };
        if slots.len() >= capacity && !slots.contains_key(source) {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1 || rand::random_ratio(7, 8));
        }
        slots.entry(source.clone()).or_default().clone()
    }
}

impl Fetcher {
    /// Returns the token's claims if a key of the source signed it. The caller must check the claims. The outer
    /// error means that the keys could not be fetched.
    pub async fn verify_jwt(
        self: &Arc<Self>,
        token: &str,
        source: JwksSource,
        limits: FetchLimits,
        now: Timestamp,
    ) -> Result<Result<JsonObject, JwtError>, FetchError> {
        // A published key set contains no shared secret, so it cannot verify an HMAC.
        let jws = match Jws::parse(token) {
            Ok(jws) if !jws.algorithm.is_hmac() => jws,
            _ => return Ok(Err(JwtError::Unsupported)),
        };
        let signed = self
            .find_in_jwks(source, limits, now, |keys| jws.is_signed_by_key_in(keys).then_some(()))
            .await?;
        match signed {
            Some(()) => Ok(Ok(jws.claims)),
            None => Ok(Err(JwtError::InvalidSignature)),
        }
    }

    /// Applies `find` to the source's key set. If it finds nothing in the cached set, the set is fetched again,
    /// since the source may have rotated its keys.
    pub async fn find_in_jwks<T>(
        self: &Arc<Self>,
        source: JwksSource,
        limits: FetchLimits,
        now: Timestamp,
        find: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>, FetchError> {
        let slot = self.jwks_cache.slot(&source);
        let cached = lock(&slot.keys).clone().filter(|(expires, _)| now < *expires);
        if let Some(found) = cached.and_then(|(_, keys)| find(&keys)) {
            return Ok(Some(found));
        }
        if lock(&slot.overdue_from).is_some_and(|time| time <= Instant::now()) {
            let (JwksLocation::Url(url) | JwksLocation::Issuer(url)) = &source.location;
            return Err(FetchError::transient(url, "has not answered yet"));
        }

        // The fetch is a separate task, so that a slow source still fills the cache if this request is cancelled.
        let fetch = tokio::spawn(self.clone().refetch(slot, source, limits, now));
        let keys = fetch.await.map_err(|cause| FetchError::new("a key set", cause.to_string()))??;
        Ok(find(&keys))
    }

    /// Fetches the key set, or repeats the result of the last fetch if that was too recent.
    async fn refetch(
        self: Arc<Self>,
        slot: Arc<CachedJwks>,
        source: JwksSource,
        limits: FetchLimits,
        now: Timestamp,
    ) -> JwksResult {
        let mut last_attempt = slot.last_attempt.lock().await;
        if let Some((_, outcome)) = last_attempt.as_ref().filter(|(next, _)| now < *next) {
            return outcome.clone();
        }

        // If the last fetch failed, this fetch is overdue from its start, so other requests fail instead of waiting.
        let started = Instant::now();
        let has_failed = last_attempt.as_ref().is_some_and(|(_, outcome)| outcome.is_err());
        *lock(&slot.overdue_from) = Some(if has_failed { started } else { started + MAX_WAIT });
        let outcome = self.fetch_keys(&source, limits).await.map(Arc::new);
        *lock(&slot.overdue_from) = None;

        if let Ok(keys) = &outcome {
            *lock(&slot.keys) = Some((now + CACHE_LIFETIME, keys.clone()));
        }
        // The interval counts from the end of the fetch. The requests that waited for the lock then reuse this
        // result, however long the fetch took.
        let finished = now + Period::from_secs(started.elapsed().as_secs());
        *last_attempt = Some((finished + MIN_FETCH_INTERVAL, outcome.clone()));
        outcome
    }

    async fn fetch_keys(
        &self,
        JwksSource { location, options }: &JwksSource,
        limits: FetchLimits,
    ) -> Result<Value, FetchError> {
        let url = match location {
            JwksLocation::Url(url) => url.clone(),
            JwksLocation::Issuer(issuer) => self.discover_jwks_uri(issuer, options, limits).await?,
        };
        let keys = self
            .get(&url, "application/jwk-set+json, application/json", options, limits)
            .await?
            .json_object()?;
        if keys["keys"].is_array() { Ok(keys) } else { Err(FetchError::new(&url, "is not a JWK set")) }
    }

    /// Reads `jwks_uri` from the issuer's discovery document.
    async fn discover_jwks_uri(
        &self,
        issuer: &str,
        options: &FetchOptions,
        limits: FetchLimits,
    ) -> Result<String, FetchError> {
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let document = self.get(&url, JSON, options, limits).await?.json_object()?;
        // OpenID Connect Discovery section 4.3.
        if document["issuer"] != issuer {
            return Err(FetchError::new(&url, format!("names the issuer {}", document["issuer"])));
        }
        match document["jwks_uri"].as_str() {
            Some(jwks_uri) if jwks_uri.starts_with("https://") || !issuer.starts_with("https://") => {
                Ok(jwks_uri.to_owned())
            }
            _ => Err(FetchError::new(&url, "has no https `jwks_uri`")),
        }
    }
}
