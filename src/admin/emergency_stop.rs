//! The emergency stop: disabling a client or user, and revoking all of its tokens. The commands and the APIs
//! share it.

use super::AdminResult;
use crate::{
    identity::readable_name_of_user, oauth::Services, registry::Registry, store::StopTarget, telemetry::Actor,
};

/// What to do to the target.
#[derive(Clone, Copy)]
pub enum EmergencyAction {
    Disable,
    Enable,
    /// Revokes every token. For a user, it also ends the sessions and approvals.
    RevokeTokens,
}

/// Carries out `action`, and stores its audit event in the same transaction. `registry` supplies a user's name for that
/// event.
pub async fn apply(
    Services { store, clock, .. }: &Services,
    registry: &Registry,
    action: EmergencyAction,
    target: &StopTarget,
    by: &Actor,
) -> AdminResult<()> {
    let (kind, name) = match target {
        StopTarget::Client(id) => ("client", id.as_str()),
        StopTarget::User(sub) => ("user", sub.as_str()),
        StopTarget::All => ("everybody", "*"),
    };
    let username = match target {
        StopTarget::User(sub) => Some(readable_name_of_user(registry, store, sub).await?),
        StopTarget::Client(_) | StopTarget::All => None,
    };
    let audited_store = |event_name: String, detail: &str| {
        let mut event = by.event(event_name, name, clock.now()).detail(detail);
        if let Some(username) = &username {
            event = event.about_user(name, username);
        }
        store.with_audit_events([event])
    };
    match action {
        EmergencyAction::Disable => {
            audited_store(format!("{kind}.disable"), "").set_disabled(target, true).await?
        }
        EmergencyAction::Enable => {
            audited_store(format!("{kind}.enable"), "").set_disabled(target, false).await?
        }
        EmergencyAction::RevokeTokens => {
            audited_store("tokens.revoke".into(), kind).renew_epochs(target).await?
        }
    }
    Ok(())
}

/// Unlinks a user from their identity at the provider, so that another identity can sign in as this user. The
/// user's tokens, sessions and approvals are revoked.
pub async fn unlink(Services { store, clock, .. }: &Services, sub: &str, by: &Actor) -> AdminResult<()> {
    let registry = Registry::from_changes(store.read_registry().await?);
    let username = readable_name_of_user(&registry, store, sub).await?;
    let event = by.event("user.unlink", sub, clock.now()).about_user(sub, &username);
    Ok(store.with_audit_events([event]).unlink_account(sub.to_owned()).await?)
}
