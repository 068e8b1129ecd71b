//! The results of `grant` and `claims`, and the checks that a result must pass before the server acts on it.

use schemars::JsonSchema;
use serde::Deserialize;

use super::message::PluginAttribute;
use crate::{
    model::{JsonObject, NameSet, OneOrMany, WordSet},
    policy::{check_free_form, check_grant_attributes, check_name},
};

/// The result of `grant`. It has exactly one of `allow` and `deny`.
#[derive(Deserialize, JsonSchema)]
pub struct GrantVerdict {
    allow: Option<Box<Allow>>,
    deny: Option<Deny>,
}

/// The result of the `claims` hook. It has exactly one of `claims` and `deny`.
#[derive(Deserialize, JsonSchema)]
pub struct ClaimsVerdict {
    /// Claims to add to the token. The server drops protocol claims such as `sub` and `exp`.
    claims: Option<JsonObject>,
    deny: Option<Deny>,
}

/// The token to issue. Without `user`, `identity`, `subject` or `parent_token`, the token is for the client
/// itself.
#[derive(Deserialize, JsonSchema)]
pub struct Allow {
    /// The `sub` of a user that Grantry knows.
    pub user: Option<String>,
    pub identity: Option<PluginIdentity>,
    /// The name of a workload. The token's `sub` is `<plugin>:<subject>`.
    pub subject: Option<String>,
    /// The token's scopes, which the server limits to those that the client is allowed. The default is the
    /// request's scopes.
    pub scopes: Option<WordSet>,
    /// The token's audience, which the server limits to what the client is allowed. If none remains, the
    /// default audience applies.
    pub audience: Option<OneOrMany<String>>,
    /// The token's lifetime in seconds, which the server limits to what the client is allowed.
    pub lifetime: Option<i64>,
    /// Claims to add to the token and keep across refreshes. The server drops protocol claims such as `sub`
    /// and `exp`.
    pub claims: Option<JsonObject>,
    /// Whether to issue a refresh token too. The client needs the grant type `refresh_token`.
    pub refresh_token: Option<bool>,
    pub attributes: Option<Vec<PluginAttribute>>,
    /// One of Grantry's tokens. The new token ends when this parent expires or is revoked.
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
    /// The user's roles. The server drops `admin`.
    pub roles: Option<NameSet>,
    pub claims: Option<JsonObject>,
}

/// A refusal. The client gets an error response with status 400.
#[derive(Deserialize, JsonSchema)]
pub struct Deny {
    /// An OAuth error code, or the plugin's own.
    pub error: String,
    pub description: Option<String>,
    /// More fields for the error response.
    pub response: Option<JsonObject>,
}

/// A checked verdict: the plugin's acceptance or its denial. The outer error says how the plugin broke the
/// contract.
pub type CheckedVerdict<T> = Result<Result<T, Deny>, String>;

impl Deny {
    /// Whether the plugin could not decide, for example because a service that it depends on is down.
    pub fn is_outage(&self) -> bool {
        self.error == "temporarily_unavailable"
    }
}

impl GrantVerdict {
    /// Checks the verdict against the contract.
    pub fn checked(self) -> CheckedVerdict<Box<Allow>> {
        let verdict = accepted_or_denied("allow", self.allow, self.deny)?;
        if let Ok(allow) = &verdict
            && let Some(error) = allow.contract_error()
        {
            return Err(error);
        }
        Ok(verdict)
    }
}

impl ClaimsVerdict {
    /// Checks the verdict against the contract.
    pub fn checked(self) -> CheckedVerdict<JsonObject> {
        let verdict = accepted_or_denied("claims", self.claims, self.deny)?;
        if let Ok(claims) = &verdict
            && let Some(violation) = check_free_form("claims", claims)
        {
            return Err(violation.message);
        }
        Ok(verdict)
    }
}

/// Checks that a result has either its `field` or a well-formed `deny`, and not both.
fn accepted_or_denied<T>(field: &str, accepted: Option<T>, deny: Option<Deny>) -> CheckedVerdict<T> {
    match (accepted, deny) {
        (Some(accepted), None) => Ok(Ok(accepted)),
        (None, Some(deny)) if is_error_code(&deny.error) => Ok(Err(deny)),
        (None, Some(_)) => Err("`deny.error` is not a valid OAuth error code".into()),
        _ => Err(format!("its result needs exactly one of `{field}` and `deny`")),
    }
}

/// Whether `code` has the syntax of an OAuth error code (RFC 6749 appendix A.7).
fn is_error_code(code: &str) -> bool {
    !code.is_empty() && code.bytes().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte))
}

impl Allow {
    /// The attributes to store on the grant.
    pub fn grant_attributes(&self) -> Vec<crate::model::GrantAttribute> {
        self.attributes.iter().flatten().map(Into::into).collect()
    }

    /// The first way in which this breaks the contract, if there is one.
    fn contract_error(&self) -> Option<String> {
        let owners = [self.user.is_some(), self.identity.is_some(), self.subject.is_some()];
        if owners.into_iter().filter(|is_set| *is_set).count() > 1 {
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
            .or_else(|| check_grant_attributes(&self.grant_attributes()))
            .map(|violation| violation.message)
    }
}
