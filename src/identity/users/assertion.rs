//! Interprets what an identity provider asserted about a user, according to the provider's config.
//!
//! An assertion is a JSON object: the claims of an OpenID provider, or the headers of a proxy. A "source" is the name
//! of one of those claims or headers.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::model::{
    ADMIN_ROLE, GROUPS_CLAIM, JsonObject, Provider, ProviderKind, STANDARD_CLAIMS, Timestamp,
};

/// Microsoft Entra's replacement for `email_verified`. It says that the owner of the address's domain is verified.
pub(in crate::identity) const DOMAIN_OWNER_VERIFIED: &str = "xms_edov";
/// Lists the claims that a provider left out and offers elsewhere (OpenID Connect Core section 5.6.2).
const CLAIM_NAMES: &str = "_claim_names";
/// Entra's other way to say that it left `groups` out.
const HAS_GROUPS: &str = "hasgroups";
/// The domain of a Google Workspace account.
const HOSTED_DOMAIN: &str = "hd";

/// The claims or headers that a provider sent for one user, with the config that interprets them.
pub struct ProviderAssertion<'a> {
    pub provider: &'a Provider,
    pub raw_claims: &'a JsonObject,
}

/// Pairs each claim of the user with its source.
fn claim_sources(provider: &Provider) -> Vec<(&str, &str)> {
    let mut sources: Vec<_> = match (&provider.claims, provider.kind) {
        (Some(listed), _) => listed.iter().map(|(claim, source)| (claim.as_str(), source.as_str())).collect(),
        (None, ProviderKind::Oidc) => {
            let standard = STANDARD_CLAIMS.iter().flat_map(|(_, claims)| claims.iter().copied());
            // Grantry fills `groups` with the user's roles, so the provider's `groups` is not copied.
            standard.filter(|name| *name != GROUPS_CLAIM).map(|name| (name, name)).collect()
        }
        (None, _) => Vec::new(),
    };
    // If `email` is the provider's `email`, take its `email_verified` too, because many applications treat an address
    // without that claim as verified.
    if sources.contains(&("email", "email")) && sources.iter().all(|(claim, _)| *claim != "email_verified") {
        sources.push(("email_verified", "email_verified"));
    }
    sources
}

/// The source of the user's id.
fn subject_source(provider: &Provider) -> &str {
    provider.user_header.as_deref().or(provider.subject_claim.as_deref()).unwrap_or("sub")
}

/// The claims or headers that the config names.
pub(in crate::identity) fn configured_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let mapped = provider.claims.iter().flat_map(|listed| listed.values()).map(String::as_str);
    mapped.chain(access_sources(provider))
}

/// The sources that decide who the user is, whether they are admitted, and which roles they have.
fn access_sources(provider: &Provider) -> impl Iterator<Item = &str> {
    let listed = provider.require_claims.keys().chain(&provider.roles.claim).map(String::as_str);
    listed.chain([subject_source(provider)]).chain(provider.hosted_domain().map(|_| HOSTED_DOMAIN))
}

/// The configured sources, and those that are read by default.
pub fn claim_or_header_names(provider: &Provider) -> impl Iterator<Item = &str> {
    let mapped = claim_sources(provider).into_iter().map(|(_, source)| source);
    mapped.chain(configured_sources(provider)).chain(depends_on_email(provider).then_some("email_verified"))
}

