//! Pushed authorization requests (RFC 9126).

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{AuthorizationRequest, request_object, source::PROGRESS_LIFETIME};
use crate::{
    crypto::Purpose,
    model::{ByteSize, Digest, Origin, Period, Timestamp, random},
    oauth::{
        Caller, ClientRequest, Engine, ErrorCode, Quota, Refusal, Services,
        client_auth::{AuthExemption, CREDENTIAL_PARAMETERS, authenticate},
        tokens::dpop::{self, DpopProof},
    },
    registry::RegisteredClient,
};

pub const REQUEST_URI_PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// For the browser to arrive. The user then has as long as for any request.
const TIME_TO_START: Period = Period::from_secs(90);

/// Section 2.2.
#[derive(Serialize, schemars::JsonSchema)]
#[schemars(rename = "PushedRequest")]
pub struct PushedRequestResponse {
    pub request_uri: String,
    expires_in: i64,
    #[serde(skip)]
    pub client: Arc<RegisteredClient>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredPushedRequest {
    /// Encoded.
    pub parameters: String,
    pub was_signed: bool,
    pub start_by: Timestamp,
}

/// Section 2.1.
pub async fn push(engine: &Engine, request: &ClientRequest<'_>) -> Result<PushedRequestResponse, Refusal> {
    let Services { store, vault, clock, .. } = &engine.services;
    let (sent, now) = (request.parameters, clock.now());
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, AuthExemption::NONE, now).await?;
    if sent.get("request_uri")?.is_some() {
        return Err(Refusal::invalid_request("a pushed request has no request_uri"));
    }
    let signed = sent.get("request")?;
    let mut parameters = match signed {
        Some(signed) => request_object::verify(engine, &client, signed, sent, now).await?,
        None => sent.without(&CREDENTIAL_PARAMETERS),
    };
    if let Some(DpopProof { thumbprint: key, .. }) = &proof {
        // RFC 9449 section 10.1.
        if parameters.all("dpop_jkt").any(|named| named != key) {
            return Err(dpop::invalid_proof("is by another key than dpop_jkt names"));
        }
        parameters = parameters.with("dpop_jkt", Some(key));
    }
    AuthorizationRequest::check_for_push(engine, &client, &parameters, signed.is_some())?;
    let held = StoredPushedRequest {
        parameters: parameters.encode(),
        was_signed: signed.is_some(),
        start_by: now + TIME_TO_START,
    };
    check_storage_limits(engine, request.caller, &client, &held.parameters).await?;
    if let Some(proof) = &proof {
        proof.consume(engine, now).await?;
    }
    let (reference, sealed) = (random::secret(), vault.seal_json(Purpose::HeldRequest, &held)?);
    store
        .put_transient(storage_key(engine, &client, &reference), sealed, held.start_by + PROGRESS_LIFETIME)
        .await?;
    Ok(PushedRequestResponse {
        request_uri: format!("{REQUEST_URI_PREFIX}{reference}"),
        expires_in: TIME_TO_START.seconds(),
        client: client.clone(),
    })
}

/// Anybody can speak for a public client, or register one.
pub async fn check_storage_limits(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    encoded: &str,
) -> Result<(), Refusal> {
    const LARGEST: ByteSize = ByteSize(8 << 10);
    if !client.is_public() && client.origin != Origin::Registration {
        return Ok(());
    }
    if encoded.len() > LARGEST.0 {
        let description =
            format!("a stored request of a public or self-registered client is at most {LARGEST}");
        return Err(Refusal::new(ErrorCode::InvalidRequest, description));
    }
    Quota::for_pending_requests(engine, caller, client).consume().await
}

/// Under another client's id, a reference finds nothing.
fn storage_key(engine: &Engine, client: &RegisteredClient, reference: &str) -> Digest {
    engine
        .services
        .vault
        .digest_json(Purpose::HeldRequest, json!([client.binding.id.0, client.binding.epoch.0, reference]))
}

pub async fn find(
    engine: &Engine,
    client: &RegisteredClient,
    reference: &str,
    now: Timestamp,
) -> Result<Option<StoredPushedRequest>, Refusal> {
    let sealed = engine.services.store.get_transient(storage_key(engine, client, reference), now).await?;
    Ok(sealed.map(|sealed| engine.services.vault.open_json(Purpose::HeldRequest, &sealed)).transpose()?)
}

/// It is answered once, though its page may be loaded twice (section 4).
pub async fn consume(
    engine: &Engine,
    client: &RegisteredClient,
    reference: &str,
    now: Timestamp,
) -> Result<bool, Refusal> {
    Ok(engine.services.store.take_transient(storage_key(engine, client, reference), now).await?.is_some())
}
