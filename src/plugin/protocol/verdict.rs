//! A plugin's answers to `grant` and `claims`, and what makes one unfit to act on.

use schemars::JsonSchema;
use serde::Deserialize;

use super::message::PluginAttribute;
use crate::{
    model::{JsonObject, NameSet, OneOrMany, WordSet},
    policy::{check_attributes, check_free_form, check_name},
};

/// Has exactly one of the two.
#[derive(Deserialize, JsonSchema)]
pub struct GrantVerdict {
    allow: Option<Box<Allow>>,
    deny: Option<Deny>,
}

/// Has exactly one of the two.
#[derive(Deserialize, JsonSchema)]
pub struct ClaimsVerdict {
    /// Added to the token, less the protocol claims.
    claims: Option<JsonObject>,
    deny: Option<Deny>,
}

/// The token to issue. With no `user`, `identity`, `subject` or `parent_token`, it is the client's own.
#[derive(Deserialize, JsonSchema)]
pub struct Allow {
    /// The `sub` of a user that Grantry knows.
    pub user: Option<String>,
    pub identity: Option<PluginIdentity>,
    /// A workload, with the `sub` `<plugin>:<subject>`.
    pub subject: Option<String>,
    /// Cut down to what the client may have. Default: the request's.
    pub scopes: Option<WordSet>,
    /// Cut down likewise. If none remains, the default holds.
    pub audience: Option<OneOrMany<String>>,
    /// In seconds. Cut down likewise.
    pub lifetime: Option<i64>,
    /// Added to the token and kept across refreshes, less the protocol claims.
    pub claims: Option<JsonObject>,
    /// Issues one, if the client has the grant type `refresh_token`.
    pub refresh_token: Option<bool>,
    pub attributes: Option<Vec<PluginAttribute>>,
    /// A token of Grantry's that this one must not outlive.
    pub parent_token: Option<String>,
    /// More fields for the token response.
    pub response: Option<JsonObject>,
}

/// A user from the plugin's own directory, with the `sub` `<plugin>:<id>`.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Identity")]
pub struct PluginIdentity {
    pub id: String,
    pub username: Option<String>,
    /// `admin` is dropped.
    pub roles: Option<NameSet>,
    pub claims: Option<JsonObject>,
}

/// Answered with status 400.
#[derive(Deserialize, JsonSchema)]
pub struct Deny {
    /// An OAuth error code, or the plugin's own.
    pub error: String,
    pub description: Option<String>,
    /// More fields for the error response.
    pub response: Option<JsonObject>,
}

/// The outer error says how the plugin broke the contract.
pub type CheckedVerdict<T> = Result<Result<T, Deny>, String>;

impl Deny {
    /// The plugin could not decide, as when a service that it asks is down.
    pub fn is_outage(&self) -> bool {
        self.error == "temporarily_unavailable"
    }
}

impl GrantVerdict {
    pub fn checked(self) -> CheckedVerdict<Box<Allow>> {
        let fault = self.allow.as_ref().and_then(|allow| allow.contract_error());
        one_of(("allow", self.allow), self.deny, fault)
    }
}

impl ClaimsVerdict {
    pub fn checked(self) -> CheckedVerdict<JsonObject> {
        let fault = self.claims.as_ref().and_then(|claims| check_free_form("claims", claims));
        one_of(("claims", self.claims), self.deny, fault.map(|finding| finding.message))
    }
}

fn one_of<T>(
    (name, consent): (&str, Option<T>),
    deny: Option<Deny>,
    fault: Option<String>,
) -> CheckedVerdict<T> {
    // RFC 6749 appendix A.7.
    let is_code = |code: &str| {
        !code.is_empty() && code.bytes().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte))
    };
    match (consent, deny) {
        (Some(consent), None) => fault.map_or(Ok(Ok(consent)), Err),
        (None, Some(deny)) if is_code(&deny.error) => Ok(Err(deny)),
        (None, Some(_)) => Err("`deny.error` is no OAuth error code".into()),
        _ => Err(format!("its result needs exactly one of `{name}` and `deny`")),
    }
}

impl Allow {
    pub fn attributes(&self) -> Vec<crate::model::GrantAttribute> {
        self.attributes.iter().flatten().map(Into::into).collect()
    }

    fn contract_error(&self) -> Option<String> {
        let named = [self.user.is_some(), self.identity.is_some(), self.subject.is_some()];
        if named.into_iter().filter(|is_named| *is_named).count() > 1 {
            return Some("`allow` has more than one of `user`, `identity` and `subject`".into());
        }
        if self.lifetime.is_some_and(|seconds| seconds < 1) {
            return Some("`allow.lifetime` is under a second".into());
        }
        let identity = self.identity.as_ref();
        let names = [
            ("allow.subject", self.subject.as_ref()),
            ("allow.identity.id", identity.map(|identity| &identity.id)),
            ("allow.identity.username", identity.and_then(|identity| identity.username.as_ref())),
        ];
        let roles = identity.and_then(|identity| identity.roles.as_deref()).into_iter().flatten();
        let mut names = names.into_iter().chain(roles.map(|role| ("allow.identity.roles", Some(role))));
        let objects = [
            ("allow.claims", self.claims.as_ref()),
            ("allow.identity.claims", identity.and_then(|identity| identity.claims.as_ref())),
        ];
        names
            .find_map(|(field, name)| check_name(field, name?))
            .or_else(|| objects.into_iter().find_map(|(field, object)| check_free_form(field, object?)))
            .or_else(|| check_attributes(&self.attributes()))
            .map(|finding| finding.message)
    }
}