/// Whether the email address decides who the user is, whether they are admitted, or which roles they have.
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
    /// Finds a value by its whole name, or else by a path such as `realm_access.roles`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let nested = || {
            let (first, rest) = name.split_once('.')?;
            rest.split('.').try_fold(self.raw_claims.get(first)?, |value, step| value.get(step))
        };
        self.raw_claims.get(name).or_else(nested).filter(|value| !value.is_null())
    }

    /// Reads a value as a list. A header separates its items with commas.
    fn values(&self, name: &str) -> Vec<String> {
        match self.get(name) {
            Some(Value::Array(items)) => items.iter().filter_map(as_text).collect(),
            Some(Value::String(list)) if self.provider.kind == ProviderKind::Header => {
                list.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
            }
            single => single.and_then(as_text).into_iter().collect(),
        }
    }

    /// Identifies where user ids come from: the issuer and the source of the id. If either changes, the same id may
    /// mean another person, so an account is valid only under the authority that created it.
    pub fn authority(&self) -> String {
        json!([self.provider.issuer, subject_source(self.provider).to_lowercase()]).to_string()
    }

    /// The provider's permanent ids for the user, if the config identifies users by another claim than `sub`. The
    /// account is linked to them, because a name or an address can pass to another person.
    pub fn upstream_ids(&self) -> Vec<String> {
        if self.provider.kind != ProviderKind::Oidc || subject_source(self.provider) == "sub" {
            return Vec::new();
        }
        let text = |name| self.get(name).and_then(as_text);
        let mut ids = Vec::from_iter(text("sub").map(|sub| format!("sub {sub}")));
        // Entra's `sub` depends on Grantry's client id. Its tenant id and object id do not.
        if let (Some(tenant), Some(object)) = (text("tid"), text("oid")) {
            ids.push(format!("oid {tenant} {object}"));
        }
        ids
    }

    /// The part of the assertion that is stored in the account.
    pub fn claims_to_store(&self) -> JsonObject {
        let names =
            claim_or_header_names(self.provider).chain([DOMAIN_OWNER_VERIFIED, CLAIM_NAMES, HAS_GROUPS]);
        names.filter_map(|name| Some((name.to_owned(), self.get(name)?.clone()))).collect()
    }

    /// Whether a claim that the config depends on is missing.
    pub fn lacks_required_claim(&self) -> bool {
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
        // Entra also writes `xms_edov` as "1".
        self.get(DOMAIN_OWNER_VERIFIED).map(|flag| is_true(flag) || as_text(flag).as_deref() == Some("1"))
    }

    /// Refuses an unverified email address, if the user's access depends on that address.
    fn check_email(&self) -> Result<(), String> {
        if !self.needs_verified_email() {
            return Ok(());
        }
        match self.is_email_verified() {
            Some(true) => Ok(()),
            // A proxy is trusted for each header that it sets.
            None if self.provider.kind == ProviderKind::Header => Ok(()),
            Some(false) => Err("has an `email` that is not verified".into()),
            None => Err(format!(
                "has an `email` that is not verified; have the provider send `email_verified` or, if it is \
                 Entra, the optional claim `{DOMAIN_OWNER_VERIFIED}`, or set `trust_unverified_email: true` if \
                 its users cannot choose their address"
            )),
        }
    }

    /// Refuses a user whose groups were left out, as Entra does above 200 groups. That user must not be treated as
    /// having no groups.
    fn check_nothing_left_out(&self) -> Result<(), String> {
        let is_offered_elsewhere = |name: &str| {
            let is_listed = self.get(CLAIM_NAMES).is_some_and(|names| names.get(name).is_some());
            is_listed || (name == GROUPS_CLAIM && self.get(HAS_GROUPS).is_some_and(is_true))
        };
        let is_left_out = |name: &&str| is_offered_elsewhere(name) && self.values(name).is_empty();
        match access_sources(self.provider).find(is_left_out) {
            Some(name) => Err(format!(
                "has `{name}` that the provider left out of its token; have it send fewer, in Entra by choosing \
                 \"Groups assigned to the application\", or use its app roles with `roles.claim: roles`"
            )),
            None => Ok(()),
        }
    }

    /// Checks the `hd` claim. The `hd` parameter only narrows Google's account chooser, and a user can remove it from
    /// the URL.
    fn check_hosted_domain(&self) -> Result<(), String> {
        let Some(wanted) = self.provider.hosted_domain() else { return Ok(()) };
        let domains = self.values(HOSTED_DOMAIN);
        let is_allowed =
            |domain: &String| wanted == Provider::ANY_HOSTED_DOMAIN || domain.eq_ignore_ascii_case(wanted);
        if domains.iter().any(is_allowed) {
            return Ok(());
        }
        Err(format!("has `{HOSTED_DOMAIN}` {domains:?}, and `authorization_parameters` wants {wanted:?}"))
    }

    /// The user's id at the provider.
    pub fn subject(&self) -> Result<String, String> {
        let source = subject_source(self.provider);
        let id = self.get(source).and_then(as_text);
        let id = id.ok_or_else(|| format!("the provider gave no `{source}`"))?;
        // This is checked before the account is read, so that an unverified address changes nothing in its owner's
        // account.
        if source == "email" {
            self.check_email().map_err(|reason| format!("the user {reason}"))?;
        }
        Ok(id)
    }

    /// Checks that the config admits the user.
    pub fn check_requirements(&self) -> Result<(), UnmetRequirement> {
        let unmet = |key| move |reason| UnmetRequirement { reason, key };
        self.check_email().map_err(unmet(Some("trust_unverified_email")))?;
        self.check_nothing_left_out().map_err(unmet(None))?;
        self.check_hosted_domain().map_err(unmet(Some("authorization_parameters")))?;
        self.check_required_claims().map_err(unmet(Some("require_claims")))
    }

    fn check_required_claims(&self) -> Result<(), String> {
        let mut required = self.provider.require_claims.iter();
        let has_value = |name: &str, value: &String| {
            self.get(name).and_then(as_text).as_ref() == Some(value) || self.values(name).contains(value)
        };
        match required.find(|(name, allowed)| !allowed.iter().any(|value| has_value(name, value))) {
            Some((name, allowed)) => Err(format!(
                "has `{name}` {:?}, and `require_claims` wants {:?}",
                self.values(name),
                allowed.0
            )),
            None => Ok(()),
        }
    }

    /// The user's claims, under the names that Grantry releases.
    pub fn claims(&self) -> JsonObject {
        let claims = claim_sources(self.provider).into_iter().filter_map(|(claim, source)| {
            let value = self.get(source)?;
            // Headers, and some providers, give booleans and times as text.
            let value = match (claim, value) {
                ("email_verified" | "phone_number_verified", flag) => is_true(flag).into(),
                ("updated_at", Value::String(time)) => parse_time(time)?.into(),
                _ => value.clone(),
            };
            Some((claim.to_owned(), value))
        });
        claims.collect()
    }

    /// The user's roles, from the provider's `roles` setting.
    pub fn roles(&self) -> BTreeSet<String> {
        let mapping = &self.provider.roles;
        let groups = mapping.claim.iter().flat_map(|claim| self.values(claim));
        let roles: BTreeSet<_> = match &mapping.map {
            Some(map) => {
                groups.filter_map(|group| map.get(&group)).flat_map(|roles| roles.iter().cloned()).collect()
            }
            // Without a map, `admin` is dropped, or anybody who can create a group at the provider could become an
            // admin.
            None => groups.filter(|group| group != ADMIN_ROLE).collect(),
        };
        if roles.is_empty() { (*mapping.default).clone() } else { roles }
    }
}

/// Builds the authority and the assertion for an account of which only the id is known.
pub fn authority_and_assertion_for_id(provider: &Provider, id: &str) -> (String, JsonObject) {
    let raw_claims = [(subject_source(provider).to_owned(), id.into())].into_iter().collect();
    (ProviderAssertion { provider, raw_claims: &raw_claims }.authority(), raw_claims)
}

/// Auth0 writes a time as a date, and Cognito as a number in quotes. Clients expect a number.
fn parse_time(time: &str) -> Option<i64> {
    time.parse().ok().or_else(|| time.parse::<Timestamp>().ok().map(|time| time.0))
}

/// Some providers write a flag as text.
fn is_true(flag: &Value) -> bool {
    as_text(flag).is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
}

/// Whether a flag is present and is not true.
pub(in crate::identity) fn is_explicitly_false(flag: &Value) -> bool {
    as_text(flag).is_some_and(|flag| !flag.eq_ignore_ascii_case("true"))
}

/// Why a provider's config does not admit a user.
#[derive(Clone)]
pub struct UnmetRequirement {
    /// Completes the sentence "user X ...".
    pub reason: String,
    /// The provider's key that decided. `None` if the fault is in what the provider sent.
    pub key: Option<&'static str>,
}
