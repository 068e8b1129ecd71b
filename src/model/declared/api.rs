use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{NameSet, WordSet, is_default};

/// What `/gateway/check/{name}` enforces for a reverse proxy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Api {
    /// Letters, digits, `-` and `_`.
    pub name: String,
    /// The ways in which a caller may prove itself.
    #[serde(default = "default_auth")]
    pub auth: BTreeSet<ApiAuth>,
    /// A caller needs all of these.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: WordSet,
    /// The audience that a caller must be for. Default: any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: Option<String>,
    /// A caller needs a user with one of these roles, so a client that calls for itself is refused. Default: any caller.
    #[serde(default, skip_serializing_if = "is_default")]
    pub roles: Option<NameSet>,
    /// Admit every client, whatever its token was issued for. An API with neither `scopes` nor `audience` needs it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub any_token: bool,
}

/// A way to call an API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ApiAuth {
    /// An access token.
    Bearer,
    /// An access token with a DPoP proof. The proxy must set X-Forwarded-Method, -Proto, -Host and -Uri.
    Dpop,
    /// A client's API key in the header `clientid`, with a user's Basic credentials.
    Basic,
    /// A client's API key in the header `clientid`.
    ApiKey,
}

fn default_auth() -> BTreeSet<ApiAuth> {
    [ApiAuth::Bearer].into()
}
