use async_trait::async_trait;

use super::{Format, Order};
use crate::{model::random, oauth::Refusal};

/// A random string, which means something only through its row.
pub struct Opaque;

#[async_trait]
impl Format for Opaque {
    async fn mint(&self, _: &Order<'_>) -> Result<String, Refusal> {
        Ok(random::stamped_secret())
    }
}
