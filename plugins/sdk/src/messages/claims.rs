//! The `claims` hook.

use serde::{Deserialize, Serialize};

use crate::{Attribute, Client, Deny, Object, User, Value};

/// An access token that is about to be issued.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct ClaimsRequest {
    /// The grant type that issues the token, which may be a built-in one such as `refresh_token`.
    pub grant_type: String,
    /// The client that will get the token.
    pub client: Client,
    /// The token's `sub`.
    pub subject: String,
    /// The token's user. A client's own token and a workload's have none.
    pub user: Option<User>,
    /// The attributes of the token's grant.
    #[serde(default)]
    pub attributes: Vec<Attribute>,
    /// The token's scopes.
    #[serde(default)]
    pub scopes: Vec<String>,
    /// The token's claims so far.
    #[serde(default)]
    pub claims: Object,
}

/// The hook's answer: claims to add, or a [`Deny`] with `into`. The default adds nothing.
///
/// ```
/// use grantry_plugin::{ClaimsDecision, ClaimsRequest, Deny};
///
/// fn decide(request: ClaimsRequest) -> ClaimsDecision {
///     match request.client.metadata["plan"].as_str() {
///         Some("lapsed") => Deny::new("access_denied").description("the plan has lapsed").into(),
///         Some(plan) => ClaimsDecision::add([("plan", plan)]),
///         None => ClaimsDecision::default(),
///     }
/// }
/// ```
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
#[must_use]
pub struct ClaimsDecision(ClaimsResult);

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
enum ClaimsResult {
    Claims(Object),
    Deny(Deny),
}

impl ClaimsDecision {
    /// Issues the token with these claims added. The server drops protocol claims such as `sub` and `exp`.
    pub fn add(claims: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>) -> Self {
        Self(ClaimsResult::Claims(
            claims.into_iter().map(|(name, value)| (name.into(), value.into())).collect(),
        ))
    }
}

impl Default for ClaimsDecision {
    fn default() -> Self {
        Self(ClaimsResult::Claims(Object::new()))
    }
}

impl From<Deny> for ClaimsDecision {
    fn from(deny: Deny) -> Self {
        Self(ClaimsResult::Deny(deny))
    }
}
