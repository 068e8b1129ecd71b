//! Lists, rotates and revokes signing keys.

use std::{collections::BTreeSet, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;

use super::{AdminError, AdminResult};
use crate::{
    config::KeySettings,
    crypto::SigningKey,
    keyring::rotation,
    model::{KeyState, Period, SealedSigningKey, SigningAlgorithm, Timestamp},
    oauth::{Engine, Services},
    telemetry::Actor,
};

/// A signing key and its schedule. Times are Unix seconds.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SigningKey")]
pub struct KeyRow {
    pub kid: String,
    pub algorithm: SigningAlgorithm,
    pub state: KeyState,
    /// `generated`, `supplied`, or `foreign`. A foreign key was imported from another server, and only
    /// verifies tokens.
    pub origin: &'static str,
    pub signs_from: Option<Timestamp>,
    pub signs_until: Option<Timestamp>,
    pub published_until: Option<Timestamp>,
}

/// Lists the supplied keys and then the stored ones. The first supplied key of an algorithm signs in place of
/// any other.
pub fn list<'k>(
    stored: impl IntoIterator<Item = &'k SealedSigningKey>,
    supplied: &[Arc<SigningKey>],
    now: Timestamp,
) -> Vec<KeyRow> {
    let signing_supplied_key = |algorithm| supplied.iter().find(|key| key.algorithm == algorithm);
    let supplied_rows = supplied.iter().map(|key| KeyRow {
        kid: key.kid.clone(),
        algorithm: key.algorithm,
        state: if signing_supplied_key(key.algorithm).is_some_and(|first| first.kid == key.kid) {
            KeyState::Signing
        } else {
            KeyState::Retired
        },
        origin: "supplied",
        signs_from: None,
        signs_until: None,
        published_until: None,
    });
    let stored = stored.into_iter().map(|SealedSigningKey { kid, algorithm, sealed, schedule, .. }| {
        // A key has no private half if it was revoked, or if only its public half was imported.
        let is_foreign = sealed.is_none() && schedule.revoked_at.is_none();
        let only_verifies =
            schedule.revoked_at.is_none() && (is_foreign || signing_supplied_key(*algorithm).is_some());
        KeyRow {
            kid: kid.clone(),
            algorithm: *algorithm,
            state: if only_verifies { KeyState::Retired } else { schedule.state(now) },
            origin: if is_foreign { "foreign" } else { "generated" },
            signs_from: if is_foreign { None } else { Some(schedule.signs_from) },
            signs_until: if is_foreign { None } else { schedule.signs_until },
            published_until: schedule.published_until(),
        }
    });
    supplied_rows.chain(stored).collect()
}

/// The algorithms for which a generated key signs.
fn rotating_algorithms(stored: &[SealedSigningKey], settings: &KeySettings) -> BTreeSet<SigningAlgorithm> {
    let latest = stored.iter().filter(|key| key.is_latest_for(key.algorithm));
    latest.map(|key| key.algorithm).filter(|algorithm| !settings.has_supplied_key(*algorithm)).collect()
}

/// Publishes a new key for each algorithm, or `only` for one. The key signs after `publish_ahead`, or
/// `immediately`. If a successor is already published, no further key is generated.
pub async fn rotate(
    services: &Services,
    settings: &KeySettings,
    only: Option<SigningAlgorithm>,
    immediately: bool,
    by: &Actor,
) -> AdminResult<()> {
    let stored = services.store.signing_keys().await?;
    let now = services.clock.now();
    let mut algorithms = rotating_algorithms(&stored, settings);
    algorithms.retain(|algorithm| only.is_none_or(|only| only == *algorithm));
    if algorithms.is_empty() {
        let which = only.map(|algorithm| format!(" with {algorithm}")).unwrap_or_default();
        return Err(AdminError::Invalid(format!(
            "no generated key signs{which}; to rotate a supplied key, change server.keys.supplied"
        )));
    }

    let delay = if immediately { Period::from_secs(0) } else { settings.publish_ahead };
    for latest in algorithms.into_iter().filter_map(|algorithm| rotation::latest_key(&stored, algorithm)) {
        if immediately || latest.schedule.state(now) != KeyState::Next {
            publish_successor(services, latest, delay, by).await?;
        }
    }
    Ok(())
}

