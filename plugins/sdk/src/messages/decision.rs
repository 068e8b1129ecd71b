//! The answer to `grant`.

use std::fmt;

use serde::Serialize;

use crate::{Object, Value};

/// Whether to issue a token. Make one from an [`Allow`] or a [`Deny`] with `into`.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Decision {
    /// Issue one.
    Allow(Box<Allow>),
    /// Answer 400.
    Deny(Box<Deny>),
}

impl From<Allow> for Decision {
    fn from(allow: Allow) -> Self {
        Self::Allow(Box::new(allow))
    }
}

impl From<Deny> for Decision {
    fn from(deny: Deny) -> Self {
        Self::Deny(Box::new(deny))
    }
}

/// The token to issue. The server cuts scopes, audience and lifetime down to what the client may have.
///
/// ```
/// # use grantry_plugin::{Allow, Decision};
/// let decision: Decision = Allow::new().subject("build-17").scopes(["read"]).claim("branch", "main").into();
/// ```
#[derive(Clone, Debug, Default, Serialize)]
#[must_use]
pub struct Allow {
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scopes: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    audience: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lifetime: Option<u64>,
    #[serde(skip_serializing_if = "Object::is_empty")]
    claims: Object,
    #[serde(skip_serializing_if = "Response::is_empty")]
    response: Response,
}

impl Allow {
    /// The client's own token, with the requested scopes and its usual audience and lifetime.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes it a workload's token, whose `sub` is `<plugin>:<subject>`.
    pub fn subject(mut self, subject: impl Into<String>) -> Self {
        self.subject = Some(subject.into());
        self
    }

    /// Narrows the scopes.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.scopes = Some(scopes.into_iter().map(Into::into).collect());
        self
    }

    /// Narrows the audience. If none that the client may have is left, the default applies.
    pub fn audience(mut self, audience: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.audience = Some(audience.into_iter().map(Into::into).collect());
        self
    }

    /// Shortens the token's life.
    pub fn lifetime(mut self, seconds: u64) -> Self {
        self.lifetime = Some(seconds);
        self
    }

    /// Adds a claim. The server drops protocol claims such as `sub` and `exp`.
    pub fn claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }

    /// Adds a field to the token response. It cannot replace a standard one.
    pub fn response(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.response.0.insert(name.into(), value.into());
        self
    }
}

/// A refusal. The client sees all of it.
///
/// ```
/// # use grantry_plugin::{Decision, Deny};
/// let decision: Decision = Deny::new("mfa_required").description("send a code").response("digits", 6).into();
/// ```
#[derive(Clone, Debug, Serialize)]
#[must_use]
pub struct Deny {
    error: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Response::is_empty")]
    response: Response,
}

impl Deny {
    /// Refuses with an OAuth error code such as `invalid_grant`, or one of the plugin's own.
    pub fn new(error: impl Into<String>) -> Self {
        Self { error: error.into(), description: None, response: Response::default() }
    }

    /// Sets the `error_description`.
    pub fn description(mut self, description: impl Into<String>) -> Self {
        self.description = Some(description.into());
        self
    }

    /// Adds a field to the error response. It cannot replace a standard one.
    pub fn response(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.response.0.insert(name.into(), value.into());
        self
    }
}

/// Extra response fields. They often carry credentials, so `Debug` shows only their names.
#[derive(Clone, Default, Serialize)]
#[serde(transparent)]
struct Response(Object);

impl Response {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}
