//! The `response_type` of an authorization request.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{WordSet, from_scalar, grant_type};

/// A response type of the authorization endpoint, such as `code` or `code id_token`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema)]
#[schemars(with = "String", inline, extend("examples" = ["code", "code id_token", "id_token token"]))]
pub struct ResponseType {
    pub code: bool,
    pub id_token: bool,
    pub token: bool,
}

impl ResponseType {
    pub const CODE: Self = Self { code: true, id_token: false, token: false };
    pub const SUPPORTED: [&str; 7] =
        ["code", "token", "id_token", "id_token token", "code id_token", "code token", "code id_token token"];

    /// Whether the authorization endpoint itself returns a token, as in the implicit and hybrid flows.
    pub fn is_implicit_or_hybrid(self) -> bool {
        self.id_token || self.token
    }

    /// A grant type that this response type needs and `grant_types` lacks (OpenID Connect Registration section 2).
    pub fn missing_grant_type(self, grant_types: &WordSet) -> Option<&'static str> {
        if self.code && !grant_types.contains(grant_type::AUTHORIZATION_CODE) {
            return Some(grant_type::AUTHORIZATION_CODE);
        }
        if self.is_implicit_or_hybrid() && !grant_types.contains(grant_type::IMPLICIT) {
            return Some(grant_type::IMPLICIT);
        }
        None
    }
}

impl FromStr for ResponseType {
    type Err = String;

    /// The order of the words does not matter (RFC 6749 section 3.1.1).
    fn from_str(text: &str) -> Result<Self, String> {
        let mut words: Vec<_> = text.split_whitespace().collect();
        words.sort_unstable();
        if !Self::SUPPORTED.contains(&words.join(" ").as_str()) {
            return Err(format!("the response type {text:?} is not supported"));
        }
        Ok(Self {
            code: words.contains(&"code"),
            id_token: words.contains(&"id_token"),
            token: words.contains(&"token"),
        })
    }
}

impl fmt::Display for ResponseType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [(self.code, "code"), (self.id_token, "id_token"), (self.token, "token")];
        let present: Vec<_> =
            words.iter().filter(|(is_present, _)| *is_present).map(|(_, word)| *word).collect();
        f.write_str(&present.join(" "))
    }
}

impl Serialize for ResponseType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ResponseType {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "code, token, id_token, or several of them as in \"code id_token\"")
    }
}
