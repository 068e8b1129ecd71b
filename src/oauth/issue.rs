//! From a decision to tokens: limit, mint, store. Every token is issued here.

use std::sync::Arc;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Serialize;

use super::{
    Caller, Code, Engine, Refusal, audience,
    formats::{Format, Order},
    grants::{Decision, Refresh, Subject, UserGrant},
    id_token::IdToken,
    people, validate,
};
use crate::{
    identity::User,
    keys::Purpose,
    model::{
        AccessClaims, Audience, JsonObject, OPENID, Timestamp, TokenKind, grant_type, is_protocol_claim,
        random,
    },
    registry::RegisteredClient,
    store::{Family, Issued, NewToken},
};

/// RFC 6749 section 5.1.
#[derive(Serialize)]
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
pub struct Mint<'a> {
    pub engine: &'a Engine,
    pub client: &'a Arc<RegisteredClient>,
    pub caller: &'a Caller,
    pub now: Timestamp,
}

impl Mint<'_> {
    pub async fn issue(self, mut decision: Decision) -> Result<TokenResponse, Refusal> {
        let Self { engine, client, caller, .. } = self;
        let (name, format) = self.format()?;
        let (sub, grant) = match std::mem::take(&mut decision.subject) {
            Subject::Client => (client.client_id.clone(), None),
            Subject::Workload(sub) => (sub, None),
            Subject::User(grant) => (grant.user.sub().to_owned(), Some(grant)),
        };
        let has_row = grant.is_some() || !format.is_self_contained();
        let jti = if has_row { random::id() } else { validate::rowless_jti(client.binding.epoch) };
        let claims = self.limited_claims(&mut decision, grant.as_ref().map(|grant| &grant.user), sub, jti)?;
        let access_token =
            format.mint(&Order { engine, format: name, client, claims: &claims, caller }).await?;
        let (mut refresh_token, mut id_token) = (None, None);
        if let Some(grant) = grant {
            id_token = self.id_token(&grant, &decision.scopes, &access_token)?;
            refresh_token =
                self.store_with_grant(&grant, self.row(TokenKind::Access, &access_token, &claims)).await?;
        } else if has_row {
            engine.services.store.record_token(&self.row(TokenKind::Access, &access_token, &claims)).await?;
        }
        decision.response.retain(|field, _| !STANDARD_FIELDS.contains(&field.as_str()));
        Ok(TokenResponse {
            access_token,
            token_type: "Bearer",
            expires_in: claims.exp.0 - claims.iat.0,
            scope: claims.scope,
            refresh_token,
            id_token,
            extra: decision.response,
            client: client.clone(),
        })
    }

    fn format(&self) -> Result<(&str, &dyn Format), Refusal> {
        let name = self.client.tokens.format.as_ref().unwrap_or(&self.engine.settings().tokens.format);
        let format = self.engine.formats.get(name).and_then(Option::as_deref);
        Ok((
            name,
            format.ok_or_else(|| {
                Refusal::unavailable(format!("the plugin for the format {name:?} is not loaded"))
            })?,
        ))
    }

    /// No grant gets past what the client and the user may have, or sets a protocol claim.
    fn limited_claims(
        self,
        decision: &mut Decision,
        user: Option<&User>,
        sub: String,
        jti: String,
    ) -> Result<AccessClaims, Refusal> {
        let Self { engine, client, now, .. } = self;
        if let Some(reason) = user.and_then(|user| people::exclusion(client, user)) {
            return Err(Refusal::new(Code::InvalidGrant, "this user cannot use this client")
                .because(reason)
                .decided_by(&client.origin));
        }
        let wanted_scopes = !decision.scopes.is_empty();
        decision.scopes.retain(|name| people::may_hold(engine, client, user, name, now));
        // A reply without `scope` would say that all was granted (RFC 6749 section 5.1).
        if user.is_some() && wanted_scopes && decision.scopes.is_empty() {
            return Err(Refusal::new(
                Code::InvalidScope,
                "this user and client can have none of these scopes",
            ));
        }
        let longest =
            client.tokens.access_lifetime.unwrap_or(engine.settings().tokens.access_lifetime).seconds();
        let mut extra = client.claims.clone();
        extra.append(&mut decision.claims);
        extra.retain(|name, _| !is_protocol_claim(name));
        Ok(AccessClaims {
            iss: engine.issuer().as_str().to_owned(),
            sub,
            aud: audience::settle(engine, client, &decision.scopes, &decision.audience),
            exp: Timestamp(now.0 + decision.lifetime.map_or(longest, |wanted| wanted.min(longest))),
            iat: now,
            jti,
            client_id: client.client_id.clone(),
            scope: decision.scopes.join(" "),
            extra,
        })
    }

    fn id_token(
        self,
        grant: &UserGrant,
        scopes: &[String],
        access_token: &str,
    ) -> Result<Option<String>, Refusal> {
        if !scopes.iter().any(|name| name == OPENID) {
            return Ok(None);
        }
        let (user, auth_time, nonce) = (&grant.user, grant.terms.auth_time, grant.nonce.as_deref());
        let token =
            IdToken { client: self.client, user, scopes, auth_time, nonce, access_token: Some(access_token) };
        token.sign(self.engine, self.now).map(Some)
    }

    /// Returns the refresh token, if there is one to hand out.
    async fn store_with_grant(
        self,
        grant: &UserGrant,
        access: NewToken<'_>,
    ) -> Result<Option<String>, Refusal> {
        let Self { engine, client, now, .. } = self;
        let lifetime = client.tokens.refresh_lifetime.unwrap_or(engine.settings().tokens.refresh_lifetime);
        let (value, new_until) = match &grant.refresh {
            _ if !client.grant_types.contains(grant_type::REFRESH_TOKEN) => (None, None),
            Refresh::Never => (None, None),
            Refresh::First => (Some(random::secret()), Some(now + lifetime)),
            Refresh::Same(token) => (Some(token.clone()), None),
            // Derived, not drawn: a retry gets the same one, so the family never forks.
            Refresh::SuccessorOf(token, until) => (
                Some(
                    URL_SAFE_NO_PAD
                        .encode(engine.services.vault.digest(Purpose::Successor, token.as_bytes()).0),
                ),
                Some(*until),
            ),
        };
        let claims = new_until.map(|until| self.claims_of_own(&grant.user, &grant.terms.scopes, until));
        let mut rows = vec![access];
        rows.extend(
            value
                .as_ref()
                .zip(claims.as_ref())
                .map(|(value, claims)| self.row(TokenKind::Refresh, value, claims)),
        );
        let family = match grant.existing {
            Some((id, spend)) => Family::Existing(id, spend),
            None => Family::New { client: client.binding, user: &grant.user.binding, terms: &grant.terms },
        };
        match engine.services.store.issue(family, &rows, now).await? {
            Issued::Done => Ok(value),
            Issued::Replay => Err(Refusal::invalid_grant(format!(
                "client {:?} used a code or refresh token again, so that grant of user {:?} is ended",
                client.client_id,
                grant.user.sub()
            ))),
        }
    }

    /// For a code or a refresh token, which only this server ever reads.
    pub fn claims_of_own(self, user: &User, scopes: &[String], exp: Timestamp) -> AccessClaims {
        let iss = self.engine.issuer().as_str().to_owned();
        AccessClaims {
            aud: Audience(vec![iss.clone()]),
            iss,
            sub: user.sub().to_owned(),
            exp,
            iat: self.now,
            jti: random::id(),
            client_id: self.client.client_id.clone(),
            scope: scopes.join(" "),
            extra: JsonObject::new(),
        }
    }

    pub fn row<'c>(self, kind: TokenKind, value: &str, claims: &'c AccessClaims) -> NewToken<'c> {
        let digest = self.engine.services.vault.digest(Purpose::Token, value.as_bytes());
        NewToken { kind, digest, client: self.client.binding, claims }
    }
}
