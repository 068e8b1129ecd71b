//! Whether a user must be asked, and what follows from their answer.

use std::collections::BTreeSet;

use super::{Authorization, Rejection};
use crate::{
    identity::Login,
    model::{OPENID, Timestamp, is_reserved_scope},
    oauth::{Caller, Code, Engine, Refusal, issue::Mint, people},
};

pub enum Step {
    /// Holds the scopes to ask about.
    Consent(Vec<String>),
    /// Holds the URL with the response.
    Done(String),
}

impl Authorization {
    /// For a login that this request accepts.
    pub async fn next_step(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        now: Timestamp,
    ) -> Result<Step, Rejection> {
        let step = async {
            let scopes = self.grantable_scopes(engine, login, now)?;
            if !self.prompt.consent && self.is_consented(engine, login, &scopes, now).await? {
                return self
                    .respond(Mint { engine, client: &self.client, caller, now }, login, scopes)
                    .await
                    .map(Step::Done);
            }
            match self.prompt.none {
                true => Err(Refusal::new(Code::ConsentRequired, "the user has not approved this request")),
                false => Ok(Step::Consent(scopes)),
            }
        };
        step.await.map_err(|refusal| self.redirect.reject(refusal))
    }

    /// The user allowed the scopes in `ticked`. Returns the URL with the response.
    pub async fn allow(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        ticked: &[&str],
        remember: bool,
    ) -> Result<String, Rejection> {
        let now = engine.services.clock.now();
        let response = async {
            let scopes = self.grantable_scopes(engine, login, now)?;
            let (granted, declined): (Vec<_>, Vec<_>) =
                scopes.into_iter().partition(|name| name == OPENID || ticked.contains(&name.as_str()));
            if granted.is_empty() && !declined.is_empty() {
                return Err(self.withdraw(engine, login, now).await);
            }
            self.amend_approval(engine, login, remember.then_some(&granted[..]), &declined, now).await?;
            self.respond(Mint { engine, client: &self.client, caller, now }, login, granted).await
        };
        response.await.map_err(|refusal| self.redirect.reject(refusal))
    }

    pub fn scopes_to_ask(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<Vec<String>, Rejection> {
        self.grantable_scopes(engine, login, now).map_err(|refusal| self.redirect.reject(refusal))
    }

    pub async fn deny(&self, engine: &Engine, login: &Login, now: Timestamp) -> Rejection {
        self.redirect.reject(self.withdraw(engine, login, now).await)
    }

    async fn withdraw(&self, engine: &Engine, login: &Login, now: Timestamp) -> Refusal {
        let failure = self.amend_approval(engine, login, None, &self.asked.scopes, now).await.err();
        failure.unwrap_or_else(|| Refusal::new(Code::AccessDenied, "the user denied the request"))
    }

    /// What is declined now is no longer approved, whether or not the answer is to be remembered.
    async fn amend_approval(
        &self,
        engine: &Engine,
        login: &Login,
        remembered: Option<&[String]>,
        declined: &[String],
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let (store, user, client) = (&engine.services.store, &login.user.binding, self.client.binding);
        let before = store.approved_scopes(user, client, now).await?;
        let kept = before.iter().flatten().filter(|name| !declined.contains(name));
        let after: BTreeSet<_> = kept.chain(remembered.into_iter().flatten()).cloned().collect();
        match (remembered, before) {
            (None, None) => {}
            (None, Some(_)) if after.is_empty() => store.withdraw_approval(user, client).await?,
            _ => store.approve(user, client, &after, now).await?,
        }
        Ok(())
    }

    pub fn login_required(&self, description: &str) -> Rejection {
        self.redirect.reject(Refusal::new(Code::LoginRequired, description))
    }

    /// A scope that takes a role which the user lacks is left out (RFC 6749 section 3.3).
    fn grantable_scopes(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<Vec<String>, Refusal> {
        let denied =
            |reason| Refusal::new(Code::AccessDenied, "this user may not grant this request").because(reason);
        if let Some(reason) = people::exclusion(&self.client, &login.user) {
            return Err(denied(reason).decided_by(&self.client.origin));
        }
        let mut scopes = self.asked.scopes.clone();
        scopes.retain(|name| people::may_hold(engine, &self.client, Some(&login.user), name, now));
        if scopes.is_empty() && !self.asked.scopes.is_empty() {
            return Err(denied(format!(
                "user {:?} has none of the `roles` of {:?}",
                login.user.sub(),
                self.asked.scopes
            )));
        }
        Ok(scopes)
    }

    async fn is_consented(
        &self,
        engine: &Engine,
        login: &Login,
        scopes: &[String],
        now: Timestamp,
    ) -> Result<bool, Refusal> {
        // Any program that can open a URL can pose as a client on loopback (RFC 8252 section 8.6).
        if scopes.iter().any(|name| is_reserved_scope(name)) {
            return Ok(false);
        }
        let whitelist = engine.registry.whitelist(&self.client.client_id);
        let is_whitelisted = |name: &String| {
            let base = engine.registry.scope(name).map_or(name, |scope| &scope.name);
            whitelist.is_some_and(|entry| {
                entry.allowed_scopes.contains(name) || entry.allowed_scopes.contains(base)
            })
        };
        if whitelist.is_some() && scopes.iter().all(is_whitelisted) {
            return Ok(true);
        }
        // A user approves one value of a structured scope, never all of them.
        let (store, user, client) = (&engine.services.store, &login.user.binding, self.client.binding);
        let approved = store.approved_scopes(user, client, now).await?;
        let is_approved = approved.is_some_and(|approved| {
            scopes.iter().all(|name| approved.contains(name) || is_whitelisted(name))
        });
        if is_approved {
            store.note_approval_used(user, client, now).await?;
        }
        Ok(is_approved)
    }
}
