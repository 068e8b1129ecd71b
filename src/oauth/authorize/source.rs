//! Where a request's parameters come from, and how far it has come. The pages carry that along sealed, so a
//! signed request may expire during the login, and its user cannot change it.

use serde::{Deserialize, Serialize};

use super::{
    AuthorizationError,
    device_store::{DeviceClient, PendingDeviceRequest},
    pushed_store,
    redirect::{VerifiedRedirect, may_redirect_errors},
    request_object, with_query,
};
use crate::{
    crypto::{Purpose, unverified_claims},
    model::{Origin, Period, Timestamp},
    oauth::{Caller, Engine, Parameters, Refusal, dialect},
    registry::RegisteredClient,
};

const PROGRESS: &str = "grantry_progress";
pub const PROGRESS_LIFETIME: Period = Period::from_secs(3600);

#[derive(Clone, Serialize, Deserialize)]
pub enum RequestSource {
    Query,
    /// Holds the parameters of a request object, encoded.
    Signed(String),
    /// Holds the reference.
    Pushed(String),
    /// Holds the user code.
    Device(String),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RequestProgress {
    client: i64,
    until: Timestamp,
    pub source: RequestSource,
    /// The `sub` and `auth_time` of the login that was made for this request.
    pub login: Option<(String, Timestamp)>,
}

pub struct ResolvedRequest {
    /// Those that count.
    pub parameters: Parameters,
    /// What its pages pass on.
    pub carried: Parameters,
    pub progress: RequestProgress,
    pub was_signed: bool,
    pub device: Option<PendingDeviceRequest>,
}

impl RequestProgress {
    fn new(client: &RegisteredClient, source: RequestSource, now: Timestamp) -> Self {
        Self { client: client.binding.id.0, until: now + PROGRESS_LIFETIME, source, login: None }
    }

    fn from_parameters(engine: &Engine, client: &RegisteredClient, sent: &Parameters) -> Option<Self> {
        let own = engine.services.vault.open_json::<Self>(Purpose::HeldRequest, sent.all(PROGRESS).next()?);
        own.ok().filter(|own| own.client == client.binding.id.0)
    }

