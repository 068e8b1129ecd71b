//! Signing in: the result of a login, and the ways to sign in that need no redirect.
//!
//! - `password` checks the password of a local user.
//! - `throttle` counts wrong passwords, and `known_browser` keeps those counts from locking the real user out.
//! - `header` accepts the user that a trusted reverse proxy names.

mod header;
mod known_browser;
mod password;
pub(super) mod throttle;

use super::{LoginError, User};
use crate::model::{Digest, ProviderKind, Timestamp};

/// The result of a correct password. Every caller must match on it, so that none can skip a second factor.
pub enum LoginStep {
    Complete(Login),
    /// The user must also present a second factor. A caller that cannot ask for one refuses the login.
    #[expect(dead_code, reason = "no setting requires a second factor yet")]
    NeedsFactor(PartialLogin),
}

/// A login that lacks its second factor. It hides its user, so that nothing can be issued for it.
pub struct PartialLogin {
    user: User,
}

impl PartialLogin {
    /// The error for a caller that cannot ask for the second factor.
    pub fn into_factor_required_error(self) -> LoginError {
        LoginError::FactorRequired(self.user.username)
    }
}

/// How a user proved who they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuthenticationMethod {
    Password,
    /// An ID token from an upstream OpenID provider.
    UpstreamProvider,
    /// A header from a trusted reverse proxy.
    ProxyHeader,
}

impl AuthenticationMethod {
    /// The method by which the users of this kind of provider sign in.
    pub(super) fn of_provider(kind: ProviderKind) -> Self {
        match kind {
            ProviderKind::Local => Self::Password,
            ProviderKind::Oidc => Self::UpstreamProvider,
            ProviderKind::Header => Self::ProxyHeader,
        }
    }
}

/// An authenticated user, with when and how they signed in. It comes from this request or from a session.
pub struct Login {
    pub user: User,
    pub auth_time: Timestamp,
    /// Sessions do not store the methods. A resumed session has the method of its user's provider.
    #[expect(dead_code, reason = "no token has an `amr` claim yet")]
    pub methods: Vec<AuthenticationMethod>,
    /// Whether the user signed in during this request.
    pub is_fresh: bool,
    /// The public id of the session, if there is one. It is not a secret.
    pub session_id: Option<String>,
    /// The digest under which the session is stored.
    pub session_key: Option<Digest>,
    /// The `User-Agent` with which the session was opened.
    pub user_agent: Option<String>,
    /// The `acr` that an upstream provider confirmed, as that provider spells it.
    pub upstream_acr: Option<String>,
}

impl Login {
    /// A login that happened during this request and has no session yet.
    pub fn fresh(user: User, method: AuthenticationMethod, auth_time: Timestamp) -> Self {
        Self {
            user,
            auth_time,
            methods: vec![method],
            is_fresh: true,
            session_id: None,
            session_key: None,
            user_agent: None,
            upstream_acr: None,
        }
    }

    /// The `acr` values that this login satisfies under the current config. Those that the upstream provider
    /// confirmed come before the provider's fixed `acr`.
    pub fn acrs(&self) -> impl Iterator<Item = &String> {
        let provider = &self.user.provider;
        let confirmed =
            provider.acr_values.iter().filter(|(_, upstream)| Some(*upstream) == self.upstream_acr.as_ref());
        confirmed.map(|(local, _)| local).chain(&provider.acr)
    }
}
