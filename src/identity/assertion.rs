//! What a provider said of a user, read through its config. Both kinds of provider say it as JSON: claims by
//! their names, or headers by theirs.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::model::{ADMIN_ROLE, GROUPS_CLAIM, JsonObject, Provider, ProviderKind, STANDARD_CLAIMS};

pub struct Assertion<'a> {
    pub provider: &'a Provider,
    pub said: &'a JsonObject,
}

/// Each of our claims, with its source.
fn claim_sources(provider: &Provider) -> Vec<(&str, &str)> {
    let mut sources: Vec<_> = match (&provider.claims, provider.kind) {
        (Some(listed), _) => listed.iter().map(|(ours, theirs)| (ours.as_str(), theirs.as_str())).collect(),
        (None, ProviderKind::Oidc) => {
            let standard = STANDARD_CLAIMS.iter().flat_map(|(_, claims)| claims.iter().copied());
            standard.filter(|name| *name != GROUPS_CLAIM).map(|name| (name, name)).collect()
        }
        (None, _) => Vec::new(),
    };
    // Many applications take an address without this flag for a verified one.
    if sources.contains(&("email", "email")) && sources.iter().all(|(ours, _)| *ours != "email_verified") {
        sources.push(("email_verified", "email_verified"));
    }
    sources
}

fn subject_source(provider: &Provider) -> &str {
    provider.user_header.as_deref().or(provider.subject_claim.as_deref()).unwrap_or("sub")
}

/// The claims or headers that the config names.
pub fn named_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let mapped = provider.claims.iter().flat_map(|listed| listed.values());
    let others =
        mapped.chain(provider.require_claims.keys()).chain(&provider.roles.claim).map(String::as_str);
    others.chain([subject_source(provider)]).chain(rests_on_email(provider).then_some("email_verified"))
}

/// Those, and what is taken by default.
pub fn sources(provider: &Provider) -> impl Iterator<Item = &str> {
    claim_sources(provider).into_iter().map(|(_, theirs)| theirs).chain(named_sources(provider))
}

/// Whether an address decides who the user is, or whether they are let in.
fn rests_on_email(provider: &Provider) -> bool {
    subject_source(provider) == "email" || provider.require_claims.contains_key("email")
}

fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

impl Assertion<'_> {
    /// By its whole name, or else as a path such as `realm_access.roles`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let nested = || {
            let (first, rest) = name.split_once('.')?;
            rest.split('.').try_fold(self.said.get(first)?, |value, step| value.get(step))
        };
        self.said.get(name).or_else(nested).filter(|value| !value.is_null())
    }

    fn values(&self, name: &str) -> Vec<String> {
        match self.get(name) {
            Some(Value::Array(items)) => items.iter().filter_map(as_text).collect(),
            Some(Value::String(list)) if self.provider.kind == ProviderKind::Header => {
                list.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
            }
            one => one.and_then(as_text).into_iter().collect(),
        }
    }

    pub fn authority(&self) -> String {
        json!([self.provider.issuer, subject_source(self.provider).to_lowercase()]).to_string()
    }

    /// All that is kept of it.
    pub fn relevant(&self) -> JsonObject {
        sources(self.provider).filter_map(|name| Some((name.to_owned(), self.get(name)?.clone()))).collect()
    }

    fn has_unverified_email(&self) -> bool {
        self.get("email_verified").is_some_and(is_denied)
    }

    pub fn subject(&self) -> Result<String, String> {
        let source = subject_source(self.provider);
        if source == "email" && self.has_unverified_email() {
            return Err("the user's `email` is their id, and is not verified".into());
        }
        self.get(source).and_then(as_text).ok_or_else(|| format!("the provider gave no `{source}`"))
    }

    pub fn check_requirements(&self) -> Result<(), String> {
        if rests_on_email(self.provider) && self.has_unverified_email() {
            return Err("has an `email` that is not verified".into());
        }
        let mut required = self.provider.require_claims.iter();
        let holds = |name: &str, value: &String| {
            self.get(name).and_then(as_text).as_ref() == Some(value) || self.values(name).contains(value)
        };
        match required.find(|(name, allowed)| !allowed.iter().any(|value| holds(name, value))) {
            Some((name, allowed)) => Err(format!(
                "has `{name}` {:?}, and `require_claims` wants {:?}",
                self.values(name),
                allowed.0
            )),
            None => Ok(()),
        }
    }

    pub fn claims(&self) -> JsonObject {
        let claims = claim_sources(self.provider).into_iter().filter_map(|(ours, theirs)| {
            let value = self.get(theirs)?;
            // Headers, and some providers, give these as text.
            let is_flag = ["email_verified", "phone_number_verified"].contains(&ours);
            let flag = || as_text(value).is_some_and(|text| text.eq_ignore_ascii_case("true")).into();
            Some((ours.to_owned(), if is_flag { flag() } else { value.clone() }))
        });
        claims.collect()
    }

    pub fn roles(&self) -> BTreeSet<String> {
        let mapping = &self.provider.roles;
        let groups = mapping.claim.iter().flat_map(|claim| self.values(claim));
        let roles: BTreeSet<_> = match &mapping.map {
            Some(map) => {
                groups.filter_map(|group| map.get(&group)).flat_map(|roles| roles.iter().cloned()).collect()
            }
            // Whoever can name a group there must not thereby run this server.
            None => groups.filter(|group| group != ADMIN_ROLE).collect(),
        };
        if roles.is_empty() { (*mapping.default).clone() } else { roles }
    }
}

/// The authority and the assertion of a user of whom only the id is known.
pub fn bare_assertion(provider: &Provider, id: &str) -> (String, JsonObject) {
    let said = [(subject_source(provider).to_owned(), id.into())].into_iter().collect();
    (Assertion { provider, said: &said }.authority(), said)
}

/// Whether a flag is given, and is anything but true. Some providers write it as text.
pub(super) fn is_denied(flag: &Value) -> bool {
    as_text(flag).is_some_and(|flag| !flag.eq_ignore_ascii_case("true"))
}
