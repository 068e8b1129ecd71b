//! ID tokens (OpenID Connect Core section 2).

use serde::Deserialize;
use serde_json::json;

use super::{Engine, Refusal, people::released_claims};
use crate::{
    identity::User,
    model::{Client, JwtType, Timestamp},
};

pub struct IdToken<'a> {
    pub client: &'a Client,
    pub user: &'a User,
    pub scopes: &'a [String],
    pub auth_time: Timestamp,
    pub nonce: Option<&'a str>,
    pub access_token: Option<&'a str>,
}

impl IdToken<'_> {
    pub fn expiry(&self, engine: &Engine, now: Timestamp) -> Timestamp {
        now + self.client.tokens.id_lifetime.unwrap_or(engine.settings().tokens.id_lifetime)
    }

    /// It has no `client_id`, and so is never read as an access token.
    pub fn sign(&self, engine: &Engine, now: Timestamp) -> Result<String, Refusal> {
        if let Some(key) = self.client.unserved_id_tokens() {
            return Err(Refusal::unserved(key));
        }
        let key = engine.keys.signer(self.client.id_token_algorithm())?;
        let mut claims = released_claims(engine, self.user, self.scopes.iter().map(String::as_str));
        let own = [
            ("iss", json!(engine.issuer())),
            ("sub", json!(self.user.sub())),
            ("aud", json!(self.client.client_id)),
            ("iat", json!(now)),
            ("exp", json!(self.expiry(engine, now))),
            ("auth_time", json!(self.auth_time)),
            ("nonce", json!(self.nonce)),
            ("at_hash", json!(self.access_token.map(|token| key.left_half_hash(token)))),
        ];
        claims.extend(
            own.into_iter()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name.to_owned(), value)),
        );
        Ok(key.sign(JwtType::Plain, &claims)?)
    }
}

/// An ID token that comes back as `id_token_hint`. It may have expired.
#[derive(Deserialize)]
pub struct Hint {
    pub sub: String,
    /// The client's id.
    pub aud: String,
    client_id: Option<String>,
}

impl Hint {
    pub fn read(engine: &Engine, token: &str) -> Result<Self, Refusal> {
        let hint = engine.keys.verify::<Self>(token).filter(|hint| hint.client_id.is_none());
        hint.ok_or_else(|| Refusal::invalid_request("id_token_hint is not an ID token of this server"))
    }
}
