use async_trait::async_trait;

use super::{MintRequest, TokenFormat};
use crate::oauth::Refusal;

/// RFC 9068.
pub struct JwtFormat;

#[async_trait]
impl TokenFormat for JwtFormat {
    async fn mint(&self, order: &MintRequest<'_>) -> Result<String, Refusal> {
        let (own, defaults) = (&order.client.tokens, &order.engine.settings().tokens);
        let key = order.engine.keys.signer(own.algorithm.unwrap_or(defaults.algorithm), order.claims.iat)?;
        Ok(key.sign(own.typ.unwrap_or(defaults.typ), order.claims)?)
    }

    fn is_self_contained(&self) -> bool {
        true
    }
}
