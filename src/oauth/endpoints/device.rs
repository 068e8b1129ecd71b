//! The device authorization grant (RFC 8628): a device's request, until its user has answered it.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::token::permitted_grant;
use crate::{
    crypto::Purpose,
    model::{Digest, Period, RecordId, Timestamp, grant_type, random},
    oauth::{
        Caller, ClientRequest, Engine, ErrorCode, Parameters, Quota, Refusal, Services, USER_DENIED,
        authorize::{self, AuthorizationRequest},
        client_auth::{AuthExemption, authenticate},
        tokens::dpop::DpopProof,
    },
    registry::RegisteredClient,
};

const LIFETIME: Period = Period::from_secs(600);
/// In seconds, as is the step by which `slow_down` raises it (section 3.5).
const INTERVAL: i64 = 5;
/// Past this, a device that does not slow down costs no more writes.
const MAX_INTERVAL: i64 = 60;
/// No vowels, so no words; 34 bits in eight letters (section 6.1).
const ALPHABET: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
const CODE_LENGTH: usize = 8;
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

/// Section 3.2.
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

/// What a user code stands for.
#[derive(Serialize, Deserialize)]
pub struct PendingDeviceRequest {
    pub user_code: String,
    pub(in crate::oauth) device_code: String,
    pub(in crate::oauth) client: DeviceClient,
    /// Encoded.
    pub(in crate::oauth) parameters: String,
    pub(in crate::oauth) expires: Timestamp,
}

/// A client's id and epoch, so that its requests end with its tokens.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::oauth) struct DeviceClient(i64, i64);

impl DeviceClient {
    pub fn of(client: &RegisteredClient) -> Self {
        Self(client.binding.id.0, client.binding.epoch.0)
    }
}

/// What a device code stands for until it is allowed.
#[derive(Serialize, Deserialize)]
struct PollingState {
    client: DeviceClient,
    expires: Timestamp,
    interval: i64,
    polled_at: Timestamp,
    is_denied: bool,
}

/// Section 3.1.
pub async fn begin(engine: &Engine, request: &ClientRequest<'_>) -> Result<DeviceAuthorization, Refusal> {
    let Services { store, vault, clock, .. } = &engine.services;
    let now = clock.now();
    let proof = DpopProof::from_request(engine, request, None, now)?;
    let client = authenticate(engine, request, AuthExemption::NONE, now).await?;
    permitted_grant(engine, &client, grant_type::DEVICE_CODE)?;
    let kept = request
        .parameters
        .only(&KEPT_PARAMETERS)
        .with("dpop_jkt", proof.as_ref().map(|proof| &*proof.thumbprint));
    let (owner, expires) = (DeviceClient::of(&client), now + LIFETIME);
    let mut waiting = PendingDeviceRequest {
        user_code: String::new(),
        device_code: random::secret(),
        client: owner,
        parameters: kept.encode(),
        expires,
    };
    AuthorizationRequest::check_for_device(engine, &client, &kept)?;
    authorize::check_storage_limits(engine, request.caller, &client, &waiting.parameters).await?;
    if let Some(proof) = &proof {
        proof.consume(engine, now).await?;
    }
    let polling = PollingState {
        client: owner,
        expires,
        interval: INTERVAL,
        polled_at: Timestamp(0),
        is_denied: false,
    };
    // It outlasts the request, to tell `expired_token` from an unknown code.
    let sealed = vault.seal_json(Purpose::Device, &polling)?;
    store
        .put_transient(storage_key(engine, "device", &waiting.device_code), sealed, expires + LIFETIME)
        .await?;
    loop {
        let letters: String = (0..CODE_LENGTH)
            .filter_map(|_| ALPHABET.choose(&mut rand::rng()).map(|letter| char::from(*letter)))
            .collect();
        waiting.user_code = normalize_user_code(&letters);
        let (key, sealed) =
            (storage_key(engine, "user", &waiting.user_code), vault.seal_json(Purpose::Device, &waiting)?);
        if store.put_if_absent(key, sealed, expires, now).await? {
            break;
        }
    }
    let verification_uri = engine.issuer().url("/device");
    Ok(DeviceAuthorization {
        verification_uri_complete: format!("{verification_uri}?user_code={}", waiting.user_code),
        verification_uri,
        device_code: waiting.device_code,
        user_code: waiting.user_code,
        expires_in: LIFETIME.seconds(),
        interval: INTERVAL,
        client: client.clone(),
    })
}

fn storage_key(engine: &Engine, whose: &str, code: &str) -> Digest {
    engine.services.vault.digest_json(Purpose::Device, json!([whose, code]))
}

