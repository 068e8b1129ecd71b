//! Stores a device's request (RFC 8628) until its user has answered it.
//!
//! A request has three sealed values: a [`PendingDeviceRequest`] and an [`EndedDeviceRequest`] under its user code, and
//! a `PollingState` under its device code. When the user allows the request, the device code gets a row like any
//! authorization code.

use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    crypto::Purpose,
    model::{Digest, Period, RecordId, RevocationNote, Timestamp, random},
    oauth::{Engine, ErrorCode, Refusal, Services, USER_DENIED},
    registry::RegisteredClient,
};

/// How long the user has to answer.
pub const LIFETIME: Period = Period::from_secs(600);
/// How long after a request's expiry a user is still told how it ended.
const ENDING_LIFETIME: Period = Period::from_secs(3600);
/// The seconds between polls at first, and the seconds that each `slow_down` adds (section 3.5).
pub const POLL_INTERVAL_SECONDS: i64 = 5;
/// Polls are not recorded above this interval, so a device that never slows down causes no more writes.
const MAX_RECORDED_INTERVAL_SECONDS: i64 = 60;
/// The letters of a user code. Without vowels they form no words, and eight of them give 34 bits (section 6.1).
const ALPHABET: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
const USER_CODE_LENGTH: usize = 8;

/// A device's request that waits for its user.
#[derive(Serialize, Deserialize)]
pub struct PendingDeviceRequest {
    pub user_code: String,
    pub(in crate::oauth) device_code: String,
    pub(in crate::oauth) client: DeviceClient,
    /// The request's parameters, form-encoded.
    pub(super) parameters: String,
    pub(super) expires: Timestamp,
}

/// Why a device does not wait for an answer any more.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum EndedDeviceRequest {
    Expired,
    Allowed,
    Denied,
    /// The client was removed, or its tokens were revoked.
    Cancelled,
}

impl EndedDeviceRequest {
    /// How the request with this user code ended. It means nothing while the request is pending. `user_code` must be
    /// normalized.
    pub(in crate::oauth) async fn find(
        engine: &Engine,
        user_code: &str,
        now: Timestamp,
    ) -> Result<Option<Self>, Refusal> {
        let Services { store, vault, .. } = &engine.services;
        let sealed = store.get_transient(ending_key(engine, user_code), now).await?;
        Ok(sealed.map(|sealed| vault.open_json(Purpose::Device, &sealed)).transpose()?)
    }

    pub fn refusal(self) -> Refusal {
        let description = match self {
            Self::Expired => "the device's request has expired",
            Self::Allowed => "the device's request was allowed already",
            Self::Denied => "the device's request was denied already",
            Self::Cancelled => "the device's client was removed, or its tokens were revoked",
        };
        Refusal::new(ErrorCode::InvalidGrant, description)
    }
}

/// The row id and the epoch of a request's client. With the epoch, revoking a client's tokens also ends its requests.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::oauth) struct DeviceClient(i64, i64);

impl DeviceClient {
    pub fn of(client: &RegisteredClient) -> Self {
        Self(client.binding.id.0, client.binding.epoch.0)
    }

    /// The client, unless it was removed or has a new epoch.
    pub fn find(self, engine: &Engine) -> Option<&RegisteredClient> {
        let client = engine.registry.client_by_record_id(RecordId(self.0))?;
        (Self::of(client) == self).then_some(client)
    }
}

/// The state of a device that polls for its answer.
#[derive(Serialize, Deserialize)]
struct PollingState {
    client: DeviceClient,
    expires: Timestamp,
    interval: i64,
    polled_at: Timestamp,
    is_denied: bool,
}

impl PendingDeviceRequest {
    /// Stores a request under a new device code and a new user code.
    pub(in crate::oauth) async fn insert(
        engine: &Engine,
        client: &RegisteredClient,
        parameters: String,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        let Services { store, vault, .. } = &engine.services;
        let client = DeviceClient::of(client);
        let expires = now + LIFETIME;
        let device_code = random::secret();

        // The polling state outlives the request, so that a late poll gets `expired_token` and not `invalid_grant`.
        let polling = PollingState {
            client,
            expires,
            interval: POLL_INTERVAL_SECONDS,
            polled_at: Timestamp(0),
            is_denied: false,
        };
        let sealed = vault.seal_json(Purpose::Device, &polling)?;
        store.put_transient(device_code_key(engine, &device_code), sealed, expires + LIFETIME).await?;

        // User codes are short, so another request may have the same one.
        let mut request = Self { user_code: new_user_code(), device_code, client, parameters, expires };
        loop {
            let sealed = vault.seal_json(Purpose::Device, &request)?;
            if store
                .put_transient_if_absent(user_code_key(engine, &request.user_code), sealed, expires, now)
                .await?
            {
                // This is how the request ends, unless a user answers it.
                request.record_ending(engine, EndedDeviceRequest::Expired).await?;
                return Ok(request);
            }
            request.user_code = new_user_code();
        }
    }

    /// `user_code` must be normalized.
    pub(in crate::oauth) async fn find(
        engine: &Engine,
        user_code: &str,
        now: Timestamp,
    ) -> Result<Option<Self>, Refusal> {
        let Services { store, vault, .. } = &engine.services;
        let sealed = store.get_transient(user_code_key(engine, user_code), now).await?;
        Ok(sealed.map(|sealed| vault.open_json(Purpose::Device, &sealed)).transpose()?)
    }

