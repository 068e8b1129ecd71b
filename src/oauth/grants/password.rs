use async_trait::async_trait;

use super::{Grant, GrantRequest, Granted, Refresh, Ruling};
use crate::{
    model::{Terms, is_reserved_scope},
    oauth::{Code, Refusal, people},
};

/// RFC 6749 section 4.3.
pub struct Password;

#[async_trait]
impl Grant for Password {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let GrantRequest { engine, client, parameters, caller, now, .. } = *request;
        let (scopes, resources) = request.asked()?;
        if let Some(name) = scopes.iter().find(|name| is_reserved_scope(name)) {
            return Err(Refusal::new(
                Code::InvalidScope,
                format!("the scope '{name}' takes a login and the user's consent"),
            ));
        }
        let (username, password) = (parameters.require("username")?, parameters.require("password")?);
        let login = engine.directory(now).login_by_password(username, password, caller.ip).await?;
        // A role that the user gains later must not widen this grant.
        let held =
            scopes.iter().filter(|name| people::may_hold(engine, client, Some(&login.user), name, now));
        let terms = Terms {
            acr: login.acrs().next().cloned(),
            ..Terms::new(held.cloned().collect(), resources.clone(), login.auth_time)
        };
        Ok(Ruling::Issue(Granted::new(login.user, terms, Refresh::First).decision(scopes, resources)))
    }
}
