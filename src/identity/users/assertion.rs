//! What a provider said of a user, read through its config. Both kinds of provider say it as JSON: claims by
//! their names, or headers by theirs.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::model::{
    ADMIN_ROLE, GROUPS_CLAIM, JsonObject, Provider, ProviderKind, STANDARD_CLAIMS, Timestamp,
};

/// Microsoft Entra's claim in place of `email_verified`: the owner of the address's domain is verified.
pub(in crate::identity) const DOMAIN_OWNER_VERIFIED: &str = "xms_edov";
/// Lists the claims that a provider left out, and would give elsewhere (OpenID Connect Core section 5.6.2).
const CLAIM_NAMES: &str = "_claim_names";
/// Entra's other way to say that it left `groups` out.
const HAS_GROUPS: &str = "hasgroups";
/// The domain of a Google Workspace account.
const HOSTED_DOMAIN: &str = "hd";

pub struct ProviderAssertion<'a> {
    pub provider: &'a Provider,
    pub raw_claims: &'a JsonObject,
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
pub(in crate::identity) fn configured_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let mapped = provider.claims.iter().flat_map(|listed| listed.values()).map(String::as_str);
    mapped.chain(access_sources(provider))
}

/// Those that decide who the user is, whether they are let in, and their roles.
fn access_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let listed = provider.require_claims.keys().chain(&provider.roles.claim).map(String::as_str);
    listed.chain([subject_source(provider)]).chain(provider.hosted_domain().map(|_| HOSTED_DOMAIN))
}

/// Those that the config names, and what is taken by default.
pub fn all_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let mapped = claim_sources(provider).into_iter().map(|(_, theirs)| theirs);
    mapped.chain(configured_sources(provider)).chain(depends_on_email(provider).then_some("email_verified"))
}

fn depends_on_email(provider: &Provider) -> bool {
    access_sources(provider).any(|source| source == "email")
}

fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

