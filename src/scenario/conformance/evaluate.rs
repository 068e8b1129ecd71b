//! Whether a reply keeps to the contract. The server's own reading of it decides.

use std::fmt;

use serde::de::IgnoredAny;

use super::{
    ConformanceRun,
    probes::{ExpectedReply, Probe},
};
use crate::{
    model::{JsonObject, is_protocol_claim, is_reserved_scope},
    plugin::{
        HostServices, PluginCallError, RpcError,
        protocol::{
            message::MintResult,
            verdict::{ClaimsVerdict, GrantVerdict},
        },
    },
};

pub enum ProbeReply {
    Allow,
    Deny(String),
    Token(String),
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

pub async fn send_and_evaluate(
    ConformanceRun { engine, plugin, .. }: &ConformanceRun<'_>,
    host: &dyn HostServices,
    probe: &Probe,
) -> Result<ProbeReply, String> {
    let Probe { method, params, .. } = probe;
    match probe.expected {
        ExpectedReply::GrantVerdict => {
            let verdict: GrantVerdict =
                plugin.call(host, method, params).await.map_err(explain_error_reply)?;
            let allow = match verdict.checked()? {
                Ok(allow) => allow,
                Err(deny) => return Ok(ProbeReply::Deny(deny.error)),
            };
            if let Some(name) =
                allow.scopes.iter().flat_map(|own| own.iter()).find(|name| is_reserved_scope(name))
            {
                return Err(format!("`allow.scopes` has {name}, which no plugin can give"));
            }
            // The users of providers are not in this database.
            if let Some(sub) =
                allow.user.as_ref().filter(|sub| !sub.contains(':') && engine.registry.user(sub).is_none())
            {
                return Err(format!("`allow.user` is {sub:?}, which is no user's `sub`"));
            }
            check_claims("allow.claims", allow.claims.as_ref()).map(|()| ProbeReply::Allow)
        }
        ExpectedReply::ClaimsVerdict => {
            let verdict: ClaimsVerdict =
                plugin.call(host, method, params).await.map_err(explain_error_reply)?;
            let mut claims = match verdict.checked()? {
                Ok(claims) => claims,
                Err(deny) => return Ok(ProbeReply::Deny(deny.error)),
            };
            // Handing the token's own claims back changes nothing.
            claims.retain(|name, value| params["claims"][name] != *value);
            check_claims("claims", Some(&claims))
                .map(|()| ProbeReply::Other(format!("claims added: {}", claims.len())))
        }
        ExpectedReply::Token => {
            let minted: MintResult =
                plugin.call(host, method, params).await.map_err(|error| error.to_string())?;
            minted.checked().map(ProbeReply::Token)
        }
        expected => match (plugin.call::<IgnoredAny>(host, method, params).await, expected) {
            (Ok(_), ExpectedReply::MethodNotFound) => {
                Err("it answered with a result, not with error -32601".into())
            }
            (Ok(_), _) => Ok(ProbeReply::Other("a result".into())),
            (Err(PluginCallError::ErrorReply(RpcError { code, .. })), _)
                if code == RpcError::METHOD_NOT_FOUND || expected == ExpectedReply::AnyReply =>
            {
                Ok(ProbeReply::Other(format!("error {code}")))
            }
            (Err(error), _) => Err(error.to_string()),
        },
    }
}

fn explain_error_reply(error: PluginCallError) -> String {
    match error {
        PluginCallError::ErrorReply(_) => {
            format!(
                "{error}. The client would get a 500; answer with `deny`, whose error for an outage is temporarily_unavailable"
            )
        }
        _ => error.to_string(),
    }
}

fn check_claims(field: &str, claims: Option<&JsonObject>) -> Result<(), String> {
    match claims.into_iter().flat_map(JsonObject::keys).find(|name| is_protocol_claim(name)) {
        Some(name) => Err(format!("`{field}.{name}` is a protocol claim, which the server would drop")),
        None => Ok(()),
    }
}
