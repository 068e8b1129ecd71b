//! Sender-constrained tokens. Such a token has a `cnf` claim (RFC 7800) that names a key, and only a request that
//! proves possession of that key can use the token.

use serde_json::json;

use crate::model::AccessClaims;

const CLAIM: &str = "cnf";

/// The key that a sender-constrained token is bound to, or that a request proved possession of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Confirmation<'a> {
    /// The JWK thumbprint of a DPoP key (RFC 9449 section 6.1).
    DpopKey(&'a str),
}

impl<'a> Confirmation<'a> {
    /// Reads a token's `cnf` claim. Returns `None` for a bearer token, and for a method that this server lacks.
    pub fn of(claims: &'a AccessClaims) -> Option<Self> {
        claims.extra.get(CLAIM)?.get("jkt")?.as_str().map(Self::DpopKey)
    }

    /// Whether the token has a `cnf` claim that this server cannot check in full. Such a token is invalid.
    pub fn is_unsupported(claims: &AccessClaims) -> bool {
        let Some(claim) = claims.extra.get(CLAIM) else { return false };
        let has_one_method = claim.as_object().is_some_and(|methods| methods.len() == 1);
        !has_one_method || Confirmation::of(claims).is_none()
    }

    /// Adds the `cnf` claim for this confirmation, if there is one.
    pub fn bind(mut claims: AccessClaims, confirmation: Option<Self>) -> AccessClaims {
        let claim = match confirmation {
            None => return claims,
            Some(Self::DpopKey(thumbprint)) => json!({"jkt": thumbprint}),
        };
        claims.extra.insert(CLAIM.into(), claim);
        claims
    }

    /// The `token_type` of an access token with this confirmation. `bearer` is the endpoint's spelling of `Bearer`.
    pub fn token_type(confirmation: Option<Self>, bearer: &'static str) -> &'static str {
        match confirmation {
            None => bearer,
            Some(Self::DpopKey(_)) => "DPoP",
        }
    }
}
