use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{from_scalar, grant_type};

/// What the authorization endpoint answers with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema)]
#[schemars(with = "String", inline, extend("examples" = ["code", "token", "id_token", "id_token token"]))]
pub struct ResponseType {
    pub code: bool,
    pub id_token: bool,
    pub token: bool,
}

impl ResponseType {
    pub const SUPPORTED: [&str; 4] = ["code", "token", "id_token", "id_token token"];

    pub fn grant_type(self) -> &'static str {
        if self.code { grant_type::AUTHORIZATION_CODE } else { grant_type::IMPLICIT }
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
        f.write_str(
            &words.iter().filter(|(has, _)| *has).map(|(_, word)| *word).collect::<Vec<_>>().join(" "),
        )
    }
}

impl Serialize for ResponseType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ResponseType {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "code, token, id_token or \"id_token token\"")
    }
}
