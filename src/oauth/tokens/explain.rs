//! Finds the one cause for which a token is invalid: a removal, a revocation, an emergency stop, or the config.
//!
//! Validation learns only that a token, its client or its user is out of service. The queries here run after that, so
//! a valid token costs none of them. If several causes hold, a permanent one comes first.

use super::{
    InvalidReason,
    record::{TokenRecord, client_of_rowless_token, epoch_in, find_record, missing_plugin, refresh_expiry},
};
use crate::{
    crypto::unverified_claims,
    identity::password_has_changed,
    model::{ObjectKind, RefusalCause, RevocationNote, Timestamp, TokenKind, describe_emergency_stop},
    oauth::{Engine, claims::user_access},
    store::{RecordBinding, RevocationStatus, StoreError, StoredGrant, StoredOwner},
};

type Explanation = Result<Option<RefusalCause>, StoreError>;

/// Which causes a search looks for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Causes {
    /// A revocation or a removal.
    Permanent,
    /// An emergency stop, a grant that is switched off, or the config.
    Reversible,
}

/// Replaces a general reason with the cause that holds. It keeps the general one if that cause has just ended.
pub async fn explain(
    engine: &Engine,
    token: &str,
    reason: InvalidReason,
    now: Timestamp,
) -> Result<InvalidReason, StoreError> {
    if !reason.is_general() {
        return Ok(reason);
    }
    let cause = match find_record(engine, token).await? {
        Ok(record) => find_cause(engine, &record, now).await?,
        // The token is a JWT without a row, whose signature is correct and whose epoch no client has.
        Err(InvalidReason::ClientEnded(client_id)) => {
            Some(why_epoch_is_unknown(engine, &client_id, token).await?.into())
        }
        Err(_) => None,
    };
    Ok(cause.map_or(reason, |cause| InvalidReason::Caused(Box::new(cause))))
}

async fn find_cause(engine: &Engine, record: &TokenRecord, now: Timestamp) -> Explanation {
    if let Some(cause) = why_ended(engine, record, Causes::Permanent, now).await? {
        return Ok(Some(cause));
    }
    if let Some(cause) = why_ancestor_ended(engine, record.grant.clone(), Causes::Permanent, now).await? {
        return Ok(Some(cause));
    }
    if let Some(reason) = why_used_or_expired(engine, record, now) {
        return Ok(Some(reason.into()));
    }
    if let Some(cause) = why_ended(engine, record, Causes::Reversible, now).await? {
        return Ok(Some(cause));
    }
    why_ancestor_ended(engine, record.grant.clone(), Causes::Reversible, now).await
}

/// The permanent causes that do not pass from a token to those that were derived from it.
fn why_used_or_expired(engine: &Engine, record: &TokenRecord, now: Timestamp) -> Option<InvalidReason> {
    if record.usage.is_some_and(|usage| usage.count >= usage.limit) {
        return Some(InvalidReason::UsedUp);
    }
    if record.consumed_at.is_some() {
        return Some(InvalidReason::Consumed);
    }
    let expiry = match (&record.grant, engine.registry.client_by_record_id(record.client.id)) {
        (Some(grant), Some(client)) if record.kind == TokenKind::Refresh => {
            refresh_expiry(engine, client, grant, record.claims.exp)
        }
        _ => record.claims.exp,
    };
    (expiry <= now).then_some(InvalidReason::Expired(expiry))
}

/// What has ended this token, apart from its use, its expiry and its ancestors.
async fn why_ended(engine: &Engine, record: &TokenRecord, causes: Causes, now: Timestamp) -> Explanation {
    if causes == Causes::Permanent && record.status == RevocationStatus::Revoked {
        return Ok(Some(describe_revocation(engine, record).await?.into()));
    }
    if let Some(cause) =
        why_client_ended(engine, record.client, &record.claims.client_id, causes, now).await?
    {
        return Ok(Some(cause));
    }
    match causes {
        Causes::Permanent => {
            let Some(user) = record.grant.as_ref().and_then(|grant| grant.user.as_ref()) else {
                return Ok(None);
            };
            let directory = engine.directory(now);
            let reason = directory.describe_removal_or_revocation(&user.sub, Some(user.epoch)).await?;
            Ok(reason.map(RefusalCause::from))
        }
        Causes::Reversible => why_grant_is_unusable(engine, record, now).await,
    }
}

