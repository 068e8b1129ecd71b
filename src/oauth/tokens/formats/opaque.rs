//! The `opaque` access token format.

use async_trait::async_trait;

use super::{MintRequest, TokenFormat};
use crate::{oauth::Refusal, system::generate_stamped_secret};

/// A random string that starts with a timestamp, which orders the rows. The token's claims are only in its row.
pub struct OpaqueFormat;

#[async_trait]
impl TokenFormat for OpaqueFormat {
    async fn mint(&self, _: &MintRequest<'_>) -> Result<String, Refusal> {
        Ok(generate_stamped_secret())
    }
}
