//! An API that a reverse proxy protects with the gateway check.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{NameSet, WordSet, is_default};

/// An API behind a reverse proxy, and the requirements that `/gateway/check/{name}` enforces for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Api {
    /// The API's name in `/gateway/check/{name}`. It may contain letters, digits, `-` and `_`.
    pub name: String,
    /// The ways in which a caller of the API may authenticate.
    #[serde(default = "default_auth")]
    pub auth: BTreeSet<ApiAuth>,
    /// A caller of the API needs all of these scopes.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: WordSet,
    /// The audience that a caller of the API must have. Default: any audience.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: Option<String>,
    /// A call to the API needs a user with one of these roles, so a client that calls on its own behalf is refused.
    /// Default: no role is needed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// If true, the API admits every client, whatever its token was issued for. An API with neither `scopes` nor
    /// `audience` must set this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub any_token: bool,
}

/// A way in which the caller of an API authenticates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ApiAuth {
    /// The caller sends a bearer access token.
    Bearer,
    /// The caller sends an access token with a DPoP proof. The proxy must set X-Forwarded-Method, -Proto, -Host and
    /// -Uri.
    Dpop,
    /// The caller sends a client's API key in the header `clientid`, and a user's name and password by HTTP Basic.
    Basic,
    /// The caller sends a client's API key in the header `clientid`.
    ApiKey,
}

fn default_auth() -> BTreeSet<ApiAuth> {
    [ApiAuth::Bearer].into()
}
