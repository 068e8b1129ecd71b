//! Issues the response to an authorization request that the user allowed: a code, tokens, or both.

use super::{AuthorizationRequest, EndedDeviceRequest, Recipient, ResponseDelivery};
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
    /// Stores the grant and builds the response. `allowed` holds the scopes that the user allowed, including those
    /// that only release individually requested claims.
    pub(super) async fn respond(
        &self,
        engine: &Engine,
        login: &Login,
        caller: &Caller,
        allowed: Vec<String>,
        approval: Option<ApprovalId>,
    ) -> Result<ResponseDelivery, Refusal> {
        let dialect = Dialect::from_marked(&self.raw_parameters);
        let now = engine.services.clock.now();
        let issuer = TokenIssuer {
            engine,
            client: &self.client,
            caller,
            // The hooks and the metrics see this grant type only if the response has an access token.
            grant_type: grant_type::IMPLICIT,
            dialect,
            confirmation: None,
            now,
        };

        let terms = self.build_terms_and_register_logout(engine, login, allowed, now).await?;
        let code = self.params.response_type.code.then(|| self.new_code(now));
        let code_value = code.as_ref().map(|code| code.value.clone()).unwrap_or_default();
        let nonce = self.params.nonce.clone();
        let grant = GrantDraft {
            nonce,
            approval,
            code,
            session: login.session_key,
            ..GrantDraft::new(login.user.clone(), terms, RefreshPolicy::Never)
        };

        let response_type = self.params.response_type;
        let redirect = match &self.recipient {
            Recipient::Redirect(redirect) => redirect,
            Recipient::Device(pending) => {
                issuer.issue_code(&grant).await?;
                pending.record_ending(engine, EndedDeviceRequest::Allowed).await?;
                return Ok(ResponseDelivery::Device);
            }
        };
        if !response_type.is_implicit_or_hybrid() {
            issuer.issue_code(&grant).await?;
            return Ok(redirect.build_response(&[("code", &code_value)]));
        }

        // In the implicit and hybrid flows, the client may never call the token endpoint.
        self.client.record_use(None, &engine.services.store, now);
        if !response_type.token {
            let id_token = issuer.issue_id_token(&grant).await?;
            return Ok(redirect.build_response(&[("code", &code_value), ("id_token", &id_token)]));
        }

        let scopes = grant.terms.scopes.clone();
        let tokens = issuer.issue(grant.into_decision(scopes, self.params.resources.clone())).await?;
        // The issuer mints an ID token for the scope `openid`, even if the response type does not ask for one.
        let id_token = if response_type.id_token { tokens.id_token.as_deref() } else { None };
        Ok(redirect.build_response(&[
            ("code", &code_value),
            ("access_token", &tokens.access_token),
            ("token_type", tokens.token_type),
            ("expires_in", &tokens.expires_in.to_string()),
            ("scope", &tokens.scope),
            ("client_id", if dialect.echoes_client_id_and_state { &self.client.client_id } else { "" }),
            ("id_token", id_token.unwrap_or_default()),
        ]))
    }

    /// The terms of the new grant. This also registers the client for back-channel logout.
    async fn build_terms_and_register_logout(
        &self,
        engine: &Engine,
        login: &Login,
        allowed: Vec<String>,
        now: Timestamp,
    ) -> Result<GrantTerms, Refusal> {
        let params = &self.params;
        let user = &login.user;
        let (scopes, claim_scopes): (Vec<_>, _) =
            allowed.into_iter().partition(|name| params.scopes.contains(name));
        let mut terms = GrantTerms {
            acr: self.matching_acr(login).or(login.acrs().next()).cloned(),
            pairwise_sub: self.subjects.pairwise_sub(user),
            user_agent: login.user_agent.clone(),
            asked_claims: RequestedClaims { scopes: claim_scopes, ..params.claims.clone() },
            code: params.response_type.code.then(|| self.code_terms(&scopes)),
            ..GrantTerms::new(scopes, params.resources.clone(), login.auth_time)
        };
        // A header provider can name request parameters to keep with the grant. Introspection reports them.
        for name in user.provider.request_parameters.iter() {
            if let Some(value) = self.raw_parameters.get(name)? {
                terms.user_attributes.insert(name.clone(), value.to_owned());
            }
        }

        // A device is not registered for logout, because it stays signed in after the browser session has ended.
        if matches!(self.recipient, Recipient::Redirect(_)) && terms.scopes.iter().any(|name| name == OPENID)
        {
            terms.sid =
                backchannel::register(engine, &self.client, login, self.subjects.sub_for_user(user), now)
                    .await?;
        }
        Ok(terms)
    }

    /// What the token request that redeems the code is checked against.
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
            Recipient::Device(pending) => {
                (pending.device_code.clone(), pending.expires.max(now + CODE_LIFETIME))
            }
        };
        NewCode { value, expires, dpop_jkt: self.params.dpop_jkt.clone() }
    }
}
