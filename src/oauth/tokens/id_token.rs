//! ID tokens (OpenID Connect Core section 2).

use serde::Deserialize;
use serde_json::json;

use super::size_limit::check_id_token_size;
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

/// The inputs for one ID token.
pub struct IdToken<'a> {
    pub client: &'a RegisteredClient,
    pub user: &'a User,
    pub grant: &'a GrantDraft,
    pub scopes: &'a [String],
    /// The access token that is issued with it, for `at_hash`.
    pub access_token: Option<&'a str>,
}

impl IdToken<'_> {
    pub fn expiry(&self, engine: &Engine, now: Timestamp) -> Timestamp {
        now + self.client.tokens.id_lifetime.unwrap_or(engine.settings().tokens.id_lifetime)
    }

    /// Signs the token, and encrypts it if the client registered for that. It has no `client_id` claim, so it cannot
    /// be mistaken for an access token.
    pub async fn mint(&self, engine: &Engine, now: Timestamp) -> Result<String, Refusal> {
        let Self { client, user, grant, .. } = *self;
        let key = engine.keys.signer(client.id_token_algorithm(), now)?;

        let requested = &grant.terms.asked_claims;
        let mut claims = released_claims(engine, user, self.scopes.iter().map(String::as_str));
        claims.extend(individually_requested_claims(
            engine,
            client,
            user,
            &grant.terms,
            &requested.id_token,
            now,
        ));

        let protocol_claims = [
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
        for (name, value) in protocol_claims {
            if !value.is_null() {
                claims.insert(name.to_owned(), value);
            }
        }

        let signed = key.sign(JwtType::Plain, &claims)?;
        check_id_token_size(&engine.settings().limits, &signed, &claims)?;
        encrypt_if_registered(engine, client, signed, client.id_token_encryption(), now).await
    }
}

/// An ID token of this server that a client sent as `id_token_hint`. It may have expired.
#[derive(Deserialize)]
pub struct IdTokenHint {
    /// The user's `sub`, as the client sees it.
    pub sub: String,
    /// The client's id.
    pub aud: String,
    /// Of this server's JWTs, only an ID token has `auth_time` and no `client_id`. `verify` checks both.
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