impl ProviderAssertion<'_> {
    /// By its whole name, or else as a path such as `realm_access.roles`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let nested = || {
            let (first, rest) = name.split_once('.')?;
            rest.split('.').try_fold(self.raw_claims.get(first)?, |value, step| value.get(step))
        };
        self.raw_claims.get(name).or_else(nested).filter(|value| !value.is_null())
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

    /// What the provider knows the user by for good, if another claim is their id here. A name or an address can
    /// pass to somebody else.
    pub fn upstream_ids(&self) -> Vec<String> {
        if self.provider.kind != ProviderKind::Oidc || subject_source(self.provider) == "sub" {
            return Vec::new();
        }
        let text = |name| self.get(name).and_then(as_text);
        let mut ids = Vec::from_iter(text("sub").map(|sub| format!("sub {sub}")));
        // Entra's `sub` changes with Grantry's client id there. Its ids of the tenant and the user do not.
        if let (Some(tenant), Some(object)) = (text("tid"), text("oid")) {
            ids.push(format!("oid {tenant} {object}"));
        }
        ids
    }

    /// All that is kept of it.
    pub fn relevant_claims(&self) -> JsonObject {
        let names = all_sources(self.provider).chain([DOMAIN_OWNER_VERIFIED, CLAIM_NAMES, HAS_GROUPS]);
        names.filter_map(|name| Some((name.to_owned(), self.get(name)?.clone()))).collect()
    }

    /// Whether the config cannot do without a claim that is missing.
    pub fn is_incomplete(&self) -> bool {
        let lacks_verification = self.needs_verified_email() && self.is_email_verified().is_none();
        lacks_verification || configured_sources(self.provider).any(|name| self.get(name).is_none())
    }

    fn needs_verified_email(&self) -> bool {
        depends_on_email(self.provider) && !self.provider.trust_unverified_email
    }

    /// `None` if the provider did not say.
    fn is_email_verified(&self) -> Option<bool> {
        if let Some(flag) = self.get("email_verified") {
            return Some(is_true(flag));
        }
        // Entra also writes this one as "1".
        self.get(DOMAIN_OWNER_VERIFIED).map(|flag| is_true(flag) || as_text(flag).as_deref() == Some("1"))
    }

    fn check_email(&self) -> Result<(), String> {
        if !self.needs_verified_email() {
            return Ok(());
        }
        match self.is_email_verified() {
            Some(true) => Ok(()),
            // A proxy vouches for each header that it sets.
            None if self.provider.kind == ProviderKind::Header => Ok(()),
            Some(false) => Err("has an `email` that is not verified".into()),
            None => Err(format!(
                "has an `email` that is not verified; have the provider send `email_verified` or, if it is \
                 Entra, the optional claim `{DOMAIN_OWNER_VERIFIED}`, or set `trust_unverified_email: true` if \
                 its users cannot choose their address"
            )),
        }
    }

    /// Entra leaves the groups out for a user who has more than 200. That user is not one without groups.
    fn check_nothing_left_out(&self) -> Result<(), String> {
        let is_held_elsewhere = |name: &str| {
            let is_listed = self.get(CLAIM_NAMES).is_some_and(|names| names.get(name).is_some());
            is_listed || (name == GROUPS_CLAIM && self.get(HAS_GROUPS).is_some_and(is_true))
        };
        let is_left_out = |name: &&str| is_held_elsewhere(name) && self.values(name).is_empty();
        match access_sources(self.provider).find(is_left_out) {
            Some(name) => Err(format!(
                "has `{name}` that the provider left out of its token; have it send fewer, in Entra by choosing \
                 \"Groups assigned to the application\", or use its app roles with `roles.claim: roles`"
            )),
            None => Ok(()),
        }
    }

    /// The parameter `hd` only narrows Google's account chooser, and a user can take it out of the URL.
    fn check_hosted_domain(&self) -> Result<(), String> {
        let Some(wanted) = self.provider.hosted_domain() else { return Ok(()) };
        let domains = self.values(HOSTED_DOMAIN);
        let fits =
            |domain: &String| wanted == Provider::ANY_HOSTED_DOMAIN || domain.eq_ignore_ascii_case(wanted);
        if domains.iter().any(fits) {
            return Ok(());
        }
        Err(format!("has `{HOSTED_DOMAIN}` {domains:?}, and `authorization_parameters` wants {wanted:?}"))
    }

    pub fn subject(&self) -> Result<String, String> {
        let source = subject_source(self.provider);
        let id = self.get(source).and_then(as_text);
        let id = id.ok_or_else(|| format!("the provider gave no `{source}`"))?;
        // Checked this early, so that a stranger changes nothing in the account of the address's owner.
        if source == "email" {
            self.check_email().map_err(|reason| format!("the user {reason}"))?;
        }
        Ok(id)
    }

    pub fn check_requirements(&self) -> Result<(), String> {
        self.check_email()?;
        self.check_nothing_left_out()?;
        self.check_hosted_domain()?;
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
            let value = match (ours, value) {
                ("email_verified" | "phone_number_verified", flag) => is_true(flag).into(),
                ("updated_at", Value::String(time)) => parse_time(time)?.into(),
                _ => value.clone(),
            };
            Some((ours.to_owned(), value))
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
pub fn assertion_from_id(provider: &Provider, id: &str) -> (String, JsonObject) {
    let said = [(subject_source(provider).to_owned(), id.into())].into_iter().collect();
    (ProviderAssertion { provider, raw_claims: &said }.authority(), said)
}

/// Auth0 writes a time as a date, and Cognito as a number in quotes. Clients expect a number.
fn parse_time(time: &str) -> Option<i64> {
    time.parse().ok().or_else(|| time.parse::<Timestamp>().ok().map(|time| time.0))
}

/// Some providers write a flag as text.
fn is_true(flag: &Value) -> bool {
    as_text(flag).is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
}

/// Whether a flag is given, and is anything but true.
pub(in crate::identity) fn is_explicitly_false(flag: &Value) -> bool {
    as_text(flag).is_some_and(|flag| !flag.eq_ignore_ascii_case("true"))
}
