//! The device authorization endpoint (RFC 8628 section 3.1), and the lookup of the code that a user types.

use std::sync::Arc;

use serde::Serialize;

use super::token::permitted_grant_handler;
use crate::{
    model::grant_type,
    oauth::{
        Caller, ClientRequest, Engine, Parameters, Quota, Refusal,
        authorize::{
            self, AuthorizationRequest,
            device_store::{self, EndedDeviceRequest, PendingDeviceRequest},
        },
        client_auth::{AuthExemption, authenticate},
        tokens::dpop::DpopProof,
    },
    registry::RegisteredClient,
};

/// The parameters of a device's request that become the user's authorization request.
const KEPT_PARAMETERS: [&str; 12] = [
    "scope",
    "resource",
    "audience",
    "nonce",
    "claims",
    "acr_values",
    "max_age",
    "prompt",
    "login_hint",
    "idp",
    "ui_locales",
    "language",
];

/// The response to a device authorization request (RFC 8628 section 3.2).
#[derive(Serialize, schemars::JsonSchema)]
pub struct DeviceAuthorization {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: i64,
    interval: i64,
    #[serde(skip)]
    pub client: Arc<RegisteredClient>,
}

/// Authenticates the device's client, checks its request and stores it.
pub async fn begin(engine: &Engine, request: &ClientRequest<'_>) -> Result<DeviceAuthorization, Refusal> {
    let now = engine.services.clock.now();
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, AuthExemption::NONE, now).await?;
    permitted_grant_handler(engine, &client, grant_type::DEVICE_CODE)?;

    // A proof binds the device code to its key.
    let dpop_jkt = proof.as_ref().map(|proof| proof.thumbprint.as_str());
    let parameters = request.parameters.only(&KEPT_PARAMETERS).with("dpop_jkt", dpop_jkt);
    AuthorizationRequest::check_for_device(engine, &client, &parameters)?;

    let encoded = parameters.encode();
    authorize::check_size_and_consume_quota(engine, request.caller, &client, &encoded).await?;
    if let Some(proof) = &proof {
        proof.consume(engine, now).await?;
    }
    let pending = PendingDeviceRequest::insert(engine, &client, encoded, now).await?;

    let verification_uri = engine.issuer().url("/device");
    Ok(DeviceAuthorization {
        verification_uri_complete: format!("{verification_uri}?user_code={}", pending.user_code),
        verification_uri,
        device_code: pending.device_code,
        user_code: pending.user_code,
        expires_in: device_store::LIFETIME.seconds(),
        interval: device_store::POLL_INTERVAL_SECONDS,
        client: client.clone(),
    })
}

/// What a user code that was typed stands for.
pub enum UserCodeLookup {
    /// A device is waiting. Holds the parameters of its authorization request.
    Pending(Parameters),
    Ended(EndedDeviceRequest),
    Unknown,
}

/// Looks up the code that a user typed.
pub async fn enter_user_code(
    engine: &Engine,
    caller: &Caller,
    typed: &str,
) -> Result<UserCodeLookup, Refusal> {
    let now = engine.services.clock.now();

    // Section 5.1. A guess is counted before the lookup, so that parallel guesses cannot exceed the limit.
    let quota = Quota::for_user_codes(engine, caller);
    quota.consume().await?;
    let user_code = device_store::normalize_user_code(typed);
    let Some(pending) = PendingDeviceRequest::find(engine, &user_code, now).await? else {
        let ended = EndedDeviceRequest::find(engine, &user_code, now).await?;
        return Ok(ended.map_or(UserCodeLookup::Unknown, UserCodeLookup::Ended));
    };
    // The code of a request that has ended counts against the limit like a wrong code, so it gives no further guess.
    quota.refund().await?;

    let Some(client) = pending.client.find(engine) else {
        return Ok(UserCodeLookup::Ended(EndedDeviceRequest::Cancelled));
    };
    authorize::device_request_parameters(engine, client, &pending).map(UserCodeLookup::Pending)
}
