//! The refresh token grant.

use async_trait::async_trait;

use super::{GrantDraft, GrantHandler, GrantOutcome, GrantRequest, PresentedGrant, RefreshPolicy};
use crate::{model::TokenKind, oauth::Refusal, store::TokenToConsume};

/// Refreshes an access token (RFC 6749 section 6), and rotates the refresh token (RFC 9700 section 4.14).
pub struct RefreshTokenGrant;

#[async_trait]
impl GrantHandler for RefreshTokenGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let PresentedGrant { id, expires, is_consumed, grant_id, grant } =
            request.presented_grant("refresh_token", TokenKind::Refresh).await?;
        let scopes = request.narrow_scopes(&grant.terms.scopes)?;
        let audience = request.narrow_resources(&grant.terms, &scopes)?;

        let token = parameters.require("refresh_token")?.to_owned();
        // A token that was rotated before the client was given `reuse_refresh_token` stays consumed. It takes the
        // second branch, where the store treats it as a retry or a replay.
        let (refresh, to_consume) = if client.reuse_refresh_token && !is_consumed {
            (RefreshPolicy::Same(token), None)
        } else {
            let grace = client.tokens.refresh_grace.unwrap_or(engine.settings().tokens.refresh_grace);
            let grace_from = (!grace.duration().is_zero()).then(|| now - grace);
            (RefreshPolicy::SuccessorOf(token, expires), Some(TokenToConsume { token: id, grace_from }))
        };

        let existing = Some((grant_id, to_consume));
        engine.services.store.buffer_token_use(id, now);
        Ok(GrantOutcome::Issue(GrantDraft { existing, refresh, ..grant }.into_decision(scopes, audience)))
    }
}
