//! ID tokens (OpenID Connect Core section 2).

use serde::Deserialize;
use serde_json::json;

use super::size_limit::check_id_token;
use crate::{
    identity::User,
    model::{JwtType, Timestamp},
    oauth::{
        Engine, Refusal,
        claims::user_access::{individually_requested_claims, released_claims},
        client_auth::client_keys::encrypt_if_registered,
        grants::GrantDraft,
    },
    registry::RegisteredClient,
};

pub struct IdToken<'a> {
    pub client: &'a RegisteredClient,
    pub user: &'a User,
    pub grant: &'a GrantDraft,
    pub scopes: &'a [String],
    pub access_token: Option<&'a str>,
}

impl IdToken<'_> {
    pub fn expiry(&self, engine: &Engine, now: Timestamp) -> Timestamp {
        now + self.client.tokens.id_lifetime.unwrap_or(engine.settings().tokens.id_lifetime)
    }

    /// It has no `client_id`, and so is never read as an access token.
    pub async fn mint(&self, engine: &Engine, now: Timestamp) -> Result<String, Refusal> {
        let Self { client, user, grant, .. } = *self;
        let (key, asked) = (engine.keys.signer(client.id_token_algorithm(), now)?, &grant.terms.asked_claims);
        let mut claims = released_claims(engine, user, self.scopes.iter().map(String::as_str));
        claims.extend(individually_requested_claims(
            engine,
            client,
            user,
            &grant.terms,
            &asked.id_token,
            now,
        ));
        let own = [
            ("iss", json!(engine.issuer())),
            ("sub", json!(grant.token_sub())),
            ("aud", json!(client.client_id)),
            ("iat", json!(now)),
            ("exp", json!(self.expiry(engine, now))),
            ("auth_time", json!(grant.terms.auth_time)),
            ("acr", json!(grant.terms.acr)),
            ("sid", json!(grant.terms.sid)),
            ("nonce", json!(grant.nonce)),
            ("at_hash", json!(self.access_token.map(|token| key.left_half_hash(token)))),
            ("c_hash", json!(grant.code.as_ref().map(|code| key.left_half_hash(&code.value)))),
        ];
        claims.extend(
            own.into_iter()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name.to_owned(), value)),
        );
        let signed = key.sign(JwtType::Plain, &claims)?;
        check_id_token(&engine.settings().limits, &signed, &claims)?;
        encrypt_if_registered(engine, client, signed, client.id_token_encryption(), now).await
    }
}

/// An ID token that comes back as `id_token_hint`. It may have expired.
#[derive(Deserialize)]
pub struct IdTokenHint {
    /// As its client knows the user.
    pub sub: String,
    /// The client's id.
    pub aud: String,
    /// These two tell it from the other JWTs of this server.
    pub auth_time: Option<Timestamp>,
    client_id: Option<String>,
}

impl IdTokenHint {
    pub fn verify(engine: &Engine, token: &str) -> Result<Self, Refusal> {
        let hint = engine
            .keys
            .verify::<Self>(token)
            .filter(|hint| hint.auth_time.is_some() && hint.client_id.is_none());
        hint.ok_or_else(|| Refusal::invalid_request("id_token_hint is not an ID token of this server"))
    }
}
