//! Who may exchange which tokens for what.

use std::num::NonZeroU64;

use grantry_plugin::{Config, Error, Result};
use serde::{Deserialize, Deserializer};

/// Claims that `copy_claims` cannot list, because the server or this plugin sets them.
#[rustfmt::skip]
const RESERVED_CLAIMS: [&str; 15] = [
    "iss", "sub", "aud", "exp", "iat", "nbf", "jti", "scope", "client_id", "cnf", "act", "may_act", "active",
    "token_type", "user",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(default)]
    pub rules: Vec<Rule>,
}

/// One entry of `rules`. `schema.rs` describes the fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    pub clients: Vec<String>,
    #[serde(default, deserialize_with = "not_null")]
    pub subject_audiences: Option<Vec<String>>,
    #[serde(default, deserialize_with = "not_null")]
    pub subject_clients: Option<Vec<String>>,
    pub audiences: Vec<String>,
    #[serde(default, deserialize_with = "not_null")]
    pub scopes: Option<Vec<String>>,
    #[serde(default)]
    pub actors: Vec<String>,
    #[serde(default)]
    pub impersonate: bool,
    pub lifetime: Option<NonZeroU64>,
    #[serde(default)]
    pub copy_claims: Vec<String>,
}

impl Settings {
    pub fn read(config: &Config) -> Result<Self> {
        let settings: Self = config.parse_settings()?;
        for (index, rule) in settings.rules.iter().enumerate() {
            rule.check().map_err(|reason| {
                Error::invalid_params(format!("invalid settings: rules[{index}]: {reason}"))
            })?;
        }
        Ok(settings)
    }
}

impl Rule {
    fn check(&self) -> Result<(), String> {
        if self.subject_audiences.is_none() && self.subject_clients.is_none() {
            return Err(
                "say which tokens may be exchanged, with `subject_audiences` or `subject_clients`".into()
            );
        }
        for (name, list) in [
            ("clients", Some(&self.clients)),
            ("subject_audiences", self.subject_audiences.as_ref()),
            ("subject_clients", self.subject_clients.as_ref()),
            ("audiences", Some(&self.audiences)),
            ("scopes", self.scopes.as_ref()),
            ("actors", Some(&self.actors).filter(|actors| !actors.is_empty())),
        ] {
            let Some(list) = list else { continue };
            if list.is_empty() {
                return Err(format!("`{name}` is empty"));
            }
            if list.iter().any(|item| item.is_empty() || item == "*") {
                return Err(format!("`{name}` takes whole names, and has no wildcard"));
            }
        }
        match self.copy_claims.iter().find(|name| RESERVED_CLAIMS.contains(&name.as_str())) {
            Some(name) => Err(format!("`copy_claims` cannot list `{name}`")),
            None => Ok(()),
        }
    }
}

/// Refuses null. A YAML list becomes null when its last item is removed, and that must not mean "any".
fn not_null<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<String>>, D::Error> {
    Vec::deserialize(from).map(Some)
}
