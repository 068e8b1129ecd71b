//! The token that a grant allows.

use std::ops::Not;

use serde::Serialize;

use super::configure::Secret;
use super::decision::Response;
use crate::{Attribute, Identity, Object, Value};

/// The token to issue. The server limits its scopes, audience and lifetime to what the client is allowed.
///
/// A token has one owner. If you call more than one of [`user`](Self::user), [`identity`](Self::identity) and
/// [`subject`](Self::subject), the last call wins.
///
/// ```
/// # use grantry_plugin::{Allow, Decision};
/// let decision: Decision = Allow::new().subject("build-17").scopes(["read"]).claim("branch", "main").into();
/// ```
#[derive(Clone, Debug, Default, Serialize)]
#[must_use]
pub struct Allow {
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    identity: Option<Identity>,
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
    #[serde(skip_serializing_if = "Not::not")]
    refresh_token: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    attributes: Vec<Attribute>,
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "expose")]
    parent_token: Option<Secret>,
    #[serde(skip_serializing_if = "Response::is_empty")]
    response: Response,
}

impl Allow {
    /// The client's own token, with the requested scopes and its usual audience and lifetime.
    pub fn new() -> Self {
        Self::default()
    }

    /// Issues the token for a user that the server knows, identified by [`User::sub`](crate::User::sub).
    pub fn user(self, sub: impl Into<String>) -> Self {
        Self { user: Some(sub.into()), identity: None, subject: None, ..self }
    }

    /// Issues the token for a user from the plugin's own directory.
    pub fn identity(self, identity: Identity) -> Self {
        Self { user: None, identity: Some(identity), subject: None, ..self }
    }

    /// Issues the token for a workload, with the `sub` `<plugin>:<subject>`. The subject is 1 to 255 bytes,
    /// with no control character.
    pub fn subject(self, subject: impl Into<String>) -> Self {
        Self { user: None, identity: None, subject: Some(subject.into()), ..self }
    }

    /// Narrows the scopes.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.scopes = Some(scopes.into_iter().map(Into::into).collect());
        self
    }

    /// Narrows the audience. If the client is allowed none of these, the token gets the default audience.
    pub fn audience(mut self, audience: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.audience = Some(audience.into_iter().map(Into::into).collect());
        self
    }

    /// Shortens the token's lifetime.
    pub fn lifetime(mut self, seconds: u64) -> Self {
        self.lifetime = Some(seconds);
        self
    }

    /// Adds a claim, which is kept across refreshes. The server drops protocol claims such as `sub` and `exp`.
    pub fn claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }

    /// Issues a refresh token too, if the client may have one.
    pub fn refresh_token(mut self) -> Self {
        self.refresh_token = true;
        self
    }

    /// Stores an attribute on the grant.
    pub fn attribute(mut self, attribute: Attribute) -> Self {
        self.attributes.push(attribute);
        self
    }

    /// Ties the new token to one of the server's access or refresh tokens. The new token ends when the parent
    /// expires or is revoked. Unless you set an owner, the new token has the parent's `sub`.
    ///
    /// The server neither copies the parent's claims nor limits the scopes to the parent's.
    pub fn parent_token(mut self, token: impl Into<String>) -> Self {
        self.parent_token = Some(Secret(token.into()));
        self
    }

    /// Adds a field to the token response. It cannot replace a standard one.
    pub fn response(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.response.0.insert(name.into(), value.into());
        self
    }
}

fn expose<S: serde::Serializer>(token: &Option<Secret>, to: S) -> Result<S::Ok, S::Error> {
    token.as_ref().map(Secret::expose).serialize(to)
}
