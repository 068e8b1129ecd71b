//! The fake host's tokens: the server's own, and other issuers' JWTs.

use std::collections::BTreeMap;
use std::slice;

use serde_json::json;

use super::users::Users;
use super::{ISSUER, text};
use crate::{Result, Value};

/// The clock skew that the server allows, in seconds.
const SKEW: f64 = 60.0;

#[derive(Debug, Default)]
pub(super) struct Tokens {
    own: BTreeMap<String, Value>,
    foreign: BTreeMap<String, Value>,
}

impl Tokens {
    pub fn add_own(&mut self, token: &str, claims: Value, now: i64) {
        let mut all_claims = json!({
            "active": true, "token_type": "Bearer", "iss": ISSUER, "aud": ISSUER, "sub": "app",
            "client_id": "app", "iat": now, "exp": now.saturating_add(3600), "jti": self.own.len().to_string(),
        });
        for (name, value) in claims.as_object().into_iter().flatten() {
            all_claims[name] = value.clone();
        }
        self.own.insert(token.to_owned(), all_claims);
    }

    pub fn add_foreign(&mut self, token: &str, claims: Value) {
        self.foreign.insert(token.to_owned(), claims);
    }

    pub fn inspect(&self, params: &Value, users: &Users, now: i64) -> Result<Value> {
        let is_active = |claims: &&Value| claims["active"] == true && claims["exp"].as_i64() > Some(now);
        let Some(mut claims) = self.own.get(text(params, "token")?).filter(is_active).cloned() else {
            return Ok(json!({"active": false}));
        };
        if let Some(user) = users.find(&json!({"sub": claims["sub"]})) {
            claims["user"] = user.clone();
        }
        Ok(claims)
    }

    pub fn verify(&self, params: &Value, now: i64) -> Result<Value> {
        let now = now as f64;
        let is_future = |time: &Value| time.as_f64().is_some_and(|time| time > now + SKEW);
        let is_accepted = |audience: &Value| as_list(&params["audience"]).contains(audience);
        let reason = match self.foreign.get(text(params, "token")?) {
            None => "the signature is invalid",
            Some(claims) if claims["iss"] != params["issuer"] => "it is from another issuer",
            Some(claims) if !as_list(&claims["aud"]).iter().any(is_accepted) => "it is for another audience",
            Some(claims) if is_future(&claims["nbf"]) || is_future(&claims["iat"]) => "it is not valid yet",
            Some(claims) => match claims["exp"].as_f64() {
                None => "it has no expiry",
                Some(exp) if exp + SKEW < now => "it has expired",
                Some(_) => return Ok(json!({"valid": true, "claims": claims})),
            },
        };
        Ok(json!({"valid": false, "reason": reason}))
    }
}

fn as_list(value: &Value) -> &[Value] {
    value.as_array().map_or(slice::from_ref(value), Vec::as_slice)
}
