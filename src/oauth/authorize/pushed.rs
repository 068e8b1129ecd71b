//! The pushed authorization request (PAR) endpoint (RFC 9126).

use std::sync::Arc;

use serde::Serialize;

use super::{
    AuthorizationRequest,
    pushed_store::{self, REQUEST_URI_PREFIX, StoredPushedRequest},
    request_object,
    source::PROGRESS_LIFETIME,
};
use crate::{
    model::{ByteSize, Origin, Period},
    oauth::{
        Caller, ClientRequest, Engine, Quota, Refusal,
        client_auth::{AuthExemption, CREDENTIAL_PARAMETERS, authenticate},
        tokens::dpop::{self, DpopProof},
    },
    registry::RegisteredClient,
};

/// How long the browser has to arrive. The user then has as long to sign in as for any other request.
const TIME_TO_START: Period = Period::from_secs(90);
/// The largest request that is stored for a public or self-registered client.
const MAX_UNTRUSTED_SIZE: ByteSize = ByteSize(8 << 10);

/// The response to a pushed authorization request (RFC 9126 section 2.2).
#[derive(Serialize, schemars::JsonSchema)]
#[schemars(rename = "PushedRequest")]
pub struct PushedRequestResponse {
    pub request_uri: String,
    expires_in: i64,
    #[serde(skip)]
    pub client: Arc<RegisteredClient>,
}

/// Authenticates the client, checks its authorization request and stores it (section 2.1).
pub async fn push(engine: &Engine, request: &ClientRequest<'_>) -> Result<PushedRequestResponse, Refusal> {
    let now = engine.services.clock.now();
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, AuthExemption::NONE, now).await?;

    let form = request.parameters;
    if form.get("request_uri")?.is_some() {
        return Err(Refusal::invalid_request("a pushed request must not have a request_uri"));
    }
    let object = form.get("request")?;
    let was_signed = object.is_some();
    let mut parameters = match object {
        Some(object) => request_object::verify(engine, &client, object, form, now).await?,
        None => form.without(&CREDENTIAL_PARAMETERS),
    };

    // RFC 9449 section 10.1: a proof binds the code to its key, as `dpop_jkt` does.
    if let Some(DpopProof { thumbprint, .. }) = &proof {
        if parameters.all("dpop_jkt").any(|named| named != thumbprint) {
            return Err(dpop::invalid_proof("is signed by another key than dpop_jkt names"));
        }
        parameters = parameters.with("dpop_jkt", Some(thumbprint));
    }
    AuthorizationRequest::check_for_push(engine, &client, &parameters, was_signed)?;

    let stored =
        StoredPushedRequest { parameters: parameters.encode(), was_signed, start_by: now + TIME_TO_START };
    check_size_and_consume_quota(engine, request.caller, &client, &stored.parameters).await?;
    if let Some(proof) = &proof {
        proof.consume(engine, now).await?;
    }
    let reference =
        pushed_store::insert(engine, &client, &stored, stored.start_by + PROGRESS_LIFETIME).await?;

    Ok(PushedRequestResponse {
        request_uri: format!("{REQUEST_URI_PREFIX}{reference}"),
        expires_in: TIME_TO_START.seconds(),
        client: client.clone(),
    })
}

/// Limits the size and the number of the pushed and device requests that are stored for a public or self-registered
/// client. Anybody can send a request as such a client.
pub async fn check_size_and_consume_quota(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    encoded: &str,
) -> Result<(), Refusal> {
    if !client.is_public() && client.origin != Origin::Registration {
        return Ok(());
    }
    if encoded.len() > MAX_UNTRUSTED_SIZE.0 {
        return Err(Refusal::invalid_request(format!(
            "a stored request of a public or self-registered client is at most {MAX_UNTRUSTED_SIZE}"
        )));
    }
    Quota::for_pending_requests(engine, caller, client).consume().await
}
