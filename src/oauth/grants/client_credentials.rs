//! The client credentials grant.

use async_trait::async_trait;

use super::{GrantHandler, GrantOutcome, GrantRequest, IssueDecision};
use crate::oauth::Refusal;

/// Issues a token for the client itself (RFC 6749 section 4.4).
pub struct ClientCredentialsGrant;

#[async_trait]
impl GrantHandler for ClientCredentialsGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let (scopes, audience) = request.requested_scopes_and_resources()?;
        Ok(GrantOutcome::Issue(IssueDecision { scopes, audience, ..IssueDecision::default() }))
    }
}
