//! Token revocation (RFC 7009).

use crate::{
    identity::readable_name_of_user,
    model::{LegacyOption, Timestamp, TokenKind},
    oauth::{
        ClientRequest, Engine, ErrorCode, Refusal,
        client_auth::{AuthExemption, authenticate},
        tokens::record::{TokenRecord, find_record},
    },
    store::{RevocationStatus, Store, StoreError},
    telemetry::{Actor, AuditEvent},
};

/// Revokes a token of the calling client. Returns once the revocation is durable.
pub async fn revoke(engine: &Engine, request: &ClientRequest<'_>) -> Result<(), Refusal> {
    let now = engine.services.clock.now();
    let exemption = AuthExemption::for_legacy_option(
        LegacyOption::UnauthenticatedRevoke,
        request.parameters.get("token")?,
    );
    let client = authenticate(engine, request, exemption, now).await?;

    // Section 2.2: an invalid token is not an error.
    let Ok(token) = find_record(engine, request.parameters.require("token")?).await? else { return Ok(()) };
    if token.client.id != client.binding.id {
        let reason =
            format!("client {:?} cannot revoke a token of {:?}", client.client_id, token.claims.client_id);
        let refusal = Refusal::new(ErrorCode::UnauthorizedClient, "the token was issued to another client")
            .because(reason);
        // An expired token is invalid, and so is not an error even if it is another client's.
        return if now < token.claims.exp { Err(refusal) } else { Ok(()) };
    }

    let actor = request.caller.as_actor(&client.client_id, "protocol");
    let event = token.revocation_event(engine, &actor, now).await?;
    Ok(token.revoke(&engine.services.store.with_audit_events(event)).await?)
}

impl TokenRecord {
    /// The audit event for revoking this token. A token that is revoked already gives none, so that repeated requests
    /// cannot fill the audit trail.
    pub async fn revocation_event(
        &self,
        engine: &Engine,
        actor: &Actor,
        now: Timestamp,
    ) -> Result<Option<AuditEvent>, StoreError> {
        if self.status == RevocationStatus::Revoked {
            return Ok(None);
        }
        let event = actor.event("token.revoke", &self.claims.client_id, now);
        let detail = format!("{} token {}", self.kind, self.claims.jti);
        let Some(user) = self.grant.as_ref().and_then(|grant| grant.user.as_ref()) else {
            return Ok(Some(event.detail(detail)));
        };
        let username = readable_name_of_user(&engine.registry, &engine.services.store, &user.sub).await?;
        Ok(Some(event.detail(detail).about_user(&user.sub, &username)))
    }

    /// Revokes the token. For a refresh token or a code, that revokes its whole grant.
    pub async fn revoke(self, store: &Store) -> Result<(), StoreError> {
        match (self.grant, self.id) {
            // Section 2.1: revoking a refresh token also revokes its access tokens.
            (Some(grant), _) if matches!(self.kind, TokenKind::Refresh | TokenKind::Code) => {
                store.revoke_grant(grant.id).await
            }
            (_, Some(id)) => store.revoke_token(id).await,
            // The token is a JWT without a row.
            (_, None) => store.revoke_jti(self.claims.jti, self.claims.exp).await,
        }
    }
}
