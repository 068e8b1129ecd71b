//! Token introspection (RFC 7662).

use serde::Serialize;

use super::{
    ClientRequest, Engine, Refusal,
    authenticate::{self, AuthenticatedClient, authenticate},
    validate::{GoodToken, validate},
};
use crate::model::{AccessClaims, Introspection};

pub enum Answer {
    Active(Box<Active>),
    /// Holds the reason, for the log alone (section 2.2).
    Inactive(String),
}

#[derive(Serialize)]
pub struct Active {
    active: bool,
    token_type: &'static str,
    #[serde(flatten)]
    claims: AccessClaims,
}

pub async fn introspect(engine: &Engine, request: &ClientRequest<'_>) -> Result<Answer, Refusal> {
    let now = engine.services.clock.now();
    let asker = authenticate(engine, request, now).await?;
    if asker.is_public() {
        let reason = format!("client {:?} is public, and cannot introspect", asker.client_id);
        return Err(authenticate::failed(reason).decided_by(&asker.origin));
    }
    Ok(match validate(engine, request.parameters.require("token")?, now).await? {
        Ok(token) if may_see(&asker, &token) => {
            Answer::Active(Box::new(Active { active: true, token_type: "Bearer", claims: token.claims }))
        }
        Ok(token) => Answer::Inactive(format!(
            "the `allow_introspection` of client {:?} ({}) does not cover this token of client {:?}",
            asker.client_id, asker.origin, token.client.client_id
        )),
        Err(flaw) => Answer::Inactive(flaw.to_string()),
    })
}

fn may_see(asker: &AuthenticatedClient, token: &GoodToken) -> bool {
    asker.binding.id == token.client.binding.id
        || match &asker.allow_introspection {
            Introspection::Any(allowed) => *allowed,
            Introspection::Audiences(own) => token.claims.aud.iter().any(|audience| own.contains(audience)),
        }
}
