//! How stored keys succeed each other. An algorithm has one that signs, and at most one that is next.

use std::sync::Arc;

use crate::{
    crypto::{CryptoError, SigningKey, Vault},
    model::{KeySchedule, KeyState, Period, SigningAlgorithm, Timestamp},
    store::{SealedSigningKey, Store},
};

pub async fn generate(
    algorithm: SigningAlgorithm,
    vault: &Arc<Vault>,
    now: Timestamp,
) -> Result<SealedSigningKey, CryptoError> {
    let vault = vault.clone();
    let key = tokio::task::spawn_blocking(move || SigningKey::generate(algorithm, &vault, now));
    key.await.map_err(|_| CryptoError::OperationFailed)?
}

/// Gives a key to each algorithm that has none. Processes that race end up with one.
pub async fn ensure_signing_keys(
    algorithms: impl IntoIterator<Item = SigningAlgorithm>,
    store: &Store,
    vault: &Arc<Vault>,
    now: Timestamp,
) -> Result<(), CryptoError> {
    let stored = store.signing_keys().await?;
    for algorithm in algorithms {
        if latest_key(&stored, algorithm).is_none() {
            let key = generate(algorithm, vault, now).await?;
            store
                .edit_signing_keys(now, move |keys| {
                    keys.extend(latest_key(keys, algorithm).is_none().then_some(key))
                })
                .await?;
        }
    }
    Ok(())
}

/// The one that has no successor.
pub fn latest_key(keys: &[SealedSigningKey], algorithm: SigningAlgorithm) -> Option<&SealedSigningKey> {
    keys.iter().rfind(|key| key.is_latest_for(algorithm))
}

/// Has `successor`, which may be among them already, sign from `start`.
pub fn schedule_successor(keys: &mut Vec<SealedSigningKey>, successor: SealedSigningKey, start: Timestamp) {
    keys.retain(|key| key.kid != successor.kid);
    for key in keys.iter_mut().filter(|key| key.algorithm == successor.algorithm && key.sealed.is_some()) {
        key.schedule.signs_until = Some(key.schedule.signs_until.map_or(start, |until| until.min(start)));
    }
    keys.push(SealedSigningKey {
        schedule: KeySchedule { signs_from: start, ..successor.schedule },
        ..successor
    });
}

/// The row stays, without its private half, so that no import brings the key back. `spare` takes over if no
/// other key can.
pub fn revoke(keys: &mut Vec<SealedSigningKey>, kid: &str, spare: SealedSigningKey, now: Timestamp) {
    let is_in_line = |key: &SealedSigningKey| {
        key.sealed.is_some() && matches!(key.schedule.state(now), KeyState::Signing | KeyState::Next)
    };
    let Some(key) = keys.iter_mut().find(|key| key.kid == kid && key.schedule.revoked_at.is_none()) else {
        return;
    };
    let (algorithm, was_in_line) = (key.algorithm, is_in_line(key));
    (key.sealed, key.schedule.revoked_at) = (None, Some(now));
    match keys.iter_mut().rfind(|key| key.algorithm == algorithm && is_in_line(key)) {
        _ if !was_in_line => {}
        Some(other) => {
            (other.schedule.signs_from, other.schedule.signs_until) =
                (other.schedule.signs_from.min(now), None)
        }
        None => keys.push(spare),
    }
}

/// Notes that what is signed now may last for `longest`, and drops the keys whose last tokens have expired.
pub fn update_retention(keys: &mut Vec<SealedSigningKey>, longest: Period, now: Timestamp) {
    keys.retain_mut(|SealedSigningKey { schedule, .. }| {
        if schedule.revoked_at.is_some() {
            return true;
        }
        // Nothing was noted of a key that was imported, or retired while no server ran.
        if schedule.may_sign(now) || schedule.kept_for.duration().is_zero() {
            schedule.kept_for = schedule.kept_for.max(longest);
        }
        schedule.published_until().is_none_or(|until| now < until)
    });
}
