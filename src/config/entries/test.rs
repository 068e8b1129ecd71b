//! The items of `tests`. They are never stored.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, MapAccess, Visitor, value::MapAccessDeserializer},
};

use crate::model::{JsonObject, NameSet, OneOrMany, Period, WordSet};

/// A request, and what must come of it.
#[derive(Deserialize, JsonSchema)]
pub struct TestEntry {
    /// What it shows. Unique within its file.
    pub name: String,
    /// A request to the token endpoint.
    pub token: Option<TestRequest>,
    /// A user's sign-in to the client, up to its tokens.
    pub authorize: Option<TestRequest>,
    /// What must come of it. Only what is listed is compared.
    pub expect: Expectation,
}

/// The runner adds the client's credentials, PKCE and the client's first redirect URI.
#[derive(Deserialize, JsonSchema)]
pub struct TestRequest {
    /// The `client_id` of a client in the files.
    pub client: String,
    /// Only for `token`, where it is required.
    pub grant_type: Option<String>,
    /// Who signs in: for `authorize`, and for the grant types `password`, `refresh_token` and `device_code`.
    pub user: Option<TestUser>,
    /// The scopes to ask for. Default: the client's `default_scopes`.
    pub scope: Option<WordSet>,
    /// The APIs to ask a token for.
    #[serde(default)]
    pub resource: OneOrMany<String>,
    /// Further parameters. They replace the runner's own, and an empty one removes it.
    #[serde(default)]
    #[schemars(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, OneOrMany<String>>,
}

#[derive(JsonSchema)]
#[schemars(untagged)]
pub enum TestUser {
    /// The `username` of a local user.
    Local(String),
    /// A user of an identity provider.
    Upstream(UpstreamUser),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UpstreamUser {
    /// The provider's `id`.
    pub provider: String,
    /// What the provider says: its claims, or a proxy's headers.
    pub claims: JsonObject,
}

impl<'de> Deserialize<'de> for TestUser {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Forms;

        impl<'de> Visitor<'de> for Forms {
            type Value = TestUser;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a username, or {provider: ..., claims: {...}}")
            }

            fn visit_str<E: Error>(self, username: &str) -> Result<TestUser, E> {
                Ok(TestUser::Local(username.to_owned()))
            }

            fn visit_i64<E: Error>(self, username: i64) -> Result<TestUser, E> {
                Ok(TestUser::Local(username.to_string()))
            }

            fn visit_map<A: MapAccess<'de>>(self, user: A) -> Result<TestUser, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(user)).map(TestUser::Upstream)
            }
        }

        deserializer.deserialize_any(Forms)
    }
}

/// Without `error`, the request must succeed.
#[derive(Default, PartialEq, Deserialize, JsonSchema)]
pub struct Expectation {
    /// The error code with which it is refused.
    pub error: Option<String>,
    /// Exactly the scopes that are given, in any order.
    pub scope: Option<WordSet>,
    /// Exactly the access token's `aud`, in any order.
    pub audience: Option<NameSet>,
    /// Claims of the access token, whatever its format. `null` stands for one that must be absent.
    pub claims: Option<JsonObject>,
    /// Claims of the ID token. `null` stands for one that must be absent.
    pub id_token: Option<JsonObject>,
    /// Whether the user sees the consent page. The runner then allows everything.
    pub consent: Option<ExpectedConsent>,
    /// Whether a refresh token is issued.
    pub refresh_token: Option<bool>,
    /// How long the access token lasts.
    pub expires_in: Option<Period>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ExpectedConsent {
    Asked,
    Skipped,
}

impl TestEntry {
    /// `check` holds a test to one of the two.
    pub fn request(&self) -> Option<&TestRequest> {
        self.token.as_ref().or(self.authorize.as_ref())
    }
}
