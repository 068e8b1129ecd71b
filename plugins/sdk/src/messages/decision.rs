//! The answer to `grant`.

use std::fmt;

use serde::Serialize;

use crate::{Allow, Object, Value};

/// Whether to issue a token. Make one from an [`Allow`] or a [`Deny`] with `into`.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Decision {
    /// Issue a token.
    Allow(Box<Allow>),
    /// Refuse the request, with status 400.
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

/// A refusal. The client sees every field.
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
pub(super) struct Response(pub Object);

impl Response {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}
