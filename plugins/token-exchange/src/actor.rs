//! Who acts for the subject: `act` and `may_act` (RFC 8693, sections 4.1 and 4.4).

use std::iter;

use grantry_plugin::{TokenInfo, Value, json};

use crate::refusal::Refusal;
use crate::request::{ACTOR_TOKEN, SUBJECT_TOKEN};

/// The most actors that a token can have. Each exchange makes the token longer, and a loop between services
/// would never stop.
const MAX_ACTORS: usize = 8;

/// The party that acts for the subject.
pub(crate) struct Actor<'a> {
    pub sub: &'a str,
    pub client_id: &'a str,
}

impl<'a> Actor<'a> {
    /// The subject of the actor token, or else the client.
    pub fn identify(client_id: &'a str, token: Option<&'a TokenInfo>) -> Result<Self, Refusal> {
        let Some(token) = token else { return Ok(Self { sub: client_id, client_id }) };
        // An API sees its callers' tokens, and must not use one of them to pose as that caller.
        if token.client_id != client_id {
            return Err(Refusal::token(ACTOR_TOKEN, format!("was issued to client {:?}", token.client_id)));
        }
        if token.claims.contains_key("act") {
            return Err(Refusal::token(ACTOR_TOKEN, "is itself delegated: it has an `act` claim"));
        }
        Ok(Self { sub: &token.sub, client_id })
    }

    /// Refuses an actor that the subject token's `may_act` does not allow. Returns whether `may_act` names
    /// the actor's `sub`.
    pub fn check_may_act(&self, subject: &TokenInfo, issuer: &str) -> Result<bool, Refusal> {
        let Some(may_act) = subject.claims.get("may_act") else { return Ok(false) };
        let matches_member = |member: &str, expected: &str| {
            may_act.get(member).map(|named| match named {
                Value::Array(several) => several.iter().any(|value| value == expected),
                value => value == expected,
            })
        };
        let sub = matches_member("sub", self.sub);
        let client_id = matches_member("client_id", self.client_id);
        let iss = matches_member("iss", issuer);

        let names_nobody = sub.is_none() && client_id.is_none();
        let has_mismatch = [sub, client_id, iss].contains(&Some(false));
        if names_nobody || has_mismatch {
            return Err(Refusal::token(SUBJECT_TOKEN, format!("has a `may_act` without {:?}", self.sub)));
        }
        Ok(sub.is_some())
    }

    /// Builds the new token's `act` claim, with the earlier actors nested inside this one.
    pub fn act(&self, subject: &TokenInfo) -> Result<Value, Refusal> {
        let earlier = subject.claims.get("act");
        let chain = || iter::successors(earlier, |act| act.get("act"));
        if !chain().all(Value::is_object) {
            return Err(Refusal::token(SUBJECT_TOKEN, "has an `act` claim that is not an object"));
        }
        if chain().count() >= MAX_ACTORS {
            return Err(Refusal::invalid_request(format!("a token can have at most {MAX_ACTORS} actors")));
        }
        let mut act = json!({"sub": self.sub});
        if let Some(earlier) = earlier {
            act["act"] = earlier.clone();
        }
        Ok(act)
    }
}
