//! Decides whether a token is valid. Every endpoint and grant that accepts a token calls [`validate`].

use std::sync::Arc;

use super::{
    Confirmation, InvalidReason, ValidationResult,
    explain::explain,
    lineage::ancestors_are_valid,
    record::{TokenRecord, find_record, missing_plugin, refresh_expiry},
};
use crate::{
    identity::{User, password_has_changed},
    model::{AccessClaims, RefusalCause, Timestamp, TokenKind, grant_type},
    oauth::{
        Engine,
        claims::{scopes, user_access},
    },
    registry::RegisteredClient,
    store::{Account, LiveToken, RecordBinding, RevocationStatus, StoredGrant, TokenId, TokenUsage},
};

/// A token that has passed validation, with its client and user under the current config.
pub struct ValidToken {
    pub kind: TokenKind,
    /// The token's claims, with only the scopes that its client and user may still have.
    pub claims: AccessClaims,
    pub client: Arc<RegisteredClient>,
    pub user: Option<User>,
    /// Every token of a user has a grant.
    pub grant: Option<StoredGrant>,
    /// `None` for a token that has no row.
    pub id: Option<TokenId>,
    /// The id of the key that signed a token without a row.
    pub kid: Option<String>,
    /// Whether this code or refresh token was used before. Only [`TokenUse::Exchange`] accepts such a token.
    pub is_consumed: bool,
    pub usage: Option<TokenUsage>,
}

impl ValidToken {
    /// Accepts a sender-constrained token only if the request proved possession of its key (RFC 9449 section 7.1).
    pub fn check_confirmation(self, proven: Option<Confirmation<'_>>) -> Result<Self, InvalidReason> {
        match Confirmation::of(&self.claims) {
            Some(required) if Some(required) != proven => Err(InvalidReason::SenderConstrained),
            _ => Ok(self),
        }
    }

    /// The user's name. It is withheld for a pairwise subject, because the client could use it to link the user.
    pub fn username(&self) -> Option<&str> {
        let is_pairwise = self.grant.as_ref().is_some_and(|grant| grant.terms.pairwise_sub.is_some());
        if is_pairwise { None } else { Some(&self.user.as_ref()?.username) }
    }

    /// The user's `sub`, as the client sees it.
    pub fn user_sub(&self) -> Option<&str> {
        let pairwise = self.grant.as_ref().and_then(|grant| grant.terms.pairwise_sub.as_deref());
        pairwise.or(self.user.as_ref().map(User::sub))
    }
}

/// What the token is presented for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TokenUse {
    Access,
    /// An access token or a refresh token.
    AccessOrRefresh,
    /// A token of this kind, to exchange for new tokens. A consumed token passes, because only the write that
    /// consumes it can tell a retry from a replay.
    Exchange(TokenKind),
}

/// Validates a token. It queries the database every time, so that a revocation applies on every replica at once.
///
/// It does not check the key of a sender-constrained token ([`ValidToken::check_confirmation`]), and it counts no use
/// ([`count_use`]).
pub async fn validate(
    engine: &Engine,
    token: &str,
    purpose: TokenUse,
    now: Timestamp,
) -> ValidationResult<ValidToken> {
    let reason = match validate_under(engine, token, purpose, now).await? {
        Ok(valid) => return Ok(Ok(valid)),
        Err(reason) => reason,
    };
    // Another replica may have stored the client, and issued this token, a moment ago.
    if let InvalidReason::ClientEnded(client_id) = &reason
        && engine.registry.client(client_id).is_none()
        && let Some(newest) = engine.services.catch_up.wait_for_next_read().await
        && newest.registry.client(client_id).is_some()
    {
        return match Box::pin(validate_under(&newest, token, purpose, now)).await? {
            Ok(valid) => Ok(Ok(valid)),
            Err(reason) => Box::pin(explain(&newest, token, reason, now)).await.map(Err),
        };
    }
    Box::pin(explain(engine, token, reason, now)).await.map(Err)
}

/// Validates a token under this engine only, without waiting for a newer one.
async fn validate_under(
    engine: &Engine,
    token: &str,
    purpose: TokenUse,
    now: Timestamp,
) -> ValidationResult<ValidToken> {
    let record = match find_record(engine, token).await? {
        Ok(record) => record,
        Err(reason) => return Ok(Err(reason)),
    };
    let user = match record.grant.as_ref().and_then(|grant| grant.user.as_ref()) {
        Some(user) => engine.directory(now).user_with_binding(user).await?,
        None => None,
    };
    if let Some(grant) = &record.grant
        && !ancestors_are_valid(engine, grant, user.as_ref(), now).await?
    {
        return Ok(Err(InvalidReason::AncestorInvalid));
    }
    Ok(check_record(engine, record, user, purpose, now))
}

/// Counts one use of a token, after every other check has passed. Returns the usage including this use, if the token
/// has a usage limit.
pub async fn count_use(
    engine: &Engine,
    token: &ValidToken,
    now: Timestamp,
) -> ValidationResult<Option<TokenUsage>> {
    let store = &engine.services.store;
    if let Some(id) = token.id
        && token.user.is_some()
    {
        store.buffer_token_use(id, now);
    }
    let Some((id, usage)) = token.id.zip(token.usage) else { return Ok(Ok(None)) };
    Ok(store
        .consume_token_use(id)
        .await?
        .map(|count| Some(TokenUsage { count, ..usage }))
        .ok_or(InvalidReason::UsedUp))
}

