//! The resource owner password credentials grant.

use async_trait::async_trait;

use super::{GrantDraft, GrantHandler, GrantOutcome, GrantRequest, RefreshPolicy};
use crate::{
    identity::LoginStep,
    model::{GrantTerms, is_reserved_scope},
    oauth::{ErrorCode, Refusal, claims::user_access},
};

/// Issues tokens for a local user's name and password (RFC 6749 section 4.3).
pub struct PasswordGrant;

#[async_trait]
impl GrantHandler for PasswordGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, caller, now, .. } = *request;
        let (scopes, resources) = request.requested_scopes_and_resources()?;
        if let Some(name) = scopes.iter().find(|name| is_reserved_scope(name)) {
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                format!("the scope '{name}' needs a login in a browser and the user's consent"),
            ));
        }

        let username = parameters.require("username")?;
        let password = parameters.require("password")?;
        let login = match engine.directory(now).login_by_password(username, password, caller.ip).await? {
            LoginStep::Complete(login) => login,
            LoginStep::NeedsFactor(partial) => return Err(partial.into_factor_required_error().into()),
        };

        // A role that the user gains later must not widen this grant.
        let permitted = scopes.iter().filter(|name| {
            user_access::may_have_scope_without_consent(engine, client, Some(&login.user), name, now)
        });
        let terms = GrantTerms {
            acr: login.acrs().next().cloned(),
            ..GrantTerms::new(permitted.cloned().collect(), resources.clone(), login.auth_time)
        };
        Ok(GrantOutcome::Issue(
            GrantDraft::new(login.user, terms, RefreshPolicy::First).into_decision(scopes, resources),
        ))
    }
}
