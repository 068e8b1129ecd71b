//! Listing, rotating and revoking signing keys.

use std::{collections::BTreeSet, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;

use super::{AdminError, Result};
use crate::{
    config::KeySettings,
    crypto::SigningKey,
    keyring::rotation,
    model::{KeyState, Period, SealedSigningKey, SigningAlgorithm, Timestamp},
    oauth::{Engine, Services},
    telemetry::Actor,
};

/// Times are Unix seconds.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "SigningKey")]
pub struct KeyRow {
    pub kid: String,
    pub algorithm: SigningAlgorithm,
    pub state: KeyState,
    /// `generated`, `supplied`, or `foreign` for another server's, which only verifies.
    pub origin: &'static str,
    pub signs_from: Option<Timestamp>,
    pub signs_until: Option<Timestamp>,
    pub published_until: Option<Timestamp>,
}

pub fn list<'k>(
    stored: impl IntoIterator<Item = &'k SealedSigningKey>,
    supplied: &[Arc<SigningKey>],
    now: Timestamp,
) -> Vec<KeyRow> {
    let first_of = |algorithm| supplied.iter().find(|key| key.algorithm == algorithm);
    let own = supplied.iter().map(|key| KeyRow {
        kid: key.kid.clone(),
        algorithm: key.algorithm,
        state: if first_of(key.algorithm).is_some_and(|first| first.kid == key.kid) {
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
        let is_foreign = sealed.is_none() && schedule.revoked_at.is_none();
        let is_idle = schedule.revoked_at.is_none() && (is_foreign || first_of(*algorithm).is_some());
        KeyRow {
            kid: kid.clone(),
            algorithm: *algorithm,
            state: if is_idle { KeyState::Retired } else { schedule.state(now) },
            origin: if is_foreign { "foreign" } else { "generated" },
            signs_from: Some(schedule.signs_from).filter(|_| !is_foreign),
            signs_until: schedule.signs_until.filter(|_| !is_foreign),
            published_until: schedule.published_until(),
        }
    });
    own.chain(stored).collect()
}

/// Those that a generated key signs with.
fn rotating_algorithms(stored: &[SealedSigningKey], settings: &KeySettings) -> BTreeSet<SigningAlgorithm> {
    let last = stored.iter().filter(|key| key.is_latest_for(key.algorithm));
    last.map(|key| key.algorithm).filter(|algorithm| !settings.has_supplied_key(*algorithm)).collect()
}

/// Gives each algorithm, or `only` one, a new key. One that is next already stays so, or `at_once` takes over.
pub async fn rotate(
    services: &Services,
    settings: &KeySettings,
    only: Option<SigningAlgorithm>,
    at_once: bool,
    by: &Actor,
) -> Result<()> {
    let (stored, now) = (services.store.signing_keys().await?, services.clock.now());
    let mut algorithms = rotating_algorithms(&stored, settings);
    algorithms.retain(|algorithm| only.is_none_or(|only| only == *algorithm));
    if algorithms.is_empty() {
        let which = only.map(|algorithm| format!(" with {algorithm}")).unwrap_or_default();
        return Err(AdminError::Invalid(format!(
            "no generated key signs{which}; a supplied one is rotated in server.keys.supplied"
        )));
    }
    for last in algorithms.into_iter().filter_map(|algorithm| rotation::latest_key(&stored, algorithm)) {
        if at_once || last.schedule.state(now) != KeyState::Next {
            publish_successor(
                services,
                last,
                if at_once { Period::from_secs(0) } else { settings.publish_ahead },
                by,
            )
            .await?;
        }
    }
    Ok(())
}

/// Does nothing if another process has given `last` a successor meanwhile.
async fn publish_successor(
    services: &Services,
    last: &SealedSigningKey,
    notice: Period,
    by: &Actor,
) -> Result<()> {
    let successor = match last.schedule.state(services.clock.now()) {
        KeyState::Next => last.clone(),
        _ => rotation::generate(last.algorithm, &services.vault, services.clock.now()).await?,
    };
    let (now, algorithm, kid) = (services.clock.now(), last.algorithm, last.kid.clone());
    let event = by
        .event("key.rotate", &successor.kid, now)
        .detail(format!("{algorithm}, signs from {}", now + notice));
    let edit = move |keys: &mut Vec<_>| {
        if rotation::latest_key(keys, algorithm).is_some_and(|last| last.kid == kid) {
            rotation::schedule_successor(keys, successor, now + notice);
        }
    };
    Ok(services.store.with_audit_events([event]).edit_signing_keys(now, edit).await?)
}

/// Withdraws it at once, with every token that it signed.
pub async fn revoke(services: &Services, kid: &str, by: &Actor) -> Result<()> {
    let (stored, now) = (services.store.signing_keys().await?, services.clock.now());
    let key = stored.iter().find(|key| key.kid == kid).ok_or(AdminError::NotFound("stored key"))?;
    let spare = rotation::generate(key.algorithm, &services.vault, now).await?;
    let (event, kid) = (by.event("key.revoke", kid, now).detail(key.algorithm.to_string()), kid.to_owned());
    let edit = move |keys: &mut Vec<_>| rotation::revoke(keys, &kid, spare, now);
    Ok(services.store.with_audit_events([event]).edit_signing_keys(now, edit).await?)
}

/// What an engine asks of the keys. Working it out reads every client.
pub struct KeyRequirements {
    algorithms: BTreeSet<SigningAlgorithm>,
    /// Of whatever is signed. An ID token is a hint at logout for as long as its login lasts.
    max_token_lifetime: Period,
}

impl KeyRequirements {
    pub fn for_engine(engine: &Engine) -> Self {
        let (tokens, session) = (&engine.settings().tokens, engine.settings().sessions.lifetime);
        let mut algorithms = BTreeSet::from([tokens.algorithm, SigningAlgorithm::ID_TOKEN_DEFAULT]);
        let mut longest = session.max(tokens.access_lifetime).max(tokens.id_lifetime);
        for client in engine.registry.clients() {
            algorithms.extend(client.signing_algorithms());
            longest = [client.tokens.access_lifetime, client.tokens.id_lifetime]
                .into_iter()
                .flatten()
                .fold(longest, Period::max);
        }
        Self { algorithms, max_token_lifetime: longest }
    }
}

/// Publishes the successors that are due, and drops the keys whose tokens have all expired.
pub async fn run_schedule(engine: &Engine, needs: &KeyRequirements, by: &Actor) -> Result<()> {
    let (services, settings, now) = (&engine.services, &engine.settings().keys, engine.services.clock.now());
    // A supplied key may have gone that only a client of the APIs signed with.
    let (mut missing, longest) = (needs.algorithms.clone(), needs.max_token_lifetime);
    missing.retain(|algorithm| engine.keys.signer(*algorithm, now).is_err());
    if !missing.is_empty() {
        rotation::ensure_signing_keys(missing, &services.store, &services.vault, now).await?;
    }
    let stored: Vec<_> = engine.keys.stored().cloned().collect();
    let surely_past = services.clock.earliest();
    let mut aged = stored.clone();
    rotation::update_retention(&mut aged, longest, surely_past);
    if aged != stored {
        services
            .store
            .edit_signing_keys(now, move |keys| rotation::update_retention(keys, longest, surely_past))
            .await?;
    }
    let Some(every) = settings.rotation_period() else { return Ok(()) };
    for last in rotating_algorithms(&stored, settings)
        .into_iter()
        .filter_map(|algorithm| rotation::latest_key(&stored, algorithm))
    {
        if last.schedule.signs_from + every <= surely_past + settings.publish_ahead {
            publish_successor(services, last, settings.publish_ahead, by).await?;
        }
    }
    Ok(())
}
