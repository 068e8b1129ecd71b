//! The device authorization grant.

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

/// Answers a device's poll (RFC 8628 section 3.4). A device code has a token row only after the user has allowed it.
pub struct DeviceCodeGrant;

#[async_trait]
impl GrantHandler for DeviceCodeGrant {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<GrantOutcome, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let device_code = parameters.require("device_code")?;
        let code = match request.validate(device_code, TokenUse::Exchange(TokenKind::Code)).await? {
            // The code has no row yet, or its row has expired. The polling state decides which error the device gets.
            Err(InvalidReason::Unknown | InvalidReason::Expired(_)) => {
                return Err(device_store::refusal_for_poll(engine, client, device_code, now).await?);
            }
            validation => request.require_own_grant("device_code", validation)?,
        };

        let code_terms = code.grant.terms.code.clone().filter(|code_terms| code_terms.is_for_device);
        request.decide_code_redemption(
            code,
            code_terms.ok_or_else(|| Refusal::invalid_grant("the code is not a device code"))?,
        )
    }
}
