use async_trait::async_trait;

use super::{Grant, GrantRequest, Ruling};
use crate::{
    model::TokenKind,
    oauth::{
        Refusal, device,
        validate::{Flaw, Use},
    },
};

/// RFC 8628 section 3.4. Once the user has allowed it, a device code has a row as any code does.
pub struct DeviceCode;

#[async_trait]
impl Grant for DeviceCode {
    async fn decide(&self, request: &GrantRequest<'_>) -> Result<Ruling, Refusal> {
        let GrantRequest { engine, client, parameters, now, .. } = *request;
        let sent = parameters.require("device_code")?;
        let code = match request.validate(sent, Use::Exchange(TokenKind::Code)).await? {
            Err(Flaw::Unknown | Flaw::Expired(_)) => {
                return Err(device::poll(engine, client, sent, now).await?);
            }
            verdict => request.as_own("device_code", verdict)?,
        };
        let bound = code.grant.terms.code.clone().filter(|bound| bound.is_for_device);
        request.redeem(code, bound.ok_or_else(|| Refusal::invalid_grant("the code is no device code"))?)
    }
}
