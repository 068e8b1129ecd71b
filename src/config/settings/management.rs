//! The keys of `server` that shape the management APIs.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{config::ListenAddress, policy::Violation};

/// Another product's API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Compat {
    /// `/management`.
    Management,
    /// `/oauth2`.
    Oauth2,
    /// `/oauth` and `/oauth/v1`.
    Oauth,
    /// `/mga`.
    Grants,
}

impl Compat {
    pub fn all() -> BTreeSet<Self> {
        [Self::Management, Self::Oauth2, Self::Oauth, Self::Grants].into()
    }
}

/// Where the management API is served.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ManagementSettings {
    /// What stands before `/scope` and `/clients`.
    pub base_path: String,
    /// Its token endpoint.
    pub token_path: String,
    /// A listener of its own, on which any paths are free. A change needs a restart.
    pub listen: Option<ListenAddress>,
}

impl Default for ManagementSettings {
    fn default() -> Self {
        Self { base_path: "/management".into(), token_path: "/management/token".into(), listen: None }
    }
}

/// Whether a path of the main listener belongs to something else than the management API.
pub fn is_reserved_path(path: &str) -> bool {
    const ROUTES: &str = ".well-known account admin api assets authorize consent device device_authorization gateway healthz introspect \
        jwk jwks login logout metrics mga oauth oauth2 par plugins readyz register resource revoke token userinfo";
    path.split('/')
        .nth(1)
        .is_none_or(|first| first.is_empty() || ROUTES.split(' ').any(|route| route == first))
}

impl ManagementSettings {
    pub fn path_prefix(&self) -> &str {
        self.base_path.trim_end_matches('/')
    }

    pub(in crate::config) fn check(&self) -> impl Iterator<Item = Violation> {
        let paths = [("management.base_path", &self.base_path), ("management.token_path", &self.token_path)];
        paths.into_iter().filter_map(|(field, path)| {
            let is_plain = path.starts_with('/')
                && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte));
            if !is_plain {
                return Some(Violation::error(
                    field,
                    format!("{path:?} is not a path"),
                    "write it as in /management",
                ));
            }
            (self.listen.is_none() && is_reserved_path(path)).then(|| {
                Violation::error(
                    field,
                    format!("{path:?} is taken on the main listener"),
                    "choose another, or set server.management.listen",
                )
            })
        })
    }
}