async fn why_grant_is_unusable(engine: &Engine, record: &TokenRecord, now: Timestamp) -> Explanation {
    let Some(grant) = &record.grant else { return Ok(None) };
    if let Some(name) = missing_plugin(engine, grant) {
        return Ok(Some(InvalidReason::PluginEnded(name.clone()).into()));
    }
    let Some(binding) = &grant.user else { return Ok(None) };
    let directory = engine.directory(now);
    let Some(user) = directory.user_with_binding(binding).await? else {
        return directory.why_unusable(&binding.sub, Some(binding.epoch)).await;
    };
    if password_has_changed(&engine.registry, grant) {
        let reason = format!("user {user} has a new password since the token was issued");
        let decider = engine.registry.at_key(ObjectKind::User, user.sub(), "password");
        return Ok(Some(RefusalCause { reason, decider }));
    }
    if !grant.enabled {
        return Ok(Some(format!("user {user} has switched the token's grant off").into()));
    }
    let client = engine.registry.client_by_record_id(record.client.id);
    Ok(client.and_then(|client| user_access::exclusion_reason(client, &user)))
}

async fn describe_revocation(engine: &Engine, record: &TokenRecord) -> Result<String, StoreError> {
    const TOKEN: &str = "the token was revoked";
    let store = &engine.services.store;
    let (statement, note) = match (record.id, &record.grant) {
        (None, _) => (TOKEN, store.revocation_of_jti(&record.claims.jti).await?),
        (Some(id), Some(grant)) if !store.is_token_itself_revoked(id).await? => {
            ("the token's grant was revoked", store.revocation_of_grant(grant.id).await?)
        }
        (Some(id), _) => (TOKEN, store.revocation_of_token(id).await?),
    };
    Ok(RevocationNote::complete(statement, note.as_ref()))
}

/// `client_id` is the id that the client had when the token was issued.
async fn why_client_ended(
    engine: &Engine,
    client: RecordBinding,
    client_id: &str,
    causes: Causes,
    now: Timestamp,
) -> Explanation {
    let Some(owner) = engine.services.store.find_owner_by_id(client.id).await? else {
        return Ok(Some(describe_removal(engine, client_id).await?.into()));
    };
    let record = &owner.record;
    let client_id = record.declared.declaration.key().1;
    if record.retirement.is_some() {
        return Ok(Some(describe_removal(engine, client_id).await?.into()));
    }
    if record.epoch != client.epoch {
        return Ok(Some(describe_revocation_of_all(&owner).into()));
    }
    if causes == Causes::Permanent {
        return Ok(None);
    }
    // This replica's registry may not have the stop yet.
    if record.disabled {
        let stop = describe_emergency_stop(record.disabled_by.as_deref());
        return Ok(Some(format!("client {client_id:?} {stop}").into()));
    }
    Ok(engine.registry.client_by_record_id(client.id).and_then(|client| engine.disabled_cause(client, now)))
}

/// Why no client in the registry has the epoch of a JWT that was issued to `client_id`.
async fn why_epoch_is_unknown(engine: &Engine, client_id: &str, jwt: &str) -> Result<String, StoreError> {
    let claims = unverified_claims(jwt).unwrap_or_default();
    let issued_at = Timestamp(claims.get("iat").and_then(|iat| iat.as_i64()).unwrap_or_default());
    let epoch = claims.get("jti").and_then(|jti| epoch_in(jti.as_str()?));
    let store = &engine.services.store;
    let Some(owner) = store.find_owner_by_name(ObjectKind::Client, client_id).await? else {
        return describe_removal(engine, client_id).await;
    };
    if owner.record.retirement.is_none() && epoch == Some(owner.record.epoch) {
        return Ok(format!("this replica had not yet read the latest change to client {client_id:?}"));
    }
    let removal = store.find_removal(ObjectKind::Client, client_id).await?;
    let was_removed_since = removal.is_some_and(|removal| removal.at >= issued_at);
    if owner.record.retirement.is_some() || was_removed_since {
        return describe_removal(engine, client_id).await;
    }
    if owner.record.created_at > issued_at && owner.last_revocation.is_none() {
        return Ok(format!("the token was issued to an earlier client with the id {client_id:?}"));
    }
    Ok(describe_revocation_of_all(&owner))
}

