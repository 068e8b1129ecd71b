//! Other parties' public keys. A stranger can send any number of tokens with unknown key ids, so one source
//! is asked by one request at a time, and not again at once.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use serde_json::Value;

use super::{CACHE_LIFETIME, FetchError, FetchLimits, FetchOptions, Fetcher, JSON};
use crate::{
    crypto::{Jws, JwtError},
    model::{JsonObject, Period, Timestamp},
};

/// Once a fetch has taken this long, more requests do not wait for it: each would hold a plugin's worker.
const MAX_WAIT: Duration = Duration::from_secs(1);
const MIN_FETCH_INTERVAL: Period = Period::from_secs(5);
/// Of the operator's sources and of strangers', which are kept apart so that these cannot push those out.
const MAX_SOURCES: [usize; 2] = [4096, 256];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct JwksSource {
    pub location: JwksLocation,
    pub options: FetchOptions,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum JwksLocation {
    Url(String),
    /// Wherever this issuer's discovery document says.
    Issuer(String),
}

#[derive(Default)]
pub(super) struct JwksCache([Mutex<HashMap<JwksSource, Arc<CachedJwks>>>; 2]);

type JwksResult = Result<Arc<Value>, FetchError>;

#[derive(Default)]
struct CachedJwks {
    /// With their expiry.
    keys: Mutex<Option<(Timestamp, Arc<Value>)>>,
    /// With the time from which there may be another. It is held during a fetch.
    last_attempt: tokio::sync::Mutex<Option<(Timestamp, JwksResult)>>,
    /// During a fetch: from when it is not waited for.
    is_late_from: Mutex<Option<Instant>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl JwksCache {
    fn slot(&self, source: &JwksSource) -> Arc<CachedJwks> {
        let kind = usize::from(source.options.address_filter.is_some());
        let mut slots = lock(&self.0[kind]);
        if slots.len() >= MAX_SOURCES[kind] && !slots.contains_key(source) {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1 || rand::random_ratio(7, 8));
        }
        slots.entry(source.clone()).or_default().clone()
    }
}

impl Fetcher {
    /// The claims, if one of the source's keys signed them. Checking the claims is up to the caller.
    pub async fn verify_jwt(
        self: &Arc<Self>,
        token: &str,
        source: JwksSource,
        bounds: FetchLimits,
        now: Timestamp,
    ) -> Result<Result<JsonObject, JwtError>, FetchError> {
        let jws = match Jws::parse(token) {
            Ok(jws) if !jws.algorithm.is_hmac() => jws,
            _ => return Ok(Err(JwtError::Unsupported)),
        };
        let signed = self
            .find_in_jwks(source, bounds, now, |keys| jws.is_signed_by_key_in(keys).then_some(()))
            .await?;
        Ok(signed.map(|()| jws.claims).ok_or(JwtError::InvalidSignature))
    }

    /// What `find` finds in the source's key set. If it finds nothing, the source may have rotated its keys.
    pub async fn find_in_jwks<T>(
        self: &Arc<Self>,
        source: JwksSource,
        bounds: FetchLimits,
        now: Timestamp,
        find: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>, FetchError> {
        let slot = self.keys.slot(&source);
        let known = lock(&slot.keys).clone().filter(|(expires, _)| now < *expires);
        if let Some(found) = known.and_then(|(_, keys)| find(&keys)) {
            return Ok(Some(found));
        }
        if lock(&slot.is_late_from).is_some_and(|time| time <= Instant::now()) {
            let (JwksLocation::Url(url) | JwksLocation::Issuer(url)) = &source.location;
            return Err(FetchError::transient(url, "has not answered yet"));
        }
        // In a task of its own, so that a slow source still fills the cache after this request has given up.
        let renewal = tokio::spawn(self.clone().renew(slot, source, bounds, now));
        let keys = renewal.await.map_err(|cause| FetchError::new("a key set", cause.to_string()))??;
        Ok(find(&keys))
    }

    async fn renew(
        self: Arc<Self>,
        slot: Arc<CachedJwks>,
        source: JwksSource,
        bounds: FetchLimits,
        now: Timestamp,
    ) -> JwksResult {
        let mut last_attempt = slot.last_attempt.lock().await;
        if let Some((_, outcome)) = last_attempt.as_ref().filter(|(next, _)| now < *next) {
            return outcome.clone();
        }
        let started = Instant::now();
        let has_failed = last_attempt.as_ref().is_some_and(|(_, outcome)| outcome.is_err());
        *lock(&slot.is_late_from) = Some(if has_failed { started } else { started + MAX_WAIT });
        let outcome = self.fetch_keys(&source, bounds).await.map(Arc::new);
        *lock(&slot.is_late_from) = None;
        if let Ok(keys) = &outcome {
            *lock(&slot.keys) = Some((now + CACHE_LIFETIME, keys.clone()));
        }
        *last_attempt = Some((
            now + Period::from_secs(started.elapsed().as_secs()) + MIN_FETCH_INTERVAL,
            outcome.clone(),
        ));
        outcome
    }

    async fn fetch_keys(
        &self,
        JwksSource { location, options: access }: &JwksSource,
        bounds: FetchLimits,
    ) -> Result<Value, FetchError> {
        let url = match location {
            JwksLocation::Url(url) => url.clone(),
            JwksLocation::Issuer(issuer) => {
                let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
                let document = self.get(&url, JSON, access, bounds).await?.json_object()?;
                // OpenID Connect Discovery section 4.3.
                if document["issuer"] != **issuer {
                    return Err(FetchError::new(&url, format!("names the issuer {}", document["issuer"])));
                }
                let is_safe = |url: &&str| url.starts_with("https://") || !issuer.starts_with("https://");
                let named = document["jwks_uri"].as_str().filter(is_safe);
                named.ok_or_else(|| FetchError::new(&url, "has no https `jwks_uri`"))?.to_owned()
            }
        };
        let keys = self
            .get(&url, "application/jwk-set+json, application/json", access, bounds)
            .await?
            .json_object()?;
        if keys["keys"].is_array() { Ok(keys) } else { Err(FetchError::new(&url, "is no JWK set")) }
    }
}
