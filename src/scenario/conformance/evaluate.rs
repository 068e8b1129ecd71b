//! Sends a probe, and checks the reply against the contract with the same parsing that the server uses.

use std::fmt;

use serde::de::IgnoredAny;
use serde_json::Value;

use super::{
    ConformanceRun,
    probes::{ExpectedReply, Probe},
};
use crate::{
    model::{JsonObject, is_protocol_claim, is_reserved_scope},
    oauth::Engine,
    plugin::{
        HostServices, PluginCallError, RpcError,
        protocol::{
            message::MintResult,
            verdict::{ClaimsVerdict, GrantVerdict},
        },
    },
};

/// A summary of a reply that keeps to the contract.
pub enum ProbeReply {
    Allow,
    /// A denial, with its error code.
    Deny(String),
    /// A minted token.
    Token(String),
    /// Any other reply, with the text to show for it.
    Other(String),
}

impl fmt::Display for ProbeReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Allow => f.write_str("allowed"),
            Self::Deny(error) => write!(f, "denied with {error}"),
            Self::Token(token) => write!(f, "a token of {} characters", token.len()),
            Self::Other(text) => f.write_str(text),
        }
    }
}

/// Sends the probe. An error says how the reply breaks the contract.
pub async fn send_and_evaluate(
    ConformanceRun { engine, plugin, .. }: &ConformanceRun<'_>,
    host: &dyn HostServices,
    probe: &Probe,
) -> Result<ProbeReply, String> {
    let Probe { method, ref params, expected, .. } = *probe;
    match expected {
        ExpectedReply::GrantVerdict => {
            let verdict = plugin.call(host, method, params).await.map_err(explain_error_reply)?;
            evaluate_grant(verdict, engine)
        }
        ExpectedReply::ClaimsVerdict => {
            let verdict = plugin.call(host, method, params).await.map_err(explain_error_reply)?;
            evaluate_claims(verdict, params)
        }
        ExpectedReply::Token => {
            let minted: MintResult =
                plugin.call(host, method, params).await.map_err(|error| error.to_string())?;
            minted.checked().map(ProbeReply::Token)
        }
        ExpectedReply::ResultIfOffered | ExpectedReply::MethodNotFound | ExpectedReply::AnyReply => {
            evaluate_untyped(plugin.call(host, method, params).await, expected)
        }
    }
}

fn evaluate_grant(verdict: GrantVerdict, engine: &Engine) -> Result<ProbeReply, String> {
    let allow = match verdict.checked()? {
        Ok(allow) => allow,
        Err(deny) => return Ok(ProbeReply::Deny(deny.error)),
    };
    let mut scopes = allow.scopes.iter().flat_map(|scopes| scopes.iter());
    if let Some(name) = scopes.find(|name| is_reserved_scope(name)) {
        return Err(format!("`allow.scopes` has {name}, which no plugin can give"));
    }
    // A `sub` with a colon belongs to a provider's user, and the sandbox's database has none of those.
    if let Some(sub) = &allow.user
        && !sub.contains(':')
        && engine.registry.local_user_by_sub(sub).is_none()
    {
        return Err(format!("`allow.user` is {sub:?}, which is no user's `sub`"));
    }
    if let Some(claims) = &allow.claims {
        check_no_protocol_claim("allow.claims", claims)?;
    }
    Ok(ProbeReply::Allow)
}

fn evaluate_claims(verdict: ClaimsVerdict, params: &Value) -> Result<ProbeReply, String> {
    let mut claims = match verdict.checked()? {
        Ok(claims) => claims,
        Err(deny) => return Ok(ProbeReply::Deny(deny.error)),
    };
    // A hook may return the token's existing claims, since that changes nothing.
    claims.retain(|name, value| params["claims"][name] != *value);
    check_no_protocol_claim("claims", &claims)?;
    Ok(ProbeReply::Other(format!("claims added: {}", claims.len())))
}

/// Evaluates a reply for which only the choice between a result and an error matters.
fn evaluate_untyped(
    reply: Result<IgnoredAny, PluginCallError>,
    expected: ExpectedReply,
) -> Result<ProbeReply, String> {
    match reply {
        Ok(_) if expected == ExpectedReply::MethodNotFound => {
            Err("it answered with a result, not with error -32601".into())
        }
        Ok(_) => Ok(ProbeReply::Other("a result".into())),
        Err(PluginCallError::ErrorReply(RpcError { code, .. }))
            if code == RpcError::METHOD_NOT_FOUND || expected == ExpectedReply::AnyReply =>
        {
            Ok(ProbeReply::Other(format!("error {code}")))
        }
        Err(error) => Err(error.to_string()),
    }
}

/// Adds advice to an error reply, which authors often send where they mean `deny`.
fn explain_error_reply(error: PluginCallError) -> String {
    match error {
        PluginCallError::ErrorReply(_) => format!(
            "{error}. The client would get a 500; to refuse, answer with `deny`. For an outage, use the error \
             temporarily_unavailable"
        ),
        _ => error.to_string(),
    }
}

fn check_no_protocol_claim(field: &str, claims: &JsonObject) -> Result<(), String> {
    match claims.keys().find(|name| is_protocol_claim(name)) {
        Some(name) => Err(format!("`{field}.{name}` is a protocol claim, which the server would drop")),
        None => Ok(()),
    }
}
