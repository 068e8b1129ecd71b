//! `server.compat` and `server.management`: which other products' APIs are served, and where.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{config::ListenAddress, policy::Violation};

/// An API of another product that Grantry can serve for compatibility.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Compat {
    /// The management API of MediationZone's Authorization Server, by default at `/management`.
    Management,
    /// The OAuth 2.0 endpoints of Adobe ColdFusion API Manager, at `/oauth2`.
    Oauth2,
    /// The API of Onegini Token Server, at `/oauth` and `/oauth/v1`.
    Oauth,
    /// The grant management API of IBM Security Verify Access, at `/mga`.
    Grants,
}

impl Compat {
    pub fn all() -> BTreeSet<Self> {
        [Self::Management, Self::Oauth2, Self::Oauth, Self::Grants].into()
    }
}

/// The paths and listener of the MediationZone-compatible management API.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ManagementSettings {
    /// The path prefix of the management API, which precedes `/scope` and `/clients`.
    pub base_path: String,
    /// The path of the management API's token endpoint.
    pub token_path: String,
    /// The address of a separate listener for the management API. On that listener, `base_path` and `token_path` may be any path. A change needs a restart.
    pub listen: Option<ListenAddress>,
}

impl Default for ManagementSettings {
    fn default() -> Self {
        Self { base_path: "/management".into(), token_path: "/management/token".into(), listen: None }
    }
}

/// Whether the main listener uses this path for something other than the management API.
pub fn is_reserved_path(path: &str) -> bool {
    // The first segment of each route in `http::routes`. A debug build does not start if one is missing.
    const ROUTES: &str = ".well-known account admin api assets authorize consent device device_authorization gateway healthz introspect \
        jwk jwks login logout metrics mga oauth oauth2 par plugins readyz register resource revoke token userinfo \
        webhooks";
    path.split('/')
        .nth(1)
        .is_none_or(|first| first.is_empty() || ROUTES.split(' ').any(|route| route == first))
}

impl ManagementSettings {
    /// `base_path` without a trailing slash.
    pub fn path_prefix(&self) -> &str {
        self.base_path.trim_end_matches('/')
    }

    pub(super) fn check(&self) -> Vec<Violation> {
        let mut violations = Vec::from_iter(self.check_path("management.base_path", &self.base_path));
        violations.extend(self.check_path("management.token_path", &self.token_path));
        violations
    }

    fn check_path(&self, field: &'static str, path: &str) -> Option<Violation> {
        let is_plain = path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte));
        if !path.starts_with('/') || !is_plain {
            let remedy = "start with `/` and use only letters, digits and /-_.~, as in /management";
            return Some(Violation::error(field, format!("{path:?} is not a path"), remedy));
        }
        if self.listen.is_none() && is_reserved_path(path) {
            let message = format!("{path:?} is taken on the main listener");
            return Some(Violation::error(
                field,
                message,
                "choose another path, or set server.management.listen",
            ));
        }
        None
    }
}
