//! From a decision to tokens: limit, mint, store. Every token is issued here.

use std::sync::Arc;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Serialize;

use super::{
    Confirmation,
    formats::{MintRequest, TokenFormat},
    id_token::IdToken,
    record,
    size_limit::check_access_token,
};
use crate::{
    crypto::Purpose,
    identity::bind_to_password,
    model::{
        AccessClaims, Audience, GrantAttribute, JsonObject, LegacyOption, OPENID, Timestamp, TokenKind,
        grant_type, is_protocol_claim, random, token_format,
    },
    oauth::{
        Caller, Dialect, Engine, ErrorCode, Refusal,
        claims::{audience, subjects::SubjectMapper, user_access},
        grants::{GrantDraft, IssueDecision, RefreshPolicy, TokenSubject},
    },
    registry::RegisteredClient,
    store::{IssueOutcome, NewToken, StoreError, StoredGrant, TargetGrant},
    telemetry::METRICS,
};

/// RFC 6749 section 5.1.
#[derive(Serialize, schemars::JsonSchema)]
pub struct TokenResponse {
    pub access_token: String,
    pub token_type: &'static str,
    pub expires_in: i64,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    #[serde(flatten)]
    extra: JsonObject,
    #[serde(skip)]
    pub client: Arc<RegisteredClient>,
}

const STANDARD_FIELDS: [&str; 7] =
    ["access_token", "token_type", "expires_in", "scope", "refresh_token", "id_token", "error"];

#[derive(Clone, Copy)]
pub struct TokenIssuer<'a> {
    pub engine: &'a Engine,
    pub client: &'a Arc<RegisteredClient>,
    pub caller: &'a Caller,
    pub grant_type: &'a str,
    pub dialect: Dialect,
    /// The key to bind the tokens to. `None` issues bearer tokens.
    pub confirmation: Option<Confirmation<'a>>,
    pub now: Timestamp,
}

/// A client that registered itself has been used, and so no longer lapses.
pub async fn mark_client_used(engine: &Engine, client: &RegisteredClient) -> Result<(), StoreError> {
    if client.record.unused_until.is_some() {
        engine.services.store.mark_client_used(client.binding.id).await
    } else {
        Ok(())
    }
}

