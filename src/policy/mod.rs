//! What every writer must pass, whether it is a file or an API.

mod api;
mod ban;
mod blacklist;
mod client;
mod provider;
mod rule;
mod scope;
mod suggest;
mod user;
mod whitelist;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

pub use api::check_api;
pub use ban::{BanPolicy, BanReason};
pub use blacklist::{BlacklistIndex, BlacklistPattern};
pub use client::invalidation::{Invalidation, has_new_redirect_destinations};
pub use client::key_table::{
    BlankValue, CLIENT_KEYS, TeamAccess, client_metadata_keys, resource_metadata_keys,
};
pub use client::profile::{check_attributes, check_free_form};
pub use client::redirect::{
    OUT_OF_BAND, redirect_destination, redirect_destinations, redirect_matches, web_origin,
};
pub use client::{check_client, check_lifetime, check_scope_names, check_token_format};
pub use provider::check_provider;
pub use rule::{CompiledRule, RuleSet, RuleViolation};
pub use scope::check_scope;
pub use suggest::{closest_match, suggest_one_of};
pub use user::check_user;
pub use whitelist::check_whitelist;

use crate::model::{NO_VALUE, Scope};

/// Longer names would not fit in a database index.
const MAX_NAME_LENGTH: usize = 255;

/// What an object may refer to.
pub struct Catalog<'a> {
    pub scopes: HashMap<&'a str, &'a Scope>,
    pub grant_types: BTreeSet<&'a str>,
    pub token_formats: BTreeSet<&'a str>,
    pub providers: BTreeSet<&'a str>,
    pub blacklists: Arc<BlacklistIndex>,
}

impl Catalog<'_> {
    pub fn scope(&self, name: &str) -> Option<&Scope> {
        Scope::resolve(name, |name| self.scopes.get(name).copied())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// Something wrong or unwise in one object.
#[derive(Debug)]
pub struct Violation {
    pub severity: Severity,
    /// The key at fault, dotted where it is nested.
    pub field: &'static str,
    /// Which of the key's items.
    pub item: Option<String>,
    /// `item` names something that should be declared elsewhere.
    pub is_unknown_reference: bool,
    pub message: String,
    pub remedy: String,
}

impl Violation {
    pub fn error(field: &'static str, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        let (message, remedy) = (message.into(), remedy.into());
        Self { severity: Severity::Error, field, item: None, is_unknown_reference: false, message, remedy }
    }

    pub fn warning(field: &'static str, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(field, message, remedy) }
    }

    pub fn at_item(self, item: impl ToString) -> Self {
        Self { item: Some(item.to_string()), ..self }
    }

    /// `name` is no declared `what`. Suggests the closest of `declared`, or else `remedy`.
    pub fn undeclared<'a>(
        field: &'static str,
        what: &str,
        name: &str,
        declared: impl IntoIterator<Item = &'a str>,
        remedy: &str,
    ) -> Self {
        let remedy = match closest_match(name, declared) {
            Some(near) => format!("did you mean `{near}`? Otherwise, {remedy}"),
            None => remedy.to_owned(),
        };
        Self {
            is_unknown_reference: true,
            ..Self::error(field, format!("unknown {what} {name:?}"), remedy).at_item(name)
        }
    }
}

/// An identifier that is safe in a header, a log and an index.
pub fn check_name(field: &'static str, name: &str) -> Option<Violation> {
    let problem = if name.is_empty() {
        "is empty"
    } else if name.len() > MAX_NAME_LENGTH {
        "is too long"
    } else if name.trim() != name || name.chars().any(char::is_control) {
        "has a control character, or white space at an end"
    } else {
        return None;
    };
    Some(Violation::error(
        field,
        format!("`{field}` {problem}"),
        format!("use 1 to {MAX_NAME_LENGTH} visible characters"),
    ))
}

/// The name of a user, a client or a scope, which the gateway check passes on in a header.
pub fn check_identity_name(field: &'static str, name: &str) -> Option<Violation> {
    if name == NO_VALUE {
        let message = format!("`{field}` is {NO_VALUE:?}, which the gateway check sends where there is none");
        return Some(Violation::error(field, message, "choose another name"));
    }
    check_name(field, name)
}

/// A name that is safe in a URL's path, and before the colon of a `sub`.
pub fn check_slug(field: &'static str, name: &str) -> Option<Violation> {
    let is_slug = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let message = format!("{name:?} cannot be used as `{field}`");
    check_name(field, name)
        .or_else(|| (!is_slug).then(|| Violation::error(field, message, "use letters, digits, - and _")))
}
