//! The checks that every declaration must pass, whether it comes from a file or from an API.
//!
//! There is one file for each kind of object. A check returns [`Violation`]s, which name a key but no file, so that
//! `config` can turn them into diagnostics and `admin` into error responses.

mod api;
mod ban;
mod blacklist;
mod client;
mod fields;
mod provider;
mod rule;
mod scope;
mod suggest;
mod user;
mod violation;
mod whitelist;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

pub use api::check_api;
pub use ban::{BanPolicy, BanReason};
pub use blacklist::{BlacklistIndex, BlacklistMatch, BlacklistPattern};
pub use client::{
    BlankValue, CLIENT_KEYS, Invalidation, OUT_OF_BAND_REDIRECT_URI, TeamAccess, check_client,
    check_grant_attributes, client_metadata_keys, has_new_redirect_destinations, is_forbidden_http_redirect,
    redirect_destination, redirect_destinations, redirect_matches, resource_metadata_keys, web_origin,
};
pub use fields::{
    check_free_form, check_identity_name, check_lifetime, check_name, check_scope_names, check_slug,
    check_token_format,
};
pub use provider::check_provider;
pub use rule::{CompiledRule, LoadedRule, RuleSet, RuleViolation};
pub use scope::check_scope;
pub use suggest::{closest_match, suggest_one_of, suggest_or};
pub use user::check_user;
pub use violation::{Severity, Violation};
pub use whitelist::check_whitelist;

use crate::model::Scope;

/// The maximum length of a name, in bytes. A longer one would not fit in a database index.
const MAX_NAME_LENGTH: usize = 255;

/// Everything that is declared and that an object may refer to. It is built from the files when they are checked,
/// and from the registry when an API writes.
pub struct Catalog<'a> {
    pub scopes: HashMap<&'a str, &'a Scope>,
    pub grant_types: BTreeSet<&'a str>,
    pub token_formats: BTreeSet<&'a str>,
    /// The ids that a client may list in `identity_providers`.
    pub providers: BTreeSet<&'a str>,
    pub blacklists: Arc<BlacklistIndex>,
}

impl Catalog<'_> {
    /// The scope with this name. For `name:value`, it may be the structured scope `name`.
    pub fn scope(&self, name: &str) -> Option<&Scope> {
        Scope::resolve(name, |name| self.scopes.get(name).copied())
    }
}