async fn describe_removal(engine: &Engine, client_id: &str) -> Result<String, StoreError> {
    let Some(removal) = engine.services.store.find_removal(ObjectKind::Client, client_id).await? else {
        return Ok(format!("client {client_id:?} no longer exists"));
    };
    // A rename leaves the same tombstone as a deletion. Only a deletion also leaves a retired record, for a while.
    let owner = engine.services.store.find_owner_by_name(ObjectKind::Client, client_id).await?;
    let is_retired = owner.is_some_and(|owner| owner.record.retirement.is_some());
    if !removal.was_in_files && !is_retired {
        return Ok(format!(
            "client {client_id:?} was either renamed at {} and has lost its tokens since, or removed at that time",
            removal.at
        ));
    }
    let has_successor = engine.registry.client(client_id).is_some();
    let successor = if has_successor { ", and the client that has its id now is a new one" } else { "" };
    Ok(format!("client {client_id:?} {}{successor}", removal.describe()))
}

fn describe_revocation_of_all(StoredOwner { record, last_revocation }: &StoredOwner) -> String {
    let statement = format!("all tokens of client {:?} were revoked", record.declared.declaration.key().1);
    RevocationNote::complete(&statement, last_revocation.as_ref())
}

/// What has ended a token that this grant was derived from. It follows the chain that `lineage` checks.
async fn why_ancestor_ended(
    engine: &Engine,
    mut grant: Option<StoredGrant>,
    causes: Causes,
    now: Timestamp,
) -> Explanation {
    let derived = |cause: RefusalCause| RefusalCause {
        reason: format!("{}: {}", InvalidReason::AncestorInvalid, cause.reason),
        ..cause
    };
    while let Some(child) = grant {
        let Some(id) = child.parent_token else {
            return Ok(why_rowless_parent_ended(engine, &child, causes, now).await?.map(derived));
        };
        let Some(parent) = engine.services.store.find_token_by_id(id).await?.map(TokenRecord::from) else {
            return Ok(Some(derived("it has expired".to_owned().into())));
        };
        if let Some(cause) = why_ended(engine, &parent, causes, now).await? {
            return Ok(Some(derived(cause)));
        }
        grant = parent.grant;
    }
    Ok(None)
}

async fn why_rowless_parent_ended(
    engine: &Engine,
    child: &StoredGrant,
    causes: Causes,
    now: Timestamp,
) -> Explanation {
    if let Some(kid) = &child.terms.parent_kid
        && !engine.keys.published().any(|key| key.kid == *kid)
    {
        return Ok(Some(format!("its signing key {kid} is no longer published").into()));
    }
    let Some(jti) = &child.terms.parent_jti else { return Ok(None) };
    let store = &engine.services.store;
    let Some(client) = client_of_rowless_token(engine, jti).await? else {
        // The grant does not record the id of that client, so nothing more can be looked up.
        return Ok(Some("no client accepts it as its own any more".to_owned().into()));
    };
    if store.status_of_unstored_jwt(client, jti).await? == RevocationStatus::Revoked {
        let note = store.revocation_of_jti(jti).await?;
        return Ok(Some(RevocationNote::complete("the token was revoked", note.as_ref()).into()));
    }
    let Some(registered) = engine.registry.client_by_record_id(client.id) else { return Ok(None) };
    why_client_ended(engine, client, &registered.client_id, causes, now).await
}