/// Schedules a key that signs after `delay`: `latest` itself if it has not started to sign, or else a new
/// key. It changes no key if another process has given `latest` a successor first.
async fn publish_successor(
    services: &Services,
    latest: &SealedSigningKey,
    delay: Period,
    by: &Actor,
) -> AdminResult<()> {
    let successor = match latest.schedule.state(services.clock.now()) {
        KeyState::Next => latest.clone(),
        _ => rotation::generate(latest.algorithm, &services.vault, services.clock.now()).await?,
    };
    let now = services.clock.now();
    let algorithm = latest.algorithm;
    let kid = latest.kid.clone();
    let event = by
        .event("key.rotate", &successor.kid, now)
        .detail(format!("{algorithm}, signs from {}", now + delay));
    let edit = move |keys: &mut Vec<_>| {
        if rotation::latest_key(keys, algorithm).is_some_and(|latest| latest.kid == kid) {
            rotation::schedule_successor(keys, successor, now + delay);
        }
    };
    Ok(services.store.with_audit_events([event]).edit_signing_keys(now, edit).await?)
}

/// Revokes a key at once, which invalidates every token that it signed.
pub async fn revoke(services: &Services, kid: &str, by: &Actor) -> AdminResult<()> {
    let stored = services.store.signing_keys().await?;
    let now = services.clock.now();
    let key = stored.iter().find(|key| key.kid == kid).ok_or(AdminError::NotFound("stored key"))?;
    // `rotation::revoke` uses this key only if the algorithm would otherwise have no key to sign with.
    let replacement = rotation::generate(key.algorithm, &services.vault, now).await?;
    let event = by.event("key.revoke", kid, now).detail(key.algorithm.to_string());
    let kid = kid.to_owned();
    let edit = move |keys: &mut Vec<_>| rotation::revoke(keys, &kid, replacement, now);
    Ok(services.store.with_audit_events([event]).edit_signing_keys(now, edit).await?)
}

/// The algorithms and token lifetimes that the keys must cover. Computing this reads every client.
pub struct KeyRequirements {
    algorithms: BTreeSet<SigningAlgorithm>,
    /// The longest time for which a signature must be verifiable. This includes the session lifetime, because
    /// an ID token serves as `id_token_hint` at logout.
    max_token_lifetime: Period,
}

impl KeyRequirements {
    pub fn for_engine(engine: &Engine) -> Self {
        let tokens = &engine.settings().tokens;
        let mut algorithms = BTreeSet::from([tokens.algorithm, SigningAlgorithm::ID_TOKEN_DEFAULT]);
        let mut max_lifetime =
            engine.settings().sessions.lifetime.max(tokens.access_lifetime).max(tokens.id_lifetime);
        for client in engine.registry.clients() {
            algorithms.extend(client.declared_signing_algorithms());
            max_lifetime = [client.tokens.access_lifetime, client.tokens.id_lifetime]
                .into_iter()
                .flatten()
                .fold(max_lifetime, Period::max);
        }
        Self { algorithms, max_token_lifetime: max_lifetime }
    }
}

/// Publishes the successors that are due, and drops the keys whose tokens have all expired.
pub async fn run_schedule(engine: &Engine, requirements: &KeyRequirements, by: &Actor) -> AdminResult<()> {
    let services = &engine.services;
    let settings = &engine.settings().keys;
    let now = services.clock.now();

    // An algorithm may have lost its supplied key. A reload generates keys only for the settings and the clients in the
    // files, so it misses an algorithm that only other clients use.
    let mut missing = requirements.algorithms.clone();
    missing.retain(|algorithm| engine.keys.signer(*algorithm, now).is_err());
    if !missing.is_empty() {
        rotation::ensure_signing_keys(missing, &services.store, &services.vault, now).await?;
    }

    let max_lifetime = requirements.max_token_lifetime;
    let stored: Vec<_> = engine.keys.stored().cloned().collect();
    let earliest_now = services.clock.earlier_of_both_clocks();
    let mut retained = stored.clone();
    rotation::extend_retention_and_prune(&mut retained, max_lifetime, earliest_now);
    if retained != stored {
        services
            .store
            .edit_signing_keys(now, move |keys| {
                rotation::extend_retention_and_prune(keys, max_lifetime, earliest_now)
            })
            .await?;
    }

    let Some(period) = settings.rotation_period() else { return Ok(()) };
    for latest in rotating_algorithms(&stored, settings)
        .into_iter()
        .filter_map(|algorithm| rotation::latest_key(&stored, algorithm))
    {
        if latest.schedule.signs_from + period <= earliest_now + settings.publish_ahead {
            publish_successor(services, latest, settings.publish_ahead, by).await?;
        }
    }
    Ok(())
}
