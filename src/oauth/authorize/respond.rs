//! The response to a request that is granted: a code, tokens, or both.

use super::{AuthorizationRequest, Recipient, ResponseDelivery};
use crate::{
    identity::Login,
    model::{
        CodeTerms, GrantTerms, OFFLINE_ACCESS, OPENID, Period, RequestedClaims, Timestamp, grant_type, random,
    },
    oauth::{
        Caller, Dialect, Engine, Refusal,
        endpoints::backchannel,
        grants::{GrantDraft, NewCode, RefreshPolicy},
        tokens::issue::TokenIssuer,
    },
    store::ApprovalId,
};

/// RFC 6749 section 4.1.2 asks for ten minutes at most.
const CODE_LIFETIME: Period = Period::from_secs(120);

impl AuthorizationRequest {
    /// `allowed` are the scopes that the user allows, also those that only release claims which were named.
    pub(super) async fn respond(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        allowed: Vec<String>,
        approval: Option<ApprovalId>,
    ) -> Result<ResponseDelivery, Refusal> {
        let (dialect, now) = (Dialect::from_marked(&self.raw_parameters), engine.services.clock.now());
        let mint = TokenIssuer {
            engine,
            client: &self.client,
            caller,
            grant_type: grant_type::IMPLICIT,
            dialect,
            confirmation: None,
            now,
        };
        let terms = self.terms(engine, login, allowed, now).await?;
        let code = self.params.response_type.code.then(|| self.new_code(now));
        let value = code.as_ref().map(|code| code.value.clone()).unwrap_or_default();
        let nonce = self.params.nonce.clone();
        let grant = GrantDraft {
            nonce,
            approval,
            code,
            session: login.session_key,
            ..GrantDraft::new(login.user.clone(), terms, RefreshPolicy::Never)
        };
        let wanted = self.params.response_type;
        let Recipient::Redirect(redirect) = &self.recipient else {
            return mint.issue_code(&grant).await.map(|()| ResponseDelivery::Device);
        };
        if !wanted.has_tokens() {
            return mint.issue_code(&grant).await.map(|()| redirect.deliver(&[("code", &value)]));
        }
        self.client.record_use(None, &engine.services.store, now);
        if !wanted.token {
            return Ok(
                redirect.deliver(&[("code", &value), ("id_token", &mint.issue_id_token(&grant).await?)])
            );
        }
        let scopes = grant.terms.scopes.clone();
        let tokens = mint.issue(grant.into_decision(scopes, self.params.resources.clone())).await?;
        Ok(redirect.deliver(&[
            ("code", &value),
            ("access_token", &tokens.access_token),
            ("token_type", tokens.token_type),
            ("expires_in", &tokens.expires_in.to_string()),
            ("scope", &tokens.scope),
            ("client_id", if dialect.echoes_client_id_and_state { &self.client.client_id } else { "" }),
            ("id_token", tokens.id_token.as_deref().filter(|_| wanted.id_token).unwrap_or_default()),
        ]))
    }

    async fn terms(
        &self,
        engine: &Engine,
        login: &Login,
        allowed: Vec<String>,
        now: Timestamp,
    ) -> Result<GrantTerms, Refusal> {
        let (asked, user) = (&self.params, &login.user);
        let (scopes, for_claims): (Vec<_>, _) =
            allowed.into_iter().partition(|name| asked.scopes.contains(name));
        let mut terms = GrantTerms {
            acr: self.matching_acr(login).or(login.acrs().next()).cloned(),
            pairwise_sub: self.subjects.pairwise_sub(user),
            asked_claims: RequestedClaims { scopes: for_claims, ..asked.claims.clone() },
            code: asked.response_type.code.then(|| self.code_terms(&scopes)),
            ..GrantTerms::new(scopes, asked.resources.clone(), login.auth_time)
        };
        for name in user.provider.request_parameters.iter() {
            terms
                .user_attributes
                .extend(self.raw_parameters.get(name)?.map(|value| (name.clone(), value.to_owned())));
        }
        // A device outlives the login in which it was allowed.
        if matches!(self.recipient, Recipient::Redirect(_)) && terms.scopes.iter().any(|name| name == OPENID)
        {
            terms.sid =
                backchannel::register(engine, &self.client, login, self.subjects.sub_for_user(user), now)
                    .await?;
        }
        Ok(terms)
    }

    fn code_terms(&self, granted: &[String]) -> CodeTerms {
        let is_offline = |scopes: &[String]| scopes.iter().any(|name| name == OFFLINE_ACCESS);
        let (redirect_uri, redirect_uri_was_named) = match &self.recipient {
            Recipient::Redirect(redirect) => (redirect.uri.clone(), redirect.was_in_request),
            Recipient::Device(_) => (String::new(), false),
        };
        CodeTerms {
            is_for_device: redirect_uri.is_empty(),
            redirect_uri,
            redirect_uri_was_named,
            challenge: self.params.code_challenge.clone(),
            nonce: self.params.nonce.clone(),
            state: self.raw_parameters.all("state").next().map(str::to_owned),
            refresh_was_declined: is_offline(&self.params.scopes) && !is_offline(granted),
        }
    }

    fn new_code(&self, now: Timestamp) -> NewCode {
        let (value, expires) = match &self.recipient {
            Recipient::Redirect(_) => (random::secret(), now + CODE_LIFETIME),
            // A device that was allowed at the last moment still gets its next poll.
            Recipient::Device(waiting) => {
                (waiting.device_code.clone(), waiting.expires.max(now + CODE_LIFETIME))
            }
        };
        NewCode { value, expires, dpop_jkt: self.params.dpop_jkt.clone() }
    }
}
