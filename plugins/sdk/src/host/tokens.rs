//! The service `inspect_token`, which looks up the server's own tokens.

use serde::Deserialize;
use serde_json::json;

use crate::{Error, Host, Object, Result, User, Value};

/// What the server knows of an active token (RFC 7662, section 2.2).
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct TokenInfo {
    /// `Bearer` for an access token, or `refresh_token`. Check this field, since most grants should accept
    /// only one of the two.
    pub token_type: String,
    /// The token's subject.
    pub sub: String,
    /// The client that the token was issued to.
    pub client_id: String,
    /// The token's `aud`.
    #[serde(rename = "aud", default, deserialize_with = "one_or_many")]
    pub audience: Vec<String>,
    /// The token's `scope`.
    #[serde(rename = "scope", default, deserialize_with = "space_separated")]
    pub scopes: Vec<String>,
    /// When the token expires, in Unix seconds.
    pub exp: i64,
    /// The token's user, if it has one.
    pub user: Option<User>,
    /// The token's other claims, such as `iss`, `iat`, `jti` and `act`.
    #[serde(flatten)]
    pub claims: Object,
}

impl Host {
    /// Looks up an access or refresh token. Returns `None` for an unknown, expired or revoked token, and for
    /// an ID token. The lookup does not count against a token's usage limit.
    ///
    /// ```
    /// # use grantry_plugin::{Host, Result};
    /// fn is_valid_for(host: &Host, token: &str, api: &str) -> Result<bool> {
    ///     let Some(token) = host.inspect_token(token)? else { return Ok(false) };
    ///     Ok(token.token_type == "Bearer" && token.audience.iter().any(|audience| audience == api))
    /// }
    /// ```
    pub fn inspect_token(&self, token: &str) -> Result<Option<TokenInfo>> {
        let malformed = || Error::internal("inspect_token: the reply is malformed");
        let mut found: Object = self.call(c"inspect_token", &json!({"token": token}))?;
        match found.remove("active") {
            Some(Value::Bool(true)) => serde_json::from_value(found.into()).map_err(|_| malformed()),
            Some(Value::Bool(false)) => Ok(None),
            _ => Err(malformed()),
        }
    }
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Audience {
        One(String),
        Many(Vec<String>),
    }

    Ok(match Audience::deserialize(from)? {
        Audience::One(one) => vec![one],
        Audience::Many(many) => many,
    })
}

fn space_separated<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    Ok(String::deserialize(from)?.split_ascii_whitespace().map(str::to_owned).collect())
}