impl TokenIssuer<'_> {
    pub async fn issue(self, mut decision: IssueDecision) -> Result<TokenResponse, Refusal> {
        let Self { engine, client, caller, dialect, .. } = self;
        let (sub, grant) = match std::mem::take(&mut decision.subject) {
            TokenSubject::Client => (client.client_id.clone(), None),
            TokenSubject::Workload(sub) => (sub, None),
            TokenSubject::Grant(mut grant) => {
                if let Some(user) = grant.owner.user().filter(|_| grant.existing.is_none()) {
                    grant.terms.pairwise_sub =
                        SubjectMapper::for_client(engine, client).await?.pairwise_sub(user);
                }
                (grant.token_sub().to_owned(), Some(grant))
            }
        };
        let mut claims = self.limited_claims(&mut decision, grant.as_deref(), sub)?;
        let use_limit = decision.scopes.iter().filter_map(|name| engine.registry.usage_limit(name)).min();
        let (name, format) = self.format(use_limit)?;
        let has_row = grant.is_some() || !format.is_self_contained();
        claims.jti = if has_row { random::id() } else { record::rowless_jti(client.binding.epoch) };
        self.run_claims_hooks(grant.as_deref(), &decision.scopes, &mut claims).await?;
        let access_token =
            format.mint(&MintRequest { engine, format: name, client, claims: &claims, caller }).await?;
        check_access_token(&engine.settings().limits, &access_token, &claims)?;
        let row = || {
            Ok::<_, Refusal>(NewToken { use_limit, ..self.row(TokenKind::Access, &access_token, &claims)? })
        };
        let (mut refresh_token, mut id_token) = (None, None);
        if let Some(grant) = &grant {
            let signed = self.id_token(grant, &decision.scopes, Some(&access_token)).await?;
            let id_row =
                signed.as_ref().map(|(token, claims)| self.row(TokenKind::Id, token, claims)).transpose()?;
            refresh_token =
                self.store_with_grant(grant, [row()?].into_iter().chain(id_row).collect()).await?;
            id_token = signed.map(|(token, _)| token);
        } else if has_row {
            engine.services.store.insert_token(&row()?).await?;
        }
        mark_client_used(engine, client).await?;
        engine.services.store.count_token();
        METRICS.grants.with_label_values(&[self.grant_type]).inc();
        let code = grant.as_ref().and_then(|grant| grant.terms.code.as_ref());
        decision.response.retain(|field, _| !STANDARD_FIELDS.contains(&field.as_str()));
        decision.response.append(
            &mut dialect.extra_fields(&client.client_id, code.and_then(|code| code.state.as_deref())),
        );
        Ok(TokenResponse {
            access_token,
            token_type: Confirmation::token_type(self.confirmation, dialect.token_type()),
            expires_in: claims.exp.0 - claims.iat.0,
            scope: claims.scope,
            refresh_token,
            id_token,
            extra: decision.response,
            client: client.clone(),
        })
    }

    /// Stores the grant with its code alone.
    pub async fn issue_code(self, grant: &GrantDraft) -> Result<(), Refusal> {
        self.store_with_grant(grant, Vec::new()).await.map(drop)
    }

    /// For a response without an access token.
    pub async fn issue_id_token(self, grant: &GrantDraft) -> Result<String, Refusal> {
        let signed = self.id_token(grant, &grant.terms.scopes, None).await?;
        let (token, claims) = signed
            .ok_or_else(|| Refusal::new(ErrorCode::InvalidScope, "an ID token takes the scope openid"))?;
        self.store_with_grant(grant, vec![self.row(TokenKind::Id, &token, &claims)?]).await?;
        mark_client_used(self.engine, self.client).await?;
        Ok(token)
    }

    /// Uses can be counted only of a token that nobody can check without asking.
    fn format(&self, use_limit: Option<i64>) -> Result<(&str, &dyn TokenFormat), Refusal> {
        let own = self.client.tokens.format.as_ref().unwrap_or(&self.engine.settings().tokens.format);
        let name = if use_limit.is_some() { token_format::OPAQUE } else { own };
        let missing = || Refusal::unavailable(format!("the plugin for the format {name:?} is not loaded"));
        Ok((name, self.engine.formats.get(name).and_then(Option::as_deref).ok_or_else(missing)?))
    }

    /// No grant gets past what the client and the user may have, or sets a protocol claim.
    fn limited_claims(
        self,
        decision: &mut IssueDecision,
        grant: Option<&GrantDraft>,
        sub: String,
    ) -> Result<AccessClaims, Refusal> {
        let Self { engine, client, now, .. } = self;
        let user = grant.and_then(|grant| grant.owner.user());
        if let Some(reason) = user.and_then(|user| user_access::exclusion_reason(client, user)) {
            return Err(Refusal::new(ErrorCode::InvalidGrant, "this user cannot use this client")
                .because(reason)
                .decided_by(&client.origin));
        }
        let wanted_scopes = !decision.scopes.is_empty();
        decision.scopes = user_access::permitted_scopes(
            engine,
            client,
            user,
            decision.scopes.iter().map(String::as_str),
            now,
        );
        // A reply without `scope` would say that all was granted (RFC 6749 section 5.1).
        if wanted_scopes && decision.scopes.is_empty() {
            let who = if user.is_some() { "this user and client" } else { "this client" };
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                format!("{who} can have none of these scopes"),
            ));
        }
        let longest =
            client.tokens.access_lifetime.unwrap_or(engine.settings().tokens.access_lifetime).seconds();
        let exp = Timestamp(now.0 + decision.lifetime.map_or(longest, |wanted| wanted.min(longest)));
        let mut extra = client.claims.clone();
        extra.append(&mut decision.claims);
        extra.retain(|name, _| !is_protocol_claim(name));
        if sub == client.client_id && !client.authorities.is_empty() {
            extra.insert("authorities".into(), client.authorities.0.clone().into());
        }
        extra.extend(grant.and_then(|grant| Some(("acr".into(), grant.terms.acr.clone()?.into()))));
        let claims = AccessClaims {
            iss: engine.issuer().as_str().to_owned(),
            sub,
            aud: audience::for_token(engine, client, &decision.scopes, &decision.audience),
            exp: grant.map_or(exp, |grant| grant.terms.cap_expiry(exp)),
            iat: now,
            jti: String::new(),
            client_id: client.client_id.clone(),
            scope: decision.scopes.join(" "),
            extra,
        };
        Ok(Confirmation::bind(claims, self.confirmation))
    }

    /// With the claims of its row. A redelegation or an exchange is no login, so it gives none.
    async fn id_token(
        self,
        grant: &GrantDraft,
        scopes: &[String],
        access_token: Option<&str>,
    ) -> Result<Option<(String, AccessClaims)>, Refusal> {
        let is_login = grant.terms.depth == 0 && scopes.iter().any(|name| name == OPENID);
        let Some(user) = grant.owner.user().filter(|_| is_login) else { return Ok(None) };
        let token = IdToken { client: self.client, user, grant, scopes, access_token };
        Ok(Some((
            token.mint(self.engine, self.now).await?,
            self.row_claims(grant, &[], token.expiry(self.engine, self.now)),
        )))
    }

    /// Returns the refresh token, if there is one to hand out.
    async fn store_with_grant(
        self,
        grant: &GrantDraft,
        rows: Vec<NewToken<'_>>,
    ) -> Result<Option<String>, Refusal> {
        let Self { engine, client, now, .. } = self;
        let lifetime = client.tokens.refresh_lifetime.unwrap_or(engine.settings().tokens.refresh_lifetime);
        let (value, new_until) = match &grant.refresh {
            _ if !client.grant_types.contains(grant_type::REFRESH_TOKEN) => (None, None),
            RefreshPolicy::Never => (None, None),
            RefreshPolicy::First => (Some(random::secret()), Some(grant.terms.cap_expiry(now + lifetime))),
            RefreshPolicy::Same(token) => (Some(token.clone()), None),
            // Derived, not drawn: a retry gets the same one, so the family never forks.
            RefreshPolicy::SuccessorOf(token, until) => (
                Some(
                    URL_SAFE_NO_PAD
                        .encode(engine.services.vault.digest(Purpose::Successor, token.as_bytes()).0),
                ),
                Some(*until),
            ),
        };
        // A client that authenticates needs no key to prove a refresh token its own (RFC 9449 section 5).
        let key = self
            .confirmation
            .filter(|_| client.is_public() || client.legacy.contains(&LegacyOption::UnauthenticatedRefresh));
        let claims = |until, key| Confirmation::bind(self.row_claims(grant, &grant.terms.scopes, until), key);
        let refresh = value
            .as_ref()
            .zip(new_until)
            .map(|(value, until)| (TokenKind::Refresh, value, claims(until, key)));
        let code = grant.code.as_ref().map(|code| {
            (
                TokenKind::Code,
                &code.value,
                claims(code.expires, code.dpop_jkt.as_deref().map(Confirmation::DpopKey)),
            )
        });
        let more = refresh.iter().chain(&code).map(|(kind, value, claims)| self.row(*kind, value, claims));
        let rows: Vec<_> = rows.into_iter().map(Ok).chain(more).collect::<Result<_, _>>()?;
        let family = grant
            .existing
            .map_or_else(|| self.new_family(grant), |(id, spend)| TargetGrant::Existing(id, spend));
        match engine.services.store.issue(family, &rows, now).await? {
            IssueOutcome::Done => Ok(value),
            IssueOutcome::Replay => {
                let whose = format!(
                    "{}{:?}",
                    if grant.owner.user().is_some() { "user " } else { "" },
                    grant.owner.sub()
                );
                let reason = format!(
                    "client {:?} used a code or refresh token again, so that grant of {whose} is ended",
                    client.client_id
                );
                let by = self.caller.as_actor(&client.client_id, "protocol");
                engine
                    .services
                    .store
                    .record_audit_event(by.event("grant.replay", &client.client_id, now).detail(&reason))
                    .await?;
                Err(Refusal::invalid_grant(reason))
            }
        }
    }

    fn new_family(self, grant: &GrantDraft) -> TargetGrant {
        let mut new = StoredGrant {
            session: grant.ending_session(),
            approval: grant.approval,
            parent: grant.parent,
            attributes: self.grant_attributes(grant),
            ..StoredGrant::new(
                self.client.binding,
                grant.owner.user().map(|user| user.binding.clone()),
                grant.terms.clone(),
                self.now,
            )
        };
        bind_to_password(&self.engine.registry, &mut new);
        TargetGrant::New(Box::new(new))
    }

    pub(in crate::oauth) fn grant_attributes(self, grant: &GrantDraft) -> Vec<GrantAttribute> {
        let is_new = |given: &&GrantAttribute| {
            grant.existing.is_none() && grant.attributes.iter().all(|own| own.name != given.name)
        };
        self.client.grant_attributes.iter().filter(is_new).chain(&grant.attributes).cloned().collect()
    }

    /// For the row of a token that is no access token.
    fn row_claims(self, grant: &GrantDraft, scopes: &[String], exp: Timestamp) -> AccessClaims {
        let iss = self.engine.issuer().as_str().to_owned();
        AccessClaims {
            aud: Audience(vec![iss.clone()]),
            iss,
            sub: grant.token_sub().to_owned(),
            exp,
            iat: self.now,
            jti: random::id(),
            client_id: self.client.client_id.clone(),
            scope: scopes.join(" "),
            extra: JsonObject::new(),
        }
    }

    fn row<'c>(
        self,
        kind: TokenKind,
        value: &str,
        claims: &'c AccessClaims,
    ) -> Result<NewToken<'c>, Refusal> {
        let vault = &self.engine.services.vault;
        let sealed =
            (kind != TokenKind::Code).then(|| vault.seal(Purpose::Token, value.as_bytes())).transpose()?;
        let digest = vault.token_digest(value);
        Ok(NewToken { kind, digest, client: self.client.binding, claims, sealed, use_limit: None })
    }
}
