//! Consent: decides whether the user must be asked, and handles their answer.

use std::collections::BTreeSet;

use super::{
    AuthorizationError, AuthorizationRequest, Recipient, ResponseDelivery, pushed_store,
    source::{RequestSource, ended_device_request, stale_request},
};
use crate::{
    identity::Login,
    model::{OPENID, Origin, Timestamp, is_reserved_scope},
    oauth::{Caller, Engine, ErrorCode, Refusal, USER_DENIED, claims::user_access},
    policy::redirect_destinations,
    store::{Approval, ApprovalId},
};

/// What happens after the user has signed in.
pub enum ConsentStep {
    /// Show the consent page for these scopes.
    Ask(Vec<String>),
    /// The user need not be asked.
    Skip(ApprovedScopes),
}

/// The scopes of a request that an approval or a whitelist entry grants.
pub struct ApprovedScopes {
    scopes: Vec<String>,
    approval: ApprovalId,
}

/// Whether the user's own approval declines the scope `name`. Declining a structured scope declines all of its values,
/// except those that the approval allows by name.
pub fn is_declined(engine: &Engine, approval: Option<&Approval>, name: &str) -> bool {
    let Some(approval) = approval else { return false };
    if approval.declined_scopes.contains(name) {
        return true;
    }
    approval.declined_scopes.contains(base_name(engine, name)) && !approval.scopes.contains(name)
}

/// For a value of a structured scope, such as `pay:100`, the declared scope `pay`. For any other scope, its own name.
fn base_name<'a>(engine: &'a Engine, name: &'a str) -> &'a str {
    engine.registry.scope(name).map_or(name, |scope| &scope.name)
}

