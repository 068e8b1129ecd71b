//! Checks that an entry's pins identify the owner of the workload. At a shared issuer such as GitHub Actions,
//! anyone can get a JWT for any audience, so an entry that pins no owner would accept everybody's workloads.

use crate::pins::{Pattern, Pin, Pins};
use crate::platform::{PLATFORMS, Platform};

/// The characters that end an owner's name, as in `acme/app`, `billing:reports` and `acme@123/app@456`.
const NAME_DELIMITERS: [char; 3] = ['/', ':', '@'];

/// Claims that do not identify an owner at an unrecognised issuer. The list includes the claims of known
/// platforms, because the issuer may be a self-hosted installation of one.
#[rustfmt::skip]
const NON_OWNER_CLAIMS: &[&str] = &[
    // JWT and OpenID Connect.
    "iss", "aud", "exp", "iat", "nbf", "jti", "typ", "ver", "scope", "nonce", "acr", "amr", "email_verified",
    "name", "given_name", "family_name", "nickname", "preferred_username",
    // GitHub Actions and GitLab CI.
    "actor", "actor_id", "user_login", "user_email", "ref", "ref_type", "ref_path", "ref_protected", "base_ref",
    "head_ref", "sha", "environment", "environment_protected", "environment_action", "deployment_tier",
    "event_name", "workflow", "run_number", "run_attempt", "runner_environment", "repository_visibility",
    "project_visibility", "user_access_level", "runner_id", "ci_config_sha", "workflow_sha", "job_workflow_sha",
];

/// The prefixes of subjects that are URIs. Alone they identify no owner.
const URI_PREFIXES: [&str; 2] = ["https://", "spiffe://"];

/// Checks that one of the pins identifies an owner. The error says which claims to pin.
pub(crate) fn check(pins: &Pins, platform: Option<&Platform>) -> Result<(), String> {
    let has_owner_pin = pins.iter().any(|pin| match platform {
        Some(platform) => names_owner_at(platform, pin),
        None => names_owner_at_unknown_issuer(pin, pins),
    });
    if has_owner_pin {
        return Ok(());
    }
    let advice = match platform {
        Some(platform) => format!("for {}, add {}", platform.name, platform.advice),
        None => {
            "add `sub` or the id of a repository, project or tenant, as a whole value or a prefix such as \
                 `org:acme:*`, or `email` together with `email_verified: true`"
                .to_owned()
        }
    };
    Err(format!(
        "`claims` must pin a claim that says whose workload it is, or anyone with a token from this issuer may \
         get in; {advice}"
    ))
}

fn names_owner_at(platform: &Platform, pin: &Pin) -> bool {
    if pin.path == ["sub"] {
        let has_owner = |pattern: &Pattern| {
            platform.subject_prefixes.iter().any(|start| has_whole_name_after(start, pattern))
        };
        return pin.patterns.iter().all(has_owner);
    }
    let is_owner_claim = platform.owner_claims.iter().any(|path| pin.path == *path);
    is_owner_claim && pin.patterns.iter().all(|pattern| has_whole_name_after("", pattern))
}

/// Whether the pattern has a complete name after `start`. `repo:acme*` does not, and would also match
/// `repo:acme-other/app`.
fn has_whole_name_after(start: &str, pattern: &Pattern) -> bool {
    match pattern {
        Pattern::Exact(value) => value.strip_prefix(start).is_some_and(|rest| !rest.is_empty()),
        Pattern::Prefix(prefix) => {
            let name = prefix.strip_prefix(start).and_then(|rest| rest.split_once(NAME_DELIMITERS));
            name.is_some_and(|(name, _)| !name.is_empty())
        }
    }
}

fn names_owner_at_unknown_issuer(pin: &Pin, pins: &Pins) -> bool {
    if NON_OWNER_CLAIMS.iter().any(|name| pin.path == [*name]) {
        return false;
    }
    // Many issuers let an account claim any address.
    if pin.path == ["email"] && !pins.iter().any(requires_verified_email) {
        return false;
    }
    pin.patterns.iter().all(is_specific)
}

fn requires_verified_email(pin: &Pin) -> bool {
    let is_true = |pattern: &Pattern| matches!(pattern, Pattern::Exact(value) if value == "true");
    pin.path == ["email_verified"] && pin.patterns.iter().all(is_true)
}

/// Whether the pattern is a value other than a boolean, or a prefix that ends after a whole name.
fn is_specific(pattern: &Pattern) -> bool {
    match pattern {
        Pattern::Exact(value) => value != "true" && value != "false",
        Pattern::Prefix(prefix) => {
            let platform_prefixes = PLATFORMS.iter().flat_map(|platform| platform.subject_prefixes);
            let is_generic = platform_prefixes.chain(&URI_PREFIXES).any(|start| start.starts_with(prefix));
            prefix.ends_with(['/', ':']) && prefix.contains(char::is_alphanumeric) && !is_generic
        }
    }
}
