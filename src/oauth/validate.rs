//! The one place that says whether a token is good.

use std::sync::Arc;

use super::{Engine, scopes};
use crate::{
    keys::Purpose,
    model::{AccessClaims, Digest, Epoch, Timestamp, random},
    registry::RegisteredClient,
    store::{Binding, Standing, StoreError},
};

/// A token that this server issued, whatever has become of it.
pub struct Known {
    pub claims: AccessClaims,
    pub client: Binding,
    /// `None` for a token that has no row.
    pub digest: Option<Digest>,
    standing: Standing,
}

pub struct GoodToken {
    /// With only the scopes that its client still has.
    pub claims: AccessClaims,
    pub client: Arc<RegisteredClient>,
}

/// Why a token is not good. It is for the log: a caller learns only that it is not.
#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("the token is unknown")]
    Unknown,
    #[error("the token expired at {0}")]
    Expired(Timestamp),
    #[error("the token was revoked")]
    Revoked,
    #[error("the token's client {0:?} was removed, replaced or disabled")]
    ClientEnded(String),
}

/// A token without a row carries its client's epoch in its `jti`. No other `jti` has a dot.
pub fn rowless_jti(epoch: Epoch) -> String {
    format!("{:016x}.{}", epoch.0, random::id())
}

fn epoch_in(jti: &str) -> Option<Epoch> {
    u64::from_str_radix(jti.split_once('.')?.0, 16).ok().map(|bits| Epoch(bits.cast_signed()))
}

pub async fn look_up(engine: &Engine, token: &str) -> Result<Result<Known, Flaw>, StoreError> {
    let store = &engine.services.store;
    if let Some(claims) = engine.keys.verify::<AccessClaims>(token)
        && let Some(epoch) = epoch_in(&claims.jti)
    {
        let Some(client) = engine.registry.client(&claims.client_id) else {
            return Ok(Err(Flaw::ClientEnded(claims.client_id)));
        };
        let client = Binding { id: client.binding.id, epoch };
        let standing = store.standing_of(client, &claims.jti).await?;
        return Ok(Ok(Known { claims, client, digest: None, standing }));
    }
    let digest = engine.services.vault.digest(Purpose::Token, token.as_bytes());
    let stored = store.find_token(digest).await?.ok_or(Flaw::Unknown);
    Ok(stored.map(|row| Known {
        claims: row.claims,
        client: row.client,
        digest: Some(digest),
        standing: row.standing,
    }))
}

/// Asks the database every time, so that a revocation holds on every replica at once.
pub async fn validate(
    engine: &Engine,
    token: &str,
    now: Timestamp,
) -> Result<Result<GoodToken, Flaw>, StoreError> {
    Ok(look_up(engine, token).await?.and_then(|known| judge(engine, known, now)))
}

fn judge(
    engine: &Engine,
    Known { mut claims, client, standing, .. }: Known,
    now: Timestamp,
) -> Result<GoodToken, Flaw> {
    let client = engine.registry.client_by_id(client.id).filter(|client| client.stoppage().is_none());
    match (standing, client) {
        _ if claims.exp <= now => Err(Flaw::Expired(claims.exp)),
        (Standing::Revoked, _) => Err(Flaw::Revoked),
        (Standing::ClientEnded, _) | (_, None) => Err(Flaw::ClientEnded(claims.client_id)),
        (Standing::Good, Some(client)) => {
            let held =
                claims.scope.split(' ').filter(|name| scopes::is_allowed(&engine.registry, client, name));
            claims.scope = held.collect::<Vec<_>>().join(" ");
            Ok(GoodToken { claims, client: client.clone() })
        }
    }
}
