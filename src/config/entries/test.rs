//! The items of `tests`, which `grantry test` runs. They are never stored.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, MapAccess, Visitor, value::MapAccessDeserializer},
};

use crate::model::{JsonObject, NameSet, OneOrMany, Period, WordSet};

/// A test for `grantry test`: one request, and its expected result.
#[derive(Deserialize, JsonSchema)]
pub struct TestEntry {
    /// The name of the test, which must be unique within its file.
    pub name: String,
    /// A request to the token endpoint. A test has either `token` or `authorize`.
    pub token: Option<TestRequest>,
    /// A user's sign-in to a client, from the authorization request to the tokens. A test has either `authorize` or `token`.
    pub authorize: Option<TestRequest>,
    /// The expected result of the test's request. Only the keys that are listed here are compared.
    pub expect: Expectation,
}

/// The request of a test. The test runner adds the client's credentials, PKCE and the client's first redirect URI.
#[derive(Deserialize, JsonSchema)]
pub struct TestRequest {
    /// The `client_id` of the client that makes the request. The client must be declared in the files.
    pub client: String,
    /// The grant type of the request. It is required under `token`, and not allowed under `authorize`.
    pub grant_type: Option<String>,
    /// The user who signs in. It is required under `authorize`. Under `token`, it applies to the grant types `password`, `refresh_token` and `device_code`.
    pub user: Option<TestUser>,
    /// The scopes to request. Default: the client's `default_scopes`.
    pub scope: Option<WordSet>,
    /// The `resource` parameters of the request: the APIs that the token is requested for.
    #[serde(default)]
    pub resource: OneOrMany<String>,
    /// Further parameters of the request. Each replaces the test runner's parameter of that name, and an empty value removes it.
    #[serde(default)]
    #[schemars(skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, OneOrMany<String>>,
}

/// The user in a test: a local user, or a user of an identity provider.
#[derive(JsonSchema)]
#[schemars(untagged)]
pub enum TestUser {
    /// The `username` of a local user, who is declared under `users`.
    Local(String),
    /// A user of an identity provider, given by `provider` and `claims`.
    Upstream(UpstreamUser),
}

/// A simulated user of an identity provider. The test does not contact the provider.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UpstreamUser {
    /// The `id` of the user's identity provider, which is declared under `identity_providers`.
    pub provider: String,
    /// The claims that the identity provider returns for the user. For a provider of `type: header`, these are the proxy's headers.
    pub claims: JsonObject,
}

impl<'de> Deserialize<'de> for TestUser {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TestUserVisitor;

        impl<'de> Visitor<'de> for TestUserVisitor {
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

        deserializer.deserialize_any(TestUserVisitor)
    }
}

/// The expected result of a test's request. Without `error`, the request must succeed.
#[derive(Default, PartialEq, Deserialize, JsonSchema)]
pub struct Expectation {
    /// The OAuth error code with which the request must be refused, such as `invalid_scope`. It cannot be combined with other expectations.
    pub error: Option<String>,
    /// The exact set of scopes that must be granted, in any order.
    pub scope: Option<WordSet>,
    /// The exact set of values that the access token's `aud` must have, in any order.
    pub audience: Option<NameSet>,
    /// The claims that the access token must have, whatever its format. Use `null` for a claim that must be absent.
    pub claims: Option<JsonObject>,
    /// The claims that the ID token must have. Use `null` for a claim that must be absent.
    pub id_token: Option<JsonObject>,
    /// Whether the user must see the consent page. If the page appears, the test runner approves everything. Only for a test with `authorize`.
    pub consent: Option<ExpectedConsent>,
    /// Whether the response must contain a refresh token (`true`) or must not (`false`).
    pub refresh_token: Option<bool>,
    /// The lifetime that the access token must have.
    pub expires_in: Option<Period>,
}

/// Whether a test expects the consent page.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ExpectedConsent {
    /// The user must see the consent page.
    Asked,
    /// The user must not see the consent page.
    Skipped,
}

impl TestEntry {
    /// The test's request. A test that has passed the checks has exactly one of `token` and `authorize`.
    pub fn request(&self) -> Option<&TestRequest> {
        self.token.as_ref().or(self.authorize.as_ref())
    }
}
