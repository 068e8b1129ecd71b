//! The `jwt` access token format.

use async_trait::async_trait;

use super::{MintRequest, TokenFormat};
use crate::oauth::Refusal;

/// A signed JWT with the token's claims (RFC 9068).
pub struct JwtFormat;

#[async_trait]
impl TokenFormat for JwtFormat {
    async fn mint(&self, request: &MintRequest<'_>) -> Result<String, Refusal> {
        let overrides = &request.client.tokens;
        let defaults = &request.engine.settings().tokens;
        let key = request
            .engine
            .keys
            .signer(overrides.algorithm.unwrap_or(defaults.algorithm), request.claims.iat)?;
        Ok(key.sign(overrides.typ.unwrap_or(defaults.typ), request.claims)?)
    }

    fn is_self_contained(&self) -> bool {
        true
    }
}
