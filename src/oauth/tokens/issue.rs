//! Turns a grant handler's decision into tokens: limits it, mints the tokens and stores them. Every token is issued
//! here.

use std::sync::Arc;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Serialize;

use super::{
    Confirmation,
    formats::{MintRequest, TokenFormat},
    id_token::IdToken,
    record,
    size_limit::check_access_token_size,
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

/// A successful token response (RFC 6749 section 5.1).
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

/// The fields of a response that a grant handler cannot set.
const STANDARD_FIELDS: [&str; 7] =
    ["access_token", "token_type", "expires_in", "scope", "refresh_token", "id_token", "error"];

/// Issues the tokens for one request.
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

/// The refresh token of a response.
struct RefreshToken {
    value: String,
    /// The expiry of a token that must be stored. `None` for one that is stored already.
    new_expiry: Option<Timestamp>,
}

/// Records the first use of a self-registered client, which stops it from expiring as unused.
pub async fn cancel_unused_client_expiry(
    engine: &Engine,
    client: &RegisteredClient,
) -> Result<(), StoreError> {
    if client.record.unused_until.is_some() {
        engine.services.store.mark_client_used(client.binding.id).await
    } else {
        Ok(())
    }
}

impl TokenIssuer<'_> {
    /// Issues an access token, and the ID token and refresh token that the decision calls for. Returns once they are
    /// stored durably.
    pub async fn issue(self, mut decision: IssueDecision) -> Result<TokenResponse, Refusal> {
        let Self { engine, client, caller, dialect, .. } = self;
        let (sub, grant) = match std::mem::take(&mut decision.subject) {
            TokenSubject::Client => (client.client_id.clone(), None),
            TokenSubject::Workload(sub) => (sub, None),
            TokenSubject::Grant(mut grant) => {
                // A grant's pairwise `sub` is fixed when the grant is created.
                if grant.existing.is_none()
                    && let Some(user) = grant.owner.user()
                {
                    grant.terms.pairwise_sub =
                        SubjectMapper::for_client(engine, client).await?.pairwise_sub(user);
                }
                (grant.token_sub().to_owned(), Some(grant))
            }
        };

        // Limit.
        let mut claims = self.limited_claims(&mut decision, grant.as_deref(), sub)?;
        let use_limit = decision.scopes.iter().filter_map(|name| engine.registry.usage_limit(name)).min();

        // Mint.
        let (format_name, format) = self.format(use_limit)?;
        let has_row = grant.is_some() || !format.is_self_contained();
        claims.jti = if has_row { random::id() } else { record::rowless_jti(client.binding.epoch) };
        self.run_claims_hooks(grant.as_deref(), &decision.scopes, &mut claims).await?;
        let access_token = format
            .mint(&MintRequest { engine, format: format_name, client, claims: &claims, caller })
            .await?;
        check_access_token_size(&engine.settings().limits, &access_token, &claims)?;
        let id_token = match &grant {
            Some(grant) => self.mint_id_token_if_login(grant, &decision.scopes, Some(&access_token)).await?,
            None => None,
        };

        // Store.
        let mut refresh_token = None;
        if has_row {
            let access_row = NewToken { use_limit, ..self.row(TokenKind::Access, &access_token, &claims)? };
            if let Some(grant) = &grant {
                let id_row = id_token
                    .as_ref()
                    .map(|(token, claims)| self.row(TokenKind::Id, token, claims))
                    .transpose()?;
                let rows = [access_row].into_iter().chain(id_row).collect();
                refresh_token = self.store_with_grant(grant, rows).await?;
            } else {
                engine.services.store.insert_token_without_grant(&access_row).await?;
            }
        }
        cancel_unused_client_expiry(engine, client).await?;
        engine.services.store.buffer_issued_token_count();
        METRICS.grants.with_label_values(&[self.grant_type]).inc();

        let code = grant.as_ref().and_then(|grant| grant.terms.code.as_ref());
        decision.response.retain(|field, _| !STANDARD_FIELDS.contains(&field.as_str()));
        decision.response.append(
            &mut dialect.extra_fields(&client.client_id, code.and_then(|code| code.state.as_deref())),
        );
        Ok(TokenResponse {
            access_token,
            token_type: Confirmation::token_type(self.confirmation, dialect.bearer_token_type()),
            expires_in: claims.exp.0 - claims.iat.0,
            scope: claims.scope,
            refresh_token,
            id_token: id_token.map(|(token, _)| token),
            extra: decision.response,
            client: client.clone(),
        })
    }

    /// Stores a new grant with only its code.
    pub async fn issue_code(self, grant: &GrantDraft) -> Result<(), Refusal> {
        self.store_with_grant(grant, Vec::new()).await.map(drop)
    }

    /// Issues an ID token without an access token, and stores the grant with its code if it has one.
    pub async fn issue_id_token(self, grant: &GrantDraft) -> Result<String, Refusal> {
        let signed = self.mint_id_token_if_login(grant, &grant.terms.scopes, None).await?;
        let (token, claims) = signed
            .ok_or_else(|| Refusal::new(ErrorCode::InvalidScope, "an ID token needs the scope openid"))?;
        self.store_with_grant(grant, vec![self.row(TokenKind::Id, &token, &claims)?]).await?;
        cancel_unused_client_expiry(self.engine, self.client).await?;
        Ok(token)
    }

    /// Chooses the token's format. A token with a usage limit is always opaque, because an API can verify a JWT
    /// without the server counting the use.
    fn format(&self, use_limit: Option<i64>) -> Result<(&str, &dyn TokenFormat), Refusal> {
        let configured = self.client.tokens.format.as_ref().unwrap_or(&self.engine.settings().tokens.format);
        let name = if use_limit.is_some() { token_format::OPAQUE } else { configured };
        let missing = || Refusal::unavailable(format!("the plugin for the format {name:?} is not loaded"));
        Ok((name, self.engine.formats.get(name).and_then(Option::as_deref).ok_or_else(missing)?))
    }

    /// Builds the access token's claims, except `jti`. No decision can exceed what the client and the user may have,
    /// or set a protocol claim.
    fn limited_claims(
        self,
        decision: &mut IssueDecision,
        grant: Option<&GrantDraft>,
        sub: String,
    ) -> Result<AccessClaims, Refusal> {
        let Self { engine, client, now, .. } = self;
        let user = grant.and_then(|grant| grant.owner.user());
        if let Some(cause) = user.and_then(|user| user_access::exclusion_reason(client, user)) {
            return Err(
                Refusal::new(ErrorCode::InvalidGrant, "this user cannot use this client").caused_by(cause)
            );
        }

        let permitted = user_access::permitted_scopes(
            engine,
            client,
            user,
            decision.scopes.iter().map(String::as_str),
            now,
        );
        // A response without `scope` would mean that everything was granted (RFC 6749 section 5.1).
        if permitted.is_empty()
            && let Some(name) = decision.scopes.first()
        {
            let who = if user.is_some() { "this user and client" } else { "this client" };
            return Err(Refusal::new(
                ErrorCode::InvalidScope,
                format!("{who} can have none of these scopes"),
            )
            .caused_by(user_access::why_not_permitted(engine, client, user, name, now)));
        }
        decision.scopes = permitted;

        let max_lifetime =
            client.tokens.access_lifetime.unwrap_or(engine.settings().tokens.access_lifetime).seconds();
        let exp = Timestamp(
            now.0 + decision.lifetime.map_or(max_lifetime, |requested| requested.min(max_lifetime)),
        );

        let mut extra = client.claims.clone();
        extra.append(&mut decision.claims);
        extra.retain(|name, _| !is_protocol_claim(name));
        if sub == client.client_id && !client.authorities.is_empty() {
            extra.insert("authorities".into(), client.authorities.0.clone().into());
        }
        if let Some(acr) = grant.and_then(|grant| grant.terms.acr.as_deref()) {
            extra.insert("acr".into(), acr.into());
        }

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

    /// Mints the ID token, if the grant is a user's login with the scope `openid`, and returns it with the claims for
    /// its row. A redelegation or an exchange is not a login.
    async fn mint_id_token_if_login(
        self,
        grant: &GrantDraft,
        scopes: &[String],
        access_token: Option<&str>,
    ) -> Result<Option<(String, AccessClaims)>, Refusal> {
        let is_login = grant.terms.depth == 0 && scopes.iter().any(|name| name == OPENID);
        if !is_login {
            return Ok(None);
        }
        let Some(user) = grant.owner.user() else { return Ok(None) };

        let id_token = IdToken { client: self.client, user, grant, scopes, access_token };
        let minted = id_token.mint(self.engine, self.now).await?;
        Ok(Some((minted, self.row_claims(grant, &[], id_token.expiry(self.engine, self.now)))))
    }

    /// Stores the grant with `rows`, its refresh token and its code, and consumes the token that the request presented,
    /// all in one transaction. Returns the refresh token for the response, if there is one.
    async fn store_with_grant(
        self,
        grant: &GrantDraft,
        rows: Vec<NewToken<'_>>,
    ) -> Result<Option<String>, Refusal> {
        let Self { engine, client, now, .. } = self;
        let claims_until = |expiry, confirmation| {
            Confirmation::bind(self.row_claims(grant, &grant.terms.scopes, expiry), confirmation)
        };

        // RFC 9449 section 5: a refresh token is sender-constrained only if its client need not authenticate.
        let may_skip_authentication =
            client.is_public() || client.legacy.contains(&LegacyOption::UnauthenticatedRefresh);
        let refresh_confirmation = if may_skip_authentication { self.confirmation } else { None };
        let refresh = self.refresh_token(grant);

        // The rows borrow these claims.
        let (refresh_claims, code_claims);
        let mut rows = rows;
        if let Some(RefreshToken { value, new_expiry: Some(expiry) }) = &refresh {
            refresh_claims = claims_until(*expiry, refresh_confirmation);
            rows.push(self.row(TokenKind::Refresh, value, &refresh_claims)?);
        }
        if let Some(code) = &grant.code {
            code_claims = claims_until(code.expires, code.dpop_jkt.as_deref().map(Confirmation::DpopKey));
            rows.push(self.row(TokenKind::Code, &code.value, &code_claims)?);
        }

        let target = match grant.existing {
            Some((id, to_consume)) => TargetGrant::Existing(id, to_consume),
            None => self.new_grant(grant),
        };
        match engine.services.store.issue_in_grant(target, &rows, now).await? {
            IssueOutcome::Done => Ok(refresh.map(|refresh| refresh.value)),
            IssueOutcome::Replay => Err(Refusal::invalid_grant(self.audit_replay(grant).await?)),
        }
    }

    fn refresh_token(self, grant: &GrantDraft) -> Option<RefreshToken> {
        let Self { engine, client, now, .. } = self;
        if !client.grant_types.contains(grant_type::REFRESH_TOKEN) {
            return None;
        }
        match &grant.refresh {
            RefreshPolicy::Never => None,
            RefreshPolicy::First => {
                let lifetime =
                    client.tokens.refresh_lifetime.unwrap_or(engine.settings().tokens.refresh_lifetime);
                Some(RefreshToken {
                    value: random::secret(),
                    new_expiry: Some(grant.terms.cap_expiry(now + lifetime)),
                })
            }
            RefreshPolicy::Same(token) => Some(RefreshToken { value: token.clone(), new_expiry: None }),
            // The successor is a keyed hash of the token, so a retry gets the same one and the grant never forks.
            RefreshPolicy::SuccessorOf(token, expiry) => {
                let digest = engine.services.vault.digest(Purpose::NextRefreshToken, token.as_bytes());
                Some(RefreshToken { value: URL_SAFE_NO_PAD.encode(digest.0), new_expiry: Some(*expiry) })
            }
        }
    }

    /// Records that a code or refresh token was replayed, for which the store has revoked its grant (RFC 9700 section
    /// 4.14.2). Returns the reason for the log.
    async fn audit_replay(self, grant: &GrantDraft) -> Result<String, StoreError> {
        let client_id = &self.client.client_id;
        let mut event =
            self.caller.as_actor(client_id, "protocol").event("grant.replay", client_id, self.now);
        let mut owner = format!("{:?}", grant.owner.sub());
        if let Some(user) = grant.owner.user() {
            event = event.about_user(user.sub(), user.readable_name());
            owner = format!("user {user}");
        }
        let reason = format!(
            "client {client_id:?} used a code or refresh token again, so that grant of {owner} is ended"
        );
        self.engine.services.store.record_audit_event(event.detail(&reason)).await?;
        Ok(reason)
    }

    fn new_grant(self, grant: &GrantDraft) -> TargetGrant {
        let mut stored = StoredGrant {
            session: grant.session_whose_logout_ends_it(),
            approval: grant.approval,
            parent_token: grant.parent,
            attributes: self.grant_attributes(grant),
            ..StoredGrant::new(
                self.client.binding,
                grant.owner.user().map(|user| user.binding.clone()),
                grant.terms.clone(),
                self.now,
            )
        };
        bind_to_password(&self.engine.registry, &mut stored);
        TargetGrant::New(Box::new(stored))
    }

    /// The grant's attributes. A new grant also gets those of its client's `grant_attributes` that it does not set
    /// itself.
    pub(super) fn grant_attributes(self, grant: &GrantDraft) -> Vec<GrantAttribute> {
        let is_inherited = |inherited: &&GrantAttribute| {
            grant.existing.is_none()
                && grant.attributes.iter().all(|attribute| attribute.name != inherited.name)
        };
        self.client.grant_attributes.iter().filter(is_inherited).chain(&grant.attributes).cloned().collect()
    }

    /// The claims that are stored in the row of a code, a refresh token or an ID token.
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

    /// The row for a token. The value is stored sealed, for the admin APIs that show it, except for a code.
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