    /// Deletes the request, and returns whether it was still there. Of two users who answer it, one gets `true`.
    pub(super) async fn consume(&self, engine: &Engine, now: Timestamp) -> Result<bool, Refusal> {
        let key = user_code_key(engine, &self.user_code);
        Ok(engine.services.store.take_transient(key, now).await?.is_some())
    }

    /// Makes the device's next poll answer `access_denied`.
    pub(super) async fn deny(&self, engine: &Engine, now: Timestamp) -> Result<(), Refusal> {
        update_polling(engine, &self.device_code, now, |polling| polling.is_denied = true).await?;
        self.record_ending(engine, EndedDeviceRequest::Denied).await
    }

    pub(super) async fn record_ending(
        &self,
        engine: &Engine,
        ending: EndedDeviceRequest,
    ) -> Result<(), Refusal> {
        let Services { store, vault, .. } = &engine.services;
        let sealed = vault.seal_json(Purpose::Device, &ending)?;
        let key = ending_key(engine, &self.user_code);
        Ok(store.put_transient(key, sealed, self.expires + ENDING_LIFETIME).await?)
    }

    /// The flow id of every browser tab that answers this request. It does not reveal the device code.
    pub(super) fn flow_id(&self, engine: &Engine) -> String {
        hex::encode(engine.services.vault.digest_json(Purpose::Device, json!(["flow", self.device_code])).0)
    }
}

/// Records a poll with a device code that the user has not allowed. `Ok` holds the error response for the device
/// (section 3.5), and `Err` is a failure of the server.
pub async fn refusal_for_poll(
    engine: &Engine,
    client: &RegisteredClient,
    device_code: &str,
    now: Timestamp,
) -> Result<Refusal, Refusal> {
    let Services { store, vault, .. } = &engine.services;
    let sealed = store.get_transient(device_code_key(engine, device_code), now).await?;
    let polling =
        sealed.map(|sealed| vault.open_json::<PollingState>(Purpose::Device, &sealed)).transpose()?;
    let Some(polling) = polling else {
        return Ok(Refusal::invalid_grant("the device code is unknown"));
    };
    let DeviceClient(record_id, epoch) = polling.client;
    if record_id != client.binding.id.0 {
        return Ok(Refusal::invalid_grant("the device code is another client's"));
    }
    if epoch != client.binding.epoch.0 {
        let note = store.find_owner_by_id(client.binding.id).await?.and_then(|owner| owner.last_revocation);
        let statement = format!("all tokens and device codes of client {:?} were revoked", client.client_id);
        return Ok(Refusal::invalid_grant(RevocationNote::complete(&statement, note.as_ref())));
    }
    if polling.is_denied {
        return Ok(Refusal::new(ErrorCode::AccessDenied, USER_DENIED));
    }
    if polling.expires <= now {
        return Ok(Refusal::extension("expired_token", "the device code has expired; start again"));
    }

    // One second is allowed for rounding, and for a previous poll that the network delayed.
    let is_early = now.0 - polling.polled_at.0 < polling.interval - 1;
    let interval = if is_early { polling.interval + POLL_INTERVAL_SECONDS } else { polling.interval };
    if interval <= MAX_RECORDED_INTERVAL_SECONDS {
        let record_poll = move |polling: &mut PollingState| {
            polling.polled_at = now;
            polling.interval = interval;
        };
        update_polling(engine, device_code, now, record_poll).await?;
    }

    if is_early {
        Ok(Refusal::extension(
            "slow_down",
            format!("wait {POLL_INTERVAL_SECONDS} seconds longer between polls"),
        ))
    } else {
        Ok(Refusal::extension("authorization_pending", "the user has not answered yet"))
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
    // The first `now` is the expiry for a new value. It has no effect, because `rewrite` never creates one.
    engine.services.store.update_transient(device_code_key(engine, device_code), now, now, rewrite).await?;
    Ok(())
}

fn new_user_code() -> String {
    let letters = (0..USER_CODE_LENGTH).filter_map(|_| ALPHABET.choose(&mut rand::rng()));
    normalize_user_code(&letters.copied().map(char::from).collect::<String>())
}

/// Spells a user code as `BCDF-GHJK`, whatever case and punctuation the user typed (section 6.1).
pub fn normalize_user_code(typed: &str) -> String {
    let letters: Vec<_> = typed
        .chars()
        .filter(|letter| letter.is_alphanumeric())
        .map(|letter| letter.to_ascii_uppercase())
        .collect();
    letters.chunks(USER_CODE_LENGTH / 2).map(String::from_iter).collect::<Vec<_>>().join("-")
}

fn user_code_key(engine: &Engine, user_code: &str) -> Digest {
    engine.services.vault.digest_json(Purpose::Device, json!(["user", user_code]))
}

fn ending_key(engine: &Engine, user_code: &str) -> Digest {
    engine.services.vault.digest_json(Purpose::Device, json!(["ending", user_code]))
}

fn device_code_key(engine: &Engine, device_code: &str) -> Digest {
    engine.services.vault.digest_json(Purpose::Device, json!(["device", device_code]))
}
