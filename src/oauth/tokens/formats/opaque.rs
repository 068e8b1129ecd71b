use async_trait::async_trait;

use super::{MintRequest, TokenFormat};
use crate::{model::random, oauth::Refusal};

/// A random string, which means something only through its row.
pub struct OpaqueFormat;

#[async_trait]
impl TokenFormat for OpaqueFormat {
    async fn mint(&self, _: &MintRequest<'_>) -> Result<String, Refusal> {
        Ok(random::stamped_secret())
    }
}
