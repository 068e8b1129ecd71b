//! The one place that says whether a token is good.

use std::sync::Arc;

use super::{
    Confirmation, InvalidReason, ValidationResult,
    lineage::ancestors_are_valid,
    record::{TokenRecord, find_record, missing_plugin},
};
use crate::{
    identity::{User, password_has_changed},
    model::{AccessClaims, Client, Timestamp, TokenKind, grant_type},
    oauth::{
        Engine,
        claims::{scopes, user_access},
    },
    registry::RegisteredClient,
    store::{Account, LiveToken, RecordBinding, RevocationStatus, StoredGrant, TokenId, TokenUsage},
};

pub struct ValidToken {
    pub kind: TokenKind,
    /// With only the scopes that its client and user may still have.
    pub claims: AccessClaims,
    pub client: Arc<RegisteredClient>,
    pub user: Option<User>,
    /// Every user's token has one.
    pub grant: Option<StoredGrant>,
    /// `None` for a token that has no row.
    pub id: Option<TokenId>,
    /// The key that alone vouches for such a token.
    pub kid: Option<String>,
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

    /// Not that of a user whom its client must not recognise elsewhere.
    pub fn username(&self) -> Option<&str> {
        let is_pairwise = self.grant.as_ref().is_some_and(|grant| grant.terms.pairwise_sub.is_some());
        self.user.as_ref().filter(|_| !is_pairwise).map(|user| user.username.as_str())
    }

    /// Its user, as its client knows them.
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
    Introspection,
    /// One that is spent passes here: the write that spends it tells a retry from a replay.
    Exchange(TokenKind),
}

/// Asks the database every time, so that a revocation holds on every replica at once.
pub async fn validate(
    engine: &Engine,
    token: &str,
    purpose: TokenUse,
    now: Timestamp,
) -> ValidationResult<ValidToken> {
    let verdict = validate_under(engine, token, purpose, now).await?;
    let client_id = match &verdict {
        Err(InvalidReason::ClientEnded(id)) if engine.registry.client(id).is_none() => id,
        _ => return Ok(verdict),
    };
    // Another replica may have stored the client, and issued this token, a moment ago.
    match engine.services.catch_up.newest_engine().await {
        Some(newest) if newest.registry.client(client_id).is_some() => {
            Box::pin(validate_under(&newest, token, purpose, now)).await
        }
        _ => Ok(verdict),
    }
}

async fn validate_under(
    engine: &Engine,
    token: &str,
    purpose: TokenUse,
    now: Timestamp,
) -> ValidationResult<ValidToken> {
    let known = match find_record(engine, token).await? {
        Ok(known) => known,
        Err(flaw) => return Ok(Err(flaw)),
    };
    let user = match known.grant.as_ref().and_then(|grant| grant.user.as_ref()) {
        Some(user) => engine.directory(now).user(user).await?,
        None => None,
    };
    if let Some(grant) = &known.grant
        && !ancestors_are_valid(engine, grant, user.as_ref(), now).await?
    {
        return Ok(Err(InvalidReason::AncestorInvalid));
    }
    Ok(check_record(engine, known, user, purpose, now))
}

/// The second step, for a validation that has succeeded in every other way. It gives the count with this use.
pub async fn count_use(
    engine: &Engine,
    token: &ValidToken,
    now: Timestamp,
) -> ValidationResult<Option<TokenUsage>> {
    let store = &engine.services.store;
    if let Some(id) = token.id.filter(|_| token.user.is_some()) {
        store.buffer_token_use(id, now);
    }
    let Some((id, usage)) = token.id.zip(token.usage) else { return Ok(Ok(None)) };
    Ok(store
        .consume_token_use(id)
        .await?
        .map(|count| Some(TokenUsage { count, ..usage }))
        .ok_or(InvalidReason::UsedUp))
}

/// The scopes that a stored token which is not revoked would be good for under this engine, which may be one
/// that is only planned. `account` is its user's, if they have one. Its ancestors are not looked at.
pub fn scopes_under_plan(
    engine: &Engine,
    client: RecordBinding,
    token: &LiveToken,
    grant: Option<&StoredGrant>,
    account: Option<&Account>,
    now: Timestamp,
) -> Option<Vec<String>> {
    let owner = engine.registry.client_by_id(client.id).filter(|own| own.binding == client)?;
    let user = grant.and_then(|grant| engine.directory(now).user_as_declared(grant.user.as_ref()?, account));
    let (kind, claims, grant, standing) =
        (token.kind, token.claims.clone(), grant.cloned(), RevocationStatus::Active);
    let known = TokenRecord {
        kind,
        claims,
        client,
        id: Some(token.id),
        kid: None,
        grant,
        consumed_at: None,
        usage: token.usage,
        status: standing,
    };
    let good = check_record(engine, known, user, TokenUse::Introspection, now).ok()?;
    let is_usable = kind != TokenKind::Refresh || owner.grant_types.contains(grant_type::REFRESH_TOKEN);
    is_usable.then(|| scopes::split(&good.claims.scope))
}