    pub fn add_to(&self, engine: &Engine, carried: &Parameters) -> Result<Parameters, Refusal> {
        Ok(carried.with(PROGRESS, Some(&engine.services.vault.seal_json(Purpose::HeldRequest, self)?)))
    }
}

/// The authorization request by which a user answers a device.
pub fn device_request_parameters(
    engine: &Engine,
    client: &RegisteredClient,
    waiting: &PendingDeviceRequest,
) -> Result<Parameters, Refusal> {
    let progress = RequestProgress::new(
        client,
        RequestSource::Device(waiting.user_code.clone()),
        engine.services.clock.now(),
    );
    progress.add_to(engine, &Parameters::from_iter([("client_id", &client.client_id)]))
}

pub fn stale_request(engine: &Engine, client: &RegisteredClient) -> AuthorizationError {
    // OpenID Connect Core section 4. These pages lend their name to no stranger's link.
    let start = client.initiate_login_uri.as_ref().filter(|_| client.origin != Origin::Registration);
    let refusal = Refusal::extension(
        request_object::INVALID_REQUEST_URI,
        "the request is unknown, has expired, or was answered already",
    );
    AuthorizationError::Stale(refusal, start.map(|uri| with_query(uri, [("iss", engine.issuer().as_str())])))
}

pub async fn resolve(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    sent: &Parameters,
    now: Timestamp,
) -> Result<ResolvedRequest, AuthorizationError> {
    let under_way = RequestProgress::from_parameters(engine, client, sent)
        .filter(|own| now < own.until || !matches!(own.source, RequestSource::Query));
    let is_new = under_way.is_none();
    let progress = match under_way {
        Some(progress) if progress.until <= now => return Err(stale_request(engine, client)),
        Some(progress) => progress,
        None => RequestProgress::new(client, first_source(engine, caller, client, sent, now).await?, now),
    };
    let (encoded, was_signed, device) = match &progress.source {
        RequestSource::Query => {
            return Ok(ResolvedRequest {
                parameters: sent.clone(),
                carried: sent.clone(),
                progress,
                was_signed: false,
                device: None,
            });
        }
        RequestSource::Signed(encoded) => (encoded.clone(), true, None),
        RequestSource::Pushed(reference) => {
            let held =
                pushed_store::find(engine, client, reference, now).await.map_err(AuthorizationError::Page)?;
            let held = held
                .filter(|held| !is_new || now < held.start_by)
                .ok_or_else(|| stale_request(engine, client))?;
            (held.parameters, held.was_signed, None)
        }
        RequestSource::Device(user_code) => {
            let waiting =
                PendingDeviceRequest::find(engine, user_code, now).await.map_err(AuthorizationError::Page)?;
            let waiting = waiting
                .filter(|own| own.client == DeviceClient::of(client))
                .ok_or_else(|| stale_request(engine, client))?;
            (waiting.parameters.clone(), false, Some(waiting))
        }
    };
    let held = Parameters::parse(encoded.as_bytes());
    let carried = match is_new {
        true => progress
            .add_to(engine, &sent.only(&["client_id", dialect::PARAMETER]))
            .map_err(AuthorizationError::Page)?,
        false => sent.clone(),
    };
    let languages = held.only(&["language", "ui_locales"]);
    let carried = languages.iter().fold(carried, |carried, (name, value)| carried.with(name, Some(value)));
    Ok(ResolvedRequest { parameters: with_choices(held, &carried), carried, progress, was_signed, device })
}

/// A user may choose a provider where the request names none, and may turn out to be somebody else.
fn with_choices(held: Parameters, carried: &Parameters) -> Parameters {
    let idp = held.all("idp").chain(carried.all("idp")).next();
    let chosen = held.with("idp", idp).with(dialect::PARAMETER, carried.all(dialect::PARAMETER).next());
    let is_switching = carried.all("prompt").any(|prompt| prompt.contains("select_account"));
    if is_switching { chosen.with("login_hint", None) } else { chosen }
}

async fn first_source(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    sent: &Parameters,
    now: Timestamp,
) -> Result<RequestSource, AuthorizationError> {
    let is_told = may_redirect_errors(engine, client, sent).await;
    let reject = |refusal| reject_unopened(engine, client, sent, is_told, refusal);
    let object = match (sent.get("request").map_err(reject)?, sent.get("request_uri").map_err(reject)?) {
        (None, None) => return Ok(RequestSource::Query),
        (Some(_), Some(_)) => {
            return Err(reject(Refusal::invalid_request("send request or request_uri, not both")));
        }
        (Some(object), None) => object.to_owned(),
        (None, Some(uri)) => match uri.strip_prefix(pushed_store::REQUEST_URI_PREFIX) {
            Some(reference) => return Ok(RequestSource::Pushed(reference.to_owned())),
            None => request_object::fetch(engine, caller, client, uri).await.map_err(reject)?,
        },
    };
    match request_object::verify(engine, client, &object, sent, now).await {
        Ok(opened) => Ok(RequestSource::Signed(opened.encode())),
        Err(refusal) => {
            let said = unverified_claims(&object).map(|claims| request_object::as_parameters(&claims));
            let said = said.as_ref().filter(|said| said.all("redirect_uri").next().is_some()).unwrap_or(sent);
            let is_told = may_redirect_errors(engine, client, said).await;
            Err(reject_unopened(engine, client, said, is_told, refusal))
        }
    }
}

/// Nothing vouches for what was `said`, but an error may go to any URI that the client registered.
fn reject_unopened(
    engine: &Engine,
    client: &RegisteredClient,
    said: &Parameters,
    is_told: bool,
    refusal: Refusal,
) -> AuthorizationError {
    match VerifiedRedirect::verify(engine, client, said) {
        Ok(redirect) if redirect.was_in_request && is_told => redirect.reject(refusal),
        _ => AuthorizationError::Page(refusal),
    }
}
