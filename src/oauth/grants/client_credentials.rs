use async_trait::async_trait;

use super::{Decision, Grant, GrantRequest, Ruling};
use crate::oauth::Refusal;

/// RFC 6749 section 4.4.
pub struct ClientCredentials;

#[async_trait]
impl Grant for ClientCredentials {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let (scopes, audience) = request.asked()?;
        Ok(Ruling::Issue(Decision { scopes, audience, ..Decision::default() }))
    }
}