/// In capitals with one dash, however it was typed.
fn normalize_user_code(typed: &str) -> String {
    let letters: Vec<_> =
        typed.chars().filter(|one| one.is_alphanumeric()).map(|one| one.to_ascii_uppercase()).collect();
    letters.chunks(CODE_LENGTH / 2).map(String::from_iter).collect::<Vec<_>>().join("-")
}

/// The authorization request for the code that a user typed, if a device is waiting with it. A guess is counted
/// before it is looked at, so that guesses sent all at once gain nothing (section 5.1).
pub async fn enter_user_code(
    engine: &Engine,
    caller: &Caller,
    typed: &str,
) -> Result<Option<Parameters>, Refusal> {
    let (quota, now) = (Quota::for_user_codes(engine, caller), engine.services.clock.now());
    quota.consume().await?;
    let Some(waiting) = PendingDeviceRequest::find(engine, &normalize_user_code(typed), now).await? else {
        return Ok(None);
    };
    quota.refund().await?;
    let client = engine.registry.client_by_id(RecordId(waiting.client.0));
    let client = client.filter(|client| DeviceClient::of(client) == waiting.client);
    client.map(|client| authorize::device_request_parameters(engine, client, &waiting)).transpose()
}

impl PendingDeviceRequest {
    pub(in crate::oauth) async fn find(
        engine: &Engine,
        user_code: &str,
        now: Timestamp,
    ) -> Result<Option<Self>, Refusal> {
        let sealed = engine.services.store.get_transient(storage_key(engine, "user", user_code), now).await?;
        Ok(sealed.map(|sealed| engine.services.vault.open_json(Purpose::Device, &sealed)).transpose()?)
    }

    /// Of those who answer it, one is told `true`.
    pub(in crate::oauth) async fn consume(&self, engine: &Engine, now: Timestamp) -> Result<bool, Refusal> {
        Ok(engine
            .services
            .store
            .take_transient(storage_key(engine, "user", &self.user_code), now)
            .await?
            .is_some())
    }

    pub(in crate::oauth) async fn deny(&self, engine: &Engine, now: Timestamp) -> Result<(), Refusal> {
        update_polling(engine, &self.device_code, now, |polling| polling.is_denied = true).await
    }
}

async fn update_polling(
    engine: &Engine,
    device_code: &str,
    now: Timestamp,
    change: impl FnOnce(&mut PollingState) + Send + 'static,
) -> Result<(), Refusal> {
    let vault = engine.services.vault.clone();
    let rewrite = move |sealed: Option<&str>| {
        let mut polling = vault.open_json(Purpose::Device, sealed?).ok()?;
        change(&mut polling);
        Some((vault.seal_json(Purpose::Device, &polling).ok()?, ()))
    };
    engine
        .services
        .store
        .update_transient(storage_key(engine, "device", device_code), now, now, rewrite)
        .await?;
    Ok(())
}

/// The answer to a device whose code is not allowed, or not yet (section 3.5).
pub(in crate::oauth) async fn poll(
    engine: &Engine,
    client: &RegisteredClient,
    device_code: &str,
    now: Timestamp,
) -> Result<Refusal, Refusal> {
    let sealed = engine.services.store.get_transient(storage_key(engine, "device", device_code), now).await?;
    let polling =
        sealed.map(|sealed| engine.services.vault.open_json::<PollingState>(Purpose::Device, &sealed));
    let Some(polling) = polling.transpose()?.filter(|polling| polling.client == DeviceClient::of(client))
    else {
        return Ok(Refusal::invalid_grant("the device code is unknown, or another client's"));
    };
    if polling.is_denied {
        return Ok(Refusal::new(ErrorCode::AccessDenied, USER_DENIED));
    }
    if polling.expires <= now {
        return Ok(Refusal::extension("expired_token", "the device code has expired; start again"));
    }
    // A second is allowed for rounding, and for a poll that was slow on its way.
    let is_early = now.0 - polling.polled_at.0 < polling.interval - 1;
    let interval = polling.interval + if is_early { INTERVAL } else { 0 };
    if interval <= MAX_INTERVAL {
        update_polling(engine, device_code, now, move |polling| {
            (polling.polled_at, polling.interval) = (now, interval)
        })
        .await?;
    }
    Ok(match is_early {
        true => Refusal::extension("slow_down", format!("wait {INTERVAL} seconds longer between polls")),
        false => Refusal::extension("authorization_pending", "the user has not answered yet"),
    })
}
