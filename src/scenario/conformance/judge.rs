//! Whether a reply keeps to the contract. The server's own reading of it decides.

use std::fmt;

use serde::de::IgnoredAny;

use super::{
    Trial,
    probes::{Expected, Probe},
};
use crate::{
    model::{JsonObject, is_protocol_claim, is_reserved_scope},
    plugin::{
        CallError, Host, RpcError,
        message::Minted,
        verdict::{ClaimsVerdict, GrantVerdict},
    },
};

pub enum Answer {
    Allow,
    Deny(String),
    Token(String),
    Other(String),
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Allow => f.write_str("allowed"),
            Self::Deny(error) => write!(f, "denied with {error}"),
            Self::Token(token) => write!(f, "a token of {} characters", token.len()),
            Self::Other(text) => f.write_str(text),
        }
    }
}

pub async fn judge(
    Trial { engine, plugin, .. }: &Trial<'_>,
    host: &dyn Host,
    probe: &Probe,
) -> Result<Answer, String> {
    let Probe { method, params, .. } = probe;
    match probe.expected {
        Expected::GrantVerdict => {
            let verdict: GrantVerdict =
                plugin.call(host, method, params).await.map_err(refusal_is_no_error)?;
            let allow = match verdict.checked()? {
                Ok(allow) => allow,
                Err(deny) => return Ok(Answer::Deny(deny.error)),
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
            check_claims("allow.claims", allow.claims.as_ref()).map(|()| Answer::Allow)
        }
        Expected::ClaimsVerdict => {
            let verdict: ClaimsVerdict =
                plugin.call(host, method, params).await.map_err(refusal_is_no_error)?;
            let mut claims = match verdict.checked()? {
                Ok(claims) => claims,
                Err(deny) => return Ok(Answer::Deny(deny.error)),
            };
            // Handing the token's own claims back changes nothing.
            claims.retain(|name, value| params["claims"][name] != *value);
            check_claims("claims", Some(&claims))
                .map(|()| Answer::Other(format!("claims added: {}", claims.len())))
        }
        Expected::Token => {
            let minted: Minted =
                plugin.call(host, method, params).await.map_err(|error| error.to_string())?;
            minted.checked().map(Answer::Token)
        }
        expected => match (plugin.call::<IgnoredAny>(host, method, params).await, expected) {
            (Ok(_), Expected::MethodNotFound) => {
                Err("it answered with a result, not with error -32601".into())
            }
            (Ok(_), _) => Ok(Answer::Other("a result".into())),
            (Err(CallError::Failed(RpcError { code, .. })), _)
                if code == RpcError::METHOD_NOT_FOUND || expected == Expected::AnyReply =>
            {
                Ok(Answer::Other(format!("error {code}")))
            }
            (Err(error), _) => Err(error.to_string()),
        },
    }
}

fn refusal_is_no_error(error: CallError) -> String {
    match error {
        CallError::Failed(_) => {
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
