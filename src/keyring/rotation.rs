//! Generating, rotating, revoking and expiring the stored signing keys.
//!
//! Each algorithm has one key that signs, and at most one key that is scheduled to sign next. The functions that
//! take `&mut Vec<SealedSigningKey>` are edits for `Store::edit_signing_keys`.

use std::sync::Arc;

use super::BackendError;
use crate::{
    crypto::{CryptoError, SigningKey, Vault},
    model::{KeySchedule, KeyState, Period, SealedSigningKey, SigningAlgorithm, Timestamp},
    store::Store,
};

/// Generates a key on a blocking thread, because RSA key generation is slow.
pub async fn generate(
    algorithm: SigningAlgorithm,
    vault: &Arc<Vault>,
    now: Timestamp,
) -> Result<SealedSigningKey, CryptoError> {
    let vault = vault.clone();
    let task = tokio::task::spawn_blocking(move || SigningKey::generate(algorithm, &vault, now));
    task.await.map_err(|_| CryptoError::OperationFailed)?
}

/// Stores a new key for each algorithm that has none. If several processes race, only one key is stored.
pub async fn ensure_signing_keys(
    algorithms: impl IntoIterator<Item = SigningAlgorithm>,
    store: &Store,
    vault: &Arc<Vault>,
    now: Timestamp,
) -> Result<(), BackendError> {
    let stored = store.signing_keys().await?;
    for algorithm in algorithms {
        if latest_key(&stored, algorithm).is_some() {
            continue;
        }
        let key = generate(algorithm, vault, now).await?;
        let add_if_missing = move |keys: &mut Vec<SealedSigningKey>| {
            if latest_key(keys, algorithm).is_none() {
                keys.push(key);
            }
        };
        store.edit_signing_keys(now, add_if_missing).await?;
    }
    Ok(())
}

/// The key of `algorithm` that has no successor.
pub fn latest_key(keys: &[SealedSigningKey], algorithm: SigningAlgorithm) -> Option<&SealedSigningKey> {
    keys.iter().rfind(|key| key.is_latest_for(algorithm))
}

/// Makes `successor` sign from `start`, and the algorithm's other keys stop then. `keys` may already contain it.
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

/// Revokes the key `kid`. If it was signing or next, a key of the same algorithm signs from now on: another key that
/// is signing or next, or else the new key `spare`.
///
/// The row stays, without its private half, so that no import can bring the key back.
pub fn revoke(keys: &mut Vec<SealedSigningKey>, kid: &str, spare: SealedSigningKey, now: Timestamp) {
    let Some(revoked) = keys.iter_mut().find(|key| key.kid == kid && key.schedule.revoked_at.is_none())
    else {
        return;
    };
    let algorithm = revoked.algorithm;
    let needs_replacement = is_signing_or_next(revoked, now);
    revoked.sealed = None;
    revoked.schedule.revoked_at = Some(now);
    if !needs_replacement {
        return;
    }

    match keys.iter_mut().rfind(|key| key.algorithm == algorithm && is_signing_or_next(key, now)) {
        Some(replacement) => {
            replacement.schedule.signs_from = replacement.schedule.signs_from.min(now);
            replacement.schedule.signs_until = None;
        }
        None => keys.push(spare),
    }
}

fn is_signing_or_next(key: &SealedSigningKey, now: Timestamp) -> bool {
    key.sealed.is_some() && matches!(key.schedule.state(now), KeyState::Signing | KeyState::Next)
}

/// Records that a token signed now may last for `max_lifetime`, and removes the keys whose tokens have all expired.
pub fn extend_retention_and_prune(keys: &mut Vec<SealedSigningKey>, max_lifetime: Period, now: Timestamp) {
    keys.retain_mut(|SealedSigningKey { schedule, .. }| {
        // A revoked key keeps its row, so that no import can bring it back.
        if schedule.revoked_at.is_some() {
            return true;
        }
        // `longest_token_lifetime` is still zero for a key that was imported, or that retired while no server was running.
        if schedule.may_sign(now) || schedule.longest_token_lifetime.duration().is_zero() {
            schedule.longest_token_lifetime = schedule.longest_token_lifetime.max(max_lifetime);
        }
        schedule.published_until().is_none_or(|until| now < until)
    });
}