fn check_record(
    engine: &Engine,
    known: TokenRecord,
    user: Option<User>,
    purpose: TokenUse,
    now: Timestamp,
) -> Result<ValidToken, InvalidReason> {
    let client = check_status(engine, &known, purpose, now)?;
    let TokenRecord { kind, mut claims, id, kid, grant, consumed_at: spent_at, usage, .. } = known;
    if Confirmation::is_unsupported(&claims) {
        return Err(InvalidReason::UnknownConfirmation);
    }
    if let Some(name) = grant.as_ref().and_then(|grant| missing_plugin(engine, grant)) {
        return Err(InvalidReason::PluginEnded(name.clone()));
    }
    if let Some(ended) = grant.as_ref().and_then(|grant| grant.user.as_ref()).filter(|_| user.is_none()) {
        return Err(InvalidReason::UserEnded(ended.sub.clone()));
    }
    if grant.as_ref().is_some_and(|grant| password_has_changed(&engine.registry, grant)) {
        return Err(InvalidReason::PasswordChanged);
    }
    if let Some(user) =
        user.as_ref().filter(|user| kind == TokenKind::Refresh && user.must_reauthenticate(now))
    {
        return Err(InvalidReason::LoginTooOld(user.sub().to_owned()));
    }
    if let Some(reason) = user.as_ref().and_then(|user| user_access::exclusion_reason(client, user)) {
        return Err(InvalidReason::Excluded(reason));
    }
    if let Some(grant) =
        grant.as_ref().filter(|_| kind == TokenKind::Refresh && purpose == TokenUse::Introspection)
    {
        claims.exp = refresh_expiry(engine, client, grant, claims.exp);
    }
    // The admin API can change a client's id, and the old one may be somebody else's by now.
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
        is_consumed: spent_at.is_some(),
        usage,
    })
}

fn check_status<'e>(
    engine: &'e Engine,
    known: &TokenRecord,
    purpose: TokenUse,
    now: Timestamp,
) -> Result<&'e Arc<RegisteredClient>, InvalidReason> {
    let fits = match purpose {
        TokenUse::Access => known.kind == TokenKind::Access,
        TokenUse::Introspection => matches!(known.kind, TokenKind::Access | TokenKind::Refresh),
        TokenUse::Exchange(kind) => known.kind == kind,
    };
    let client = engine
        .registry
        .client_by_id(known.client.id)
        .filter(|client| engine.disabled_reason(client, now).is_none());
    let client = match (known.status, client) {
        _ if !fits => return Err(InvalidReason::WrongKind(known.kind)),
        (RevocationStatus::Revoked, _) => return Err(InvalidReason::Revoked),
        _ if known.grant.as_ref().is_some_and(|grant| !grant.enabled) => return Err(InvalidReason::Disabled),
        _ if known.usage.is_some_and(|usage| usage.count >= usage.limit) => {
            return Err(InvalidReason::UsedUp);
        }
        (RevocationStatus::ClientInvalid, _) | (_, None) => {
            return Err(InvalidReason::ClientEnded(known.claims.client_id.clone()));
        }
        (RevocationStatus::Active, Some(client)) => client,
    };
    let refreshed = known.grant.as_ref().filter(|_| known.kind == TokenKind::Refresh);
    match (
        known.consumed_at,
        refreshed.map_or(known.claims.exp, |grant| refresh_expiry(engine, client, grant, known.claims.exp)),
    ) {
        // However late it comes, a second use of a code must end what the first one gave.
        (Some(_), _) if purpose == TokenUse::Exchange(TokenKind::Code) => Ok(client),
        (Some(_), _) if purpose != TokenUse::Exchange(TokenKind::Refresh) => Err(InvalidReason::Consumed),
        (_, expiry) if expiry <= now => Err(InvalidReason::Expired(expiry)),
        _ => Ok(client),
    }
}

/// Today's limits also hold for the refresh tokens that are out already.
pub fn refresh_expiry(
    engine: &Engine,
    client: &Client,
    grant: &StoredGrant,
    as_issued: Timestamp,
) -> Timestamp {
    let (own, defaults) = (&client.tokens, &engine.settings().tokens);
    let end = as_issued.min(grant.created_at + own.refresh_lifetime.unwrap_or(defaults.refresh_lifetime));
    own.refresh_idle.or(defaults.refresh_idle).map_or(end, |idle| end.min(grant.renewed_at + idle))
}