/// The scopes that an unrevoked stored token would have under an engine that is only planned, or `None` if the token
/// would be invalid. `account` is the account of its user, if there is one. Ancestors are not checked.
pub fn scopes_under_plan(
    engine: &Engine,
    client: RecordBinding,
    token: &LiveToken,
    grant: Option<&StoredGrant>,
    account: Option<&Account>,
    now: Timestamp,
) -> Option<Vec<String>> {
    let owner = engine.registry.client_by_record_id(client.id).filter(|owner| owner.binding == client)?;
    let user = grant.and_then(|grant| engine.directory(now).user_as_declared(grant.user.as_ref()?, account));
    let record = TokenRecord {
        kind: token.kind,
        claims: token.claims.clone(),
        client,
        id: Some(token.id),
        kid: None,
        grant: grant.cloned(),
        consumed_at: None,
        usage: token.usage,
        status: RevocationStatus::Active,
    };
    let valid = check_record(engine, record, user, TokenUse::AccessOrRefresh, now).ok()?;
    let is_usable = token.kind != TokenKind::Refresh || owner.grant_types.contains(grant_type::REFRESH_TOKEN);
    is_usable.then(|| scopes::split(&valid.claims.scope))
}

/// The checks that need no query, so that a plan can run them too.
fn check_record(
    engine: &Engine,
    record: TokenRecord,
    user: Option<User>,
    purpose: TokenUse,
    now: Timestamp,
) -> Result<ValidToken, InvalidReason> {
    let client = check_status(engine, &record, purpose, now)?;
    let TokenRecord { kind, mut claims, id, kid, grant, consumed_at, usage, .. } = record;
    if Confirmation::is_unsupported(&claims) {
        return Err(InvalidReason::UnknownConfirmation);
    }

    if let Some(grant) = &grant {
        if let Some(name) = missing_plugin(engine, grant) {
            return Err(InvalidReason::PluginEnded(name.clone()));
        }
        if let Some(binding) = &grant.user
            && user.is_none()
        {
            return Err(InvalidReason::UserEnded(binding.sub.clone()));
        }
        if password_has_changed(&engine.registry, grant) {
            return Err(InvalidReason::PasswordChanged);
        }
    }
    if let Some(user) = &user {
        if kind == TokenKind::Refresh && user.must_reauthenticate(now) {
            let reason =
                format!("user {user} must sign in again, by their provider's `reauthenticate_after`");
            let cause = RefusalCause::decided_by(reason, user.provider.at_key("reauthenticate_after"));
            return Err(InvalidReason::Caused(Box::new(cause)));
        }
        if let Some(cause) = user_access::exclusion_reason(client, user) {
            return Err(InvalidReason::Caused(Box::new(cause)));
        }
    }

    // The token is valid. Its claims are brought in line with the current config.
    if kind == TokenKind::Refresh
        && purpose == TokenUse::AccessOrRefresh
        && let Some(grant) = &grant
    {
        claims.exp = refresh_expiry(engine, client, grant, claims.exp);
    }
    // The admin API can change a client's id, and the old id may now belong to another client.
    if claims.client_id != client.client_id {
        if user.is_none() && claims.sub == claims.client_id {
            claims.sub.clone_from(&client.client_id);
        }
        claims.client_id.clone_from(&client.client_id);
    }
    claims.scope =
        user_access::permitted_scopes(engine, client, user.as_ref(), claims.scope.split(' '), now).join(" ");

    Ok(ValidToken {
        kind,
        claims,
        client: client.clone(),
        user,
        grant,
        id,
        kid,
        is_consumed: consumed_at.is_some(),
        usage,
    })
}

/// Checks the token's kind, revocation, usage, client and expiry, and returns its client.
fn check_status<'e>(
    engine: &'e Engine,
    record: &TokenRecord,
    purpose: TokenUse,
    now: Timestamp,
) -> Result<&'e Arc<RegisteredClient>, InvalidReason> {
    let is_right_kind = match purpose {
        TokenUse::Access => record.kind == TokenKind::Access,
        TokenUse::AccessOrRefresh => matches!(record.kind, TokenKind::Access | TokenKind::Refresh),
        TokenUse::Exchange(kind) => record.kind == kind,
    };
    if !is_right_kind {
        return Err(InvalidReason::WrongKind(record.kind));
    }
    if record.status == RevocationStatus::Revoked {
        return Err(InvalidReason::Revoked);
    }
    if record.grant.as_ref().is_some_and(|grant| !grant.enabled) {
        return Err(InvalidReason::Disabled);
    }
    if record.usage.is_some_and(|usage| usage.count >= usage.limit) {
        return Err(InvalidReason::UsedUp);
    }

    let client = match (record.status, engine.registry.client_by_record_id(record.client.id)) {
        (RevocationStatus::Active, Some(client)) if engine.disabled_reason(client, now).is_none() => client,
        _ => return Err(InvalidReason::ClientEnded(record.claims.client_id.clone())),
    };

    if record.consumed_at.is_some() {
        match purpose {
            // RFC 6749 section 4.1.2: a second use of a code revokes its tokens, even after the code has expired.
            TokenUse::Exchange(TokenKind::Code) => return Ok(client),
            // A consumed refresh token passes only until it expires.
            TokenUse::Exchange(TokenKind::Refresh) => {}
            _ => return Err(InvalidReason::Consumed),
        }
    }

    let expiry = match &record.grant {
        Some(grant) if record.kind == TokenKind::Refresh => {
            refresh_expiry(engine, client, grant, record.claims.exp)
        }
        _ => record.claims.exp,
    };
    if expiry <= now {
        return Err(InvalidReason::Expired(expiry));
    }
    Ok(client)
}
