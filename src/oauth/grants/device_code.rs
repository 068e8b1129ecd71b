use async_trait::async_trait;

use super::{GrantHandler, GrantOutcome, GrantRequest};
use crate::{
    model::TokenKind,
    oauth::{
        Refusal,
        authorize::device_store,
        tokens::{InvalidReason, validate::TokenUse},
    },
};

/// RFC 8628 section 3.4. Once the user has allowed it, a device code has a row as any code does.
pub struct DeviceCodeGrant;

#[async_trait]
impl GrantHandler for DeviceCodeGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let sent = parameters.require("device_code")?;
        let code = match request.validate(sent, TokenUse::Exchange(TokenKind::Code)).await? {
            Err(InvalidReason::Unknown | InvalidReason::Expired(_)) => {
                return Err(device_store::poll(engine, client, sent, now).await?);
            }
            verdict => request.require_own_grant("device_code", verdict)?,
        };
        let bound = code.grant.terms.code.clone().filter(|bound| bound.is_for_device);
        request.redeem_code(code, bound.ok_or_else(|| Refusal::invalid_grant("the code is no device code"))?)
    }
}