impl AuthorizationRequest {
    /// Decides whether the user must be asked, which they need not be if an approval or a whitelist entry covers the
    /// request. The request must accept `login`.
    pub async fn consent_step(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<ConsentStep, AuthorizationError> {
        let reject = |refusal| self.reject_before_consent(refusal);
        let scopes = self.scopes_to_ask(engine, login, now)?;
        if !self.params.prompt.consent
            && let Some(approved) =
                self.approve_without_asking(engine, login, &scopes, now).await.map_err(reject)?
        {
            return Ok(ConsentStep::Skip(approved));
        }

        // OpenID Connect Core section 3.1.2.6.
        if self.params.prompt.none {
            return Err(reject(Refusal::new(
                ErrorCode::ConsentRequired,
                "the user has not approved this request",
            )));
        }
        Ok(ConsentStep::Ask(scopes))
    }

    /// Responds to a request that needs no consent page.
    pub async fn respond_without_asking(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        approved: ApprovedScopes,
    ) -> Result<ResponseDelivery, AuthorizationError> {
        self.consume_request(engine, engine.services.clock.now()).await?;
        self.respond(engine, login, caller, approved.scopes, Some(approved.approval))
            .await
            .map_err(|refusal| self.reject_before_consent(refusal))
    }

    /// The user's remembered answer for this client.
    pub async fn user_approval(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<Option<Approval>, Refusal> {
        Ok(engine.services.store.find_user_approval(&login.user.binding, self.client.binding, now).await?)
    }

    /// Responds after the user has allowed the scopes in `ticked`. With `remember`, the answer is stored as an
    /// approval.
    pub async fn allow(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        ticked: &[&str],
        remember: bool,
    ) -> Result<ResponseDelivery, AuthorizationError> {
        let now = engine.services.clock.now();
        let remember = remember && self.can_be_remembered();
        let (granted, declined): (Vec<_>, Vec<_>) = self
            .scopes_to_ask(engine, login, now)?
            .into_iter()
            // `openid` cannot be declined on its own.
            .partition(|name| name == OPENID || ticked.contains(&name.as_str()));
        // Declining every scope is a denial.
        if granted.is_empty() && !declined.is_empty() {
            return Err(self.deny(engine, login, now).await);
        }
        self.consume_request(engine, now).await?;

        let reject = |refusal| self.recipient.reject(refusal);
        let remembered = remember.then_some(granted.as_slice());
        let approval =
            self.update_approval(engine, login, remembered, &declined, now).await.map_err(reject)?;
        // An answer that is not remembered may leave an older approval, but the new grant is not based on it.
        let approval = if remember { approval } else { None };
        self.respond(engine, login, caller, granted, approval).await.map_err(reject)
    }

    /// The scopes to show on the consent page.
    pub fn scopes_to_ask(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<Vec<String>, AuthorizationError> {
        self.grantable_scopes(engine, login, now).map_err(|refusal| self.reject_before_consent(refusal))
    }

    /// Records that the user denied the request, and returns the error for the client.
    pub async fn deny(&self, engine: &Engine, login: &Login, now: Timestamp) -> AuthorizationError {
        if let Err(error) = self.consume_request(engine, now).await {
            return error;
        }
        let outcome = match &self.recipient {
            Recipient::Device(pending) => pending.deny(engine, now).await,
            Recipient::Redirect(_) => {
                self.update_approval(engine, login, None, &self.all_scopes(), now).await.map(drop)
            }
        };
        self.recipient
            .reject(outcome.err().unwrap_or_else(|| Refusal::new(ErrorCode::AccessDenied, USER_DENIED)))
    }

    /// Deletes a pushed or device request, so that it is answered only once.
    async fn consume_request(&self, engine: &Engine, now: Timestamp) -> Result<(), AuthorizationError> {
        let is_first = match (&self.recipient, &self.progress.source) {
            (Recipient::Device(pending), _) => pending.consume(engine, now).await,
            (_, RequestSource::Pushed(reference)) => {
                pushed_store::consume(engine, &self.client, reference, now).await
            }
            _ => Ok(true),
        };
        if is_first.map_err(AuthorizationError::Page)? {
            return Ok(());
        }
        Err(match &self.recipient {
            Recipient::Device(pending) => ended_device_request(engine, &pending.user_code, now).await,
            Recipient::Redirect(_) => stale_request(engine, &self.client, "the request was answered already"),
        })
    }

    /// The requested scopes, and the scopes that release individually requested claims.
    fn all_scopes(&self) -> Vec<String> {
        [&self.params.scopes[..], &self.params.claims.scopes].concat()
    }

    fn is_for_device(&self) -> bool {
        matches!(self.recipient, Recipient::Device(_))
    }

    /// Whether the user's answer may be stored as an approval.
    ///
    /// It is never stored for a device, because anybody can show a user a device's code (RFC 8628 section 5.4). For a
    /// self-registered client, the consent page can vouch only for the redirect destination, so the client must have
    /// just one.
    pub fn can_be_remembered(&self) -> bool {
        !self.is_for_device()
            && (self.client.origin != Origin::Registration || redirect_destinations(&self.client).len() == 1)
    }

    /// Stores an answer in the user's approval. `remembered` has the allowed scopes if the user asked to remember the
    /// answer. If they did not, the `declined` scopes are only removed from the approval.
    async fn update_approval(
        &self,
        engine: &Engine,
        login: &Login,
        remembered: Option<&[String]>,
        declined: &[String],
        now: Timestamp,
    ) -> Result<Option<ApprovalId>, Refusal> {
        if self.is_for_device() {
            return Ok(None);
        }

        let store = &engine.services.store;
        let user = &login.user.binding;
        let client = self.client.binding;
        let before = store.find_user_approval(user, client, now).await?;
        let is_declined_now =
            |name: &str| declined.iter().any(|other| other == name || other == base_name(engine, name));
        let kept = before.iter().flat_map(|approval| &approval.scopes).filter(|name| !is_declined_now(name));
        let after: BTreeSet<_> = kept.chain(remembered.into_iter().flatten()).cloned().collect();

        let mut declined_after =
            before.as_ref().map(|approval| approval.declined_scopes.clone()).unwrap_or_default();
        if let Some(allowed) = remembered {
            declined_after.retain(|name| !allowed.contains(name));
            declined_after.extend(declined.iter().cloned());
        }

        Ok(match (remembered, before) {
            (None, None) => None,
            (None, Some(before)) if after.is_empty() && declined_after.is_empty() => {
                // `false` keeps the grants that were made under the approval.
                store.withdraw_approval(&before, false, now).await.map(|()| None)?
            }
            _ => Some(store.upsert_approval(user, client, None, after, declined_after, now).await?),
        })
    }

    /// The requested scopes that this user may grant. A scope that needs a role which the user lacks is left out (RFC
    /// 6749 section 3.3).
    fn grantable_scopes(
        &self,
        engine: &Engine,
        login: &Login,
        now: Timestamp,
    ) -> Result<Vec<String>, Refusal> {
        let denied = |cause| {
            Refusal::new(ErrorCode::AccessDenied, "this user may not grant this request").caused_by(cause)
        };
        if let Some(cause) = user_access::exclusion_reason(&self.client, &login.user) {
            return Err(denied(cause));
        }

        let requested = self.all_scopes();
        let names = requested.iter().map(String::as_str);
        let scopes = user_access::permitted_scopes(engine, &self.client, Some(&login.user), names, now);
        if scopes.is_empty()
            && let Some(name) = self.params.scopes.first()
        {
            return Err(denied(user_access::why_not_permitted(
                engine,
                &self.client,
                Some(&login.user),
                name,
                now,
            )));
        }
        Ok(scopes)
    }

    /// Finds an approval that makes the consent page unnecessary. A whitelist entry that covers the request creates
    /// one. A scope that the user has declined is left out, even if it is whitelisted.
    async fn approve_without_asking(
        &self,
        engine: &Engine,
        login: &Login,
        scopes: &[String],
        now: Timestamp,
    ) -> Result<Option<ApprovedScopes>, Refusal> {
        // Devices and Grantry's own scopes always need consent. Any program that can open a URL can pose as a client
        // on loopback (RFC 8252 section 8.6).
        if self.is_for_device() || scopes.iter().any(|name| is_reserved_scope(name)) {
            return Ok(None);
        }
        let store = &engine.services.store;
        let user = &login.user.binding;
        let client = self.client.binding;

        let approval = store.find_user_approval(user, client, now).await?;
        let is_wanted = |name: &&String| !is_declined(engine, approval.as_ref(), name);
        let granted: Vec<_> = scopes.iter().filter(is_wanted).cloned().collect();
        // The client wants only what the user has declined. Asking lets the user change their mind.
        if granted.is_empty() && !scopes.is_empty() {
            return Ok(None);
        }

        let whitelist = engine.registry.whitelist(&self.client);
        let is_whitelisted = |name: &String| {
            let base = base_name(engine, name);
            whitelist.is_some_and(|(_, entry)| {
                entry.allowed_scopes.contains(name) || entry.allowed_scopes.contains(base)
            })
        };
        if let Some((id, entry)) = whitelist
            && granted.iter().all(is_whitelisted)
        {
            // The declined scopes must not expire while the user keeps using the client.
            if let Some(own) = &approval
                && !own.declined_scopes.is_empty()
            {
                store.mark_approval_used(own.id, now).await?;
            }
            let allowed = entry.allowed_scopes.iter().filter(is_wanted).cloned().collect();
            let approval =
                store.upsert_approval(user, client, Some(id), allowed, BTreeSet::new(), now).await?;
            return Ok(Some(ApprovedScopes { scopes: granted, approval }));
        }

        let Some(approval) = approval else { return Ok(None) };
        // After a denial or a withdrawal, an approval may remain only for the sake of its declined scopes.
        let allows_nothing = approval.scopes.is_empty() && !approval.declined_scopes.is_empty();
        // Unlike a whitelist entry, an approval covers only the values of a structured scope that it lists.
        let is_covered = granted.iter().all(|name| approval.scopes.contains(name) || is_whitelisted(name));
        if allows_nothing || !is_covered || !self.can_be_remembered() {
            return Ok(None);
        }
        store.mark_approval_used(approval.id, now).await?;
        Ok(Some(ApprovedScopes { scopes: granted, approval: approval.id }))
    }
}
