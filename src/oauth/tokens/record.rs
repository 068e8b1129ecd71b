//! Finds what this server knows about a token. `validate` decides whether the token is valid.
//!
//! A JWT that belongs to no grant has no row: it is recognised by its signature. Every other token is found by its
//! digest.

use super::{InvalidReason, ValidationResult};
use crate::{
    crypto::Sha256,
    model::{AccessClaims, Client, Epoch, Timestamp, TokenKind, is_reserved_scope, random},
    oauth::Engine,
    store::{RecordBinding, RevocationStatus, StoreError, StoredGrant, StoredToken, TokenId, TokenUsage},
};

/// A token that this server issued. It may have expired or been revoked.
pub struct TokenRecord {
    pub kind: TokenKind,
    pub claims: AccessClaims,
    pub client: RecordBinding,
    /// `None` for a token that has no row.
    pub id: Option<TokenId>,
    /// The id of the key that signed a token without a row.
    pub kid: Option<String>,
    pub grant: Option<StoredGrant>,
    pub consumed_at: Option<Timestamp>,
    pub usage: Option<TokenUsage>,
    pub status: RevocationStatus,
}

impl From<StoredToken> for TokenRecord {
    fn from(row: StoredToken) -> Self {
        Self {
            kind: row.kind,
            claims: row.claims,
            client: row.client,
            id: Some(row.id),
            kid: None,
            grant: row.grant,
            consumed_at: row.spent_at,
            usage: row.usage,
            status: row.status,
        }
    }
}

/// Makes the `jti` for a token without a row. It contains the client's epoch, which identifies the client. No other
/// `jti` has a dot.
pub fn rowless_jti(epoch: Epoch) -> String {
    format!("{:016x}.{}", epoch.0, random::id())
}

/// The epoch in the `jti` of a token without a row.
pub(super) fn epoch_in(jti: &str) -> Option<Epoch> {
    u64::from_str_radix(jti.split_once('.')?.0, 16).ok().map(|bits| Epoch(bits.cast_signed()))
}

/// Finds the client whose epoch is in this `jti`.
pub async fn client_of_rowless_token(
    engine: &Engine,
    jti: &str,
) -> Result<Option<RecordBinding>, StoreError> {
    let Some(epoch) = epoch_in(jti) else { return Ok(None) };
    match engine.registry.client_by_epoch(epoch) {
        Some(client) => Ok(Some(client.binding)),
        None => engine.services.store.find_client_by_former_epoch(epoch).await,
    }
}

/// Finds a token by its signature or its digest.
pub async fn find_record(engine: &Engine, token: &str) -> ValidationResult<TokenRecord> {
    let store = &engine.services.store;
    let key = match engine.keys.find_key_for_token(token) {
        Ok(key) => key,
        Err(kid) => return Ok(Err(InvalidReason::KeyRevoked(kid))),
    };

    if let Some(key) = key
        && let Some(mut claims) = key.verify::<AccessClaims>(token)
        && epoch_in(&claims.jti).is_some()
    {
        let Some(client) = client_of_rowless_token(engine, &claims.jti).await? else {
            return Ok(Err(InvalidReason::ClientEnded(claims.client_id)));
        };
        // A key without its private half is another server's. Its tokens must not give access to Grantry's own APIs.
        if !key.can_sign() {
            claims.scope =
                claims.scope.split(' ').filter(|name| !is_reserved_scope(name)).collect::<Vec<_>>().join(" ");
        }
        let status = store.status_of_unstored_jwt(client, &claims.jti).await?;
        return Ok(Ok(TokenRecord {
            kind: TokenKind::Access,
            claims,
            client,
            id: None,
            kid: Some(key.kid.clone()),
            grant: None,
            consumed_at: None,
            usage: None,
            status,
        }));
    }

    let vault = &engine.services.vault;
    let stored = match store.find_token(vault.token_digest(token)).await? {
        Some(issued_here) => Some(issued_here),
        // An import may have included only the token's SHA-256, which gives the row another digest.
        None => store.find_token(vault.imported_token_digest(Sha256::of(token))).await?,
    };
    Ok(stored.ok_or(InvalidReason::Unknown).map(TokenRecord::from))
}

/// The name of the plugin that created this grant, if the config no longer has that plugin.
pub(super) fn missing_plugin<'g>(engine: &Engine, grant: &'g StoredGrant) -> Option<&'g String> {
    grant.terms.plugin.as_ref().filter(|name| !engine.registry.has_grant_plugin(name))
}

/// When a refresh token expires. The current lifetime and idle limit also apply to tokens that were issued earlier.
pub fn refresh_expiry(
    engine: &Engine,
    client: &Client,
    grant: &StoredGrant,
    as_issued: Timestamp,
) -> Timestamp {
    let overrides = &client.tokens;
    let defaults = &engine.settings().tokens;
    let end =
        as_issued.min(grant.created_at + overrides.refresh_lifetime.unwrap_or(defaults.refresh_lifetime));
    overrides.refresh_idle.or(defaults.refresh_idle).map_or(end, |idle| end.min(grant.renewed_at + idle))
}
