//! The emergency stop, for the commands and the APIs alike.

use super::Result;
use crate::{oauth::Services, store::StopTarget, telemetry::Actor};

#[derive(Clone, Copy)]
pub enum EmergencyAction {
    Disable,
    Enable,
    /// With a user's tokens, their logins and approvals.
    RevokeTokens,
}

pub async fn apply(
    Services { store, clock, .. }: &Services,
    stop: EmergencyAction,
    holders: &StopTarget,
    by: &Actor,
) -> Result<()> {
    let (kind, name) = match holders {
        StopTarget::Client(id) => ("client", id.as_str()),
        StopTarget::User(sub) => ("user", sub.as_str()),
        StopTarget::All => ("everybody", "*"),
    };
    let recording = |action: String, detail: &str| {
        store.with_audit_events([by.event(action, name, clock.now()).detail(detail)])
    };
    match stop {
        EmergencyAction::Disable => {
            recording(format!("{kind}.disable"), "").set_disabled(holders, true).await?
        }
        EmergencyAction::Enable => {
            recording(format!("{kind}.enable"), "").set_disabled(holders, false).await?
        }
        EmergencyAction::RevokeTokens => {
            recording("tokens.revoke".into(), kind).renew_epochs(holders).await?
        }
    }
    Ok(())
}

/// Lets another person at the provider sign in as this user. What the user holds ends, as by `RevokeTokens`.
pub async fn unlink(Services { store, clock, .. }: &Services, sub: &str, by: &Actor) -> Result<()> {
    let event = by.event("user.unlink", sub, clock.now());
    Ok(store.with_audit_events([event]).unlink_account(sub.to_owned()).await?)
}
