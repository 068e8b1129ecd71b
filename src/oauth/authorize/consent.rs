//! Whether a user must be asked, and what follows from their answer.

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
            let (store, user, client) = (&engine.services.store, &login.user.binding, self.client.binding);
            // What was declined now is no longer approved, whether or not this answer is remembered.
            let before = store.approved_scopes(user, client, now).await?;
            if remember
                || before.as_ref().is_some_and(|before| declined.iter().any(|name| before.contains(name)))
            {
                let kept = before.into_iter().flatten().filter(|name| !declined.contains(name));
                store
                    .approve(
                        user,
                        client,
                        &kept.chain(granted.iter().filter(|_| remember).cloned()).collect(),
                        now,
                    )
                    .await?;
            }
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

    pub fn deny(&self) -> Rejection {
        self.redirect.reject(Refusal::new(Code::AccessDenied, "the user denied the request"))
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
        let whitelist = engine.registry.whitelist(&self.client.client_id);
        let is_whitelisted = |name: &String| {
            let base = engine.registry.scope(name).map_or(name, |scope| &scope.name);
            !is_reserved_scope(name)
                && whitelist.is_some_and(|entry| {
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
