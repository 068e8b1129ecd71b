//! Finds the parameters of an authorization request, and tracks how far the request has come.
//!
//! The pages carry that progress in a sealed parameter. The user therefore cannot change a signed request, and the
//! request object may expire while the user signs in.

use serde::{Deserialize, Serialize};

use super::{
    AuthorizationError,
    device_store::{DeviceClient, EndedDeviceRequest, PendingDeviceRequest},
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

/// The parameter that carries the sealed [`RequestProgress`].
const PROGRESS: &str = "grantry_progress";
/// The parameter that identifies one user's way through the pages. With it, a page that is opened again can be told
/// from a new request with the same parameters.
pub const FLOW_ID: &str = "grantry_flow";
/// The parameters that choose the language of the pages.
pub const LANGUAGE_PARAMETERS: [&str; 2] = ["language", "ui_locales"];
/// How long the user has to sign in and consent.
pub const PROGRESS_LIFETIME: Period = Period::from_secs(3600);

/// Where the parameters of an authorization request come from.
#[derive(Clone, Serialize, Deserialize)]
pub enum RequestSource {
    Query,
    /// A request object. Holds its parameters, form-encoded.
    Signed(String),
    /// A pushed request. Holds its reference.
    Pushed(String),
    /// A device's request. Holds its user code.
    Device(String),
}

/// The state of a request that the pages carry from one step to the next.
#[derive(Clone, Serialize, Deserialize)]
pub struct RequestProgress {
    /// The row id of the request's client.
    client: i64,
    until: Timestamp,
    pub source: RequestSource,
    /// The `sub` and `auth_time` of the login that was made for this request.
    pub login: Option<(String, Timestamp)>,
}

/// An authorization request after its source has been read.
pub struct ResolvedRequest {
    /// The effective parameters.
    pub parameters: Parameters,
    /// The parameters that the pages pass on to the next step.
    pub carried: Parameters,
    pub progress: RequestProgress,
    pub was_signed: bool,
    pub device: Option<PendingDeviceRequest>,
}

impl RequestProgress {
    fn new(client: &RegisteredClient, source: RequestSource, now: Timestamp) -> Self {
        Self { client: client.binding.id.0, until: now + PROGRESS_LIFETIME, source, login: None }
    }

    /// Opens the progress that a request carries. Progress that is damaged or belongs to another client is ignored.
    fn from_parameters(engine: &Engine, client: &RegisteredClient, sent: &Parameters) -> Option<Self> {
        let progress =
            engine.services.vault.open_json::<Self>(Purpose::HeldRequest, sent.all(PROGRESS).next()?);
        progress.ok().filter(|progress| progress.client == client.binding.id.0)
    }

    /// Returns a copy of `carried` with this progress sealed into it.
    pub fn add_to(&self, engine: &Engine, carried: &Parameters) -> Result<Parameters, Refusal> {
        Ok(carried.with(PROGRESS, Some(&engine.services.vault.seal_json(Purpose::HeldRequest, self)?)))
    }
}

/// The parameters of the authorization request in which a user answers a device.
pub fn device_request_parameters(
    engine: &Engine,
    client: &RegisteredClient,
    pending: &PendingDeviceRequest,
) -> Result<Parameters, Refusal> {
    let progress = RequestProgress::new(
        client,
        RequestSource::Device(pending.user_code.clone()),
        engine.services.clock.now(),
    );
    let flow_id = pending.flow_id(engine);
    progress.add_to(engine, &Parameters::from_iter([("client_id", &client.client_id), (FLOW_ID, &flow_id)]))
}

/// The client's URL for starting a new login (OpenID Connect Core section 4). No page links to the URL of a
/// self-registered client.
pub fn initiate_login_url(engine: &Engine, client: &RegisteredClient) -> Option<String> {
    if client.origin == Origin::Registration {
        return None;
    }
    Some(with_query(client.initiate_login_uri.as_ref()?, [("iss", engine.issuer().as_str())]))
}

/// The error for a device's request that is not pending.
pub async fn ended_device_request(engine: &Engine, user_code: &str, now: Timestamp) -> AuthorizationError {
    match EndedDeviceRequest::find(engine, user_code, now).await {
        Ok(ended) => AuthorizationError::DeviceEnded(ended.unwrap_or(EndedDeviceRequest::Expired)),
        Err(refusal) => AuthorizationError::Page(refusal),
    }
}

/// The error for a signed or pushed request that has expired or was answered already. `reason` tells the log which.
pub fn stale_request(engine: &Engine, client: &RegisteredClient, reason: &str) -> AuthorizationError {
    let refusal = Refusal::extension(
        request_object::INVALID_REQUEST_URI,
        "the request is unknown, has expired, or was answered already",
    );
    AuthorizationError::Stale(refusal.because(reason), initiate_login_url(engine, client))
}

/// Finds the effective parameters of a request, from the progress that it carries or else from its query.
pub async fn resolve(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    sent: &Parameters,
    now: Timestamp,
) -> Result<ResolvedRequest, AuthorizationError> {
    // If the progress has expired and all parameters are in the query, the request starts again as a new one.
    let carried_progress = RequestProgress::from_parameters(engine, client, sent)
        .filter(|progress| now < progress.until || !matches!(progress.source, RequestSource::Query));
    let is_new = carried_progress.is_none();
    let progress = match carried_progress {
        Some(RequestProgress { until, source: RequestSource::Device(user_code), .. }) if until <= now => {
            return Err(ended_device_request(engine, &user_code, now).await);
        }
        Some(progress) if progress.until <= now => {
            return Err(stale_request(engine, client, "the request expired before the user answered it"));
        }
        Some(progress) => progress,
        None => RequestProgress::new(
            client,
            resolve_new_request_source(engine, caller, client, sent, now).await?,
            now,
        ),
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
            let stored =
                pushed_store::find(engine, client, reference, now).await.map_err(AuthorizationError::Page)?;
            let stale = |reason| Err(stale_request(engine, client, reason));
            let stored = match stored {
                None if is_new => {
                    return stale("this client has no waiting pushed request with this request_uri");
                }
                None => return stale("the pushed request was answered already"),
                // `start_by` limits only the browser's first arrival, not the later steps.
                Some(stored) if is_new && stored.start_by <= now => {
                    return stale("the request_uri expired before the browser arrived");
                }
                Some(stored) => stored,
            };
            (stored.parameters, stored.was_signed, None)
        }
        RequestSource::Device(user_code) => {
            let pending =
                PendingDeviceRequest::find(engine, user_code, now).await.map_err(AuthorizationError::Page)?;
            let Some(pending) = pending else {
                return Err(ended_device_request(engine, user_code, now).await);
            };
            if pending.client != DeviceClient::of(client) {
                return Err(AuthorizationError::DeviceEnded(EndedDeviceRequest::Cancelled));
            }
            (pending.parameters.clone(), false, Some(pending))
        }
    };

    let stored = Parameters::parse(encoded.as_bytes());
    let mut carried = if is_new {
        progress
            .add_to(engine, &sent.only(&["client_id", dialect::PARAMETER]))
            .map_err(AuthorizationError::Page)?
    } else {
        sent.clone()
    };
    // The pages choose their language from the carried parameters. A language that they carry already stays.
    if carried.only(&LANGUAGE_PARAMETERS).iter().next().is_none() {
        for (name, value) in stored.only(&LANGUAGE_PARAMETERS).iter() {
            carried = carried.with(name, Some(value));
        }
    }
    Ok(ResolvedRequest {
        parameters: with_user_choices(stored, &carried),
        carried,
        progress,
        was_signed,
        device,
    })
}

/// Applies the user's choices to a signed or stored request. The user may pick a provider if the request names none,
/// and may switch to another account than `login_hint`.
fn with_user_choices(stored: Parameters, carried: &Parameters) -> Parameters {
    let idp = stored.all("idp").chain(carried.all("idp")).next();
    let chosen = stored.with("idp", idp).with(dialect::PARAMETER, carried.all(dialect::PARAMETER).next());
    let is_switching = carried.all("prompt").any(|prompt| prompt.contains("select_account"));
    if is_switching { chosen.with("login_hint", None) } else { chosen }
}

/// Determines the source of a new request, and verifies its request object if it has one.
async fn resolve_new_request_source(
    engine: &Engine,
    caller: &Caller,
    client: &RegisteredClient,
    sent: &Parameters,
    now: Timestamp,
) -> Result<RequestSource, AuthorizationError> {
    let may_redirect = may_redirect_errors(engine, client, sent).await;
    let reject = |refusal| reject_unverified(engine, client, sent, may_redirect, refusal);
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
        Ok(parameters) => Ok(RequestSource::Signed(parameters.encode())),
        Err(refusal) => {
            // The error goes to the object's redirect URI if it has one, and else to the query's.
            let in_object = unverified_claims(&object).map(|claims| request_object::as_parameters(&claims));
            let unverified = match &in_object {
                Some(parameters) if parameters.all("redirect_uri").next().is_some() => parameters,
                _ => sent,
            };
            let may_redirect = may_redirect_errors(engine, client, unverified).await;
            Err(reject_unverified(engine, client, unverified, may_redirect, refusal))
        }
    }
}

/// Reports a refusal of a request whose parameters are not verified. The error may still go to a redirect URI that
/// the client registered.
fn reject_unverified(
    engine: &Engine,
    client: &RegisteredClient,
    unverified: &Parameters,
    may_redirect: bool,
    refusal: Refusal,
) -> AuthorizationError {
    match VerifiedRedirect::verify(engine, client, unverified) {
        Ok(redirect) if redirect.was_in_request && may_redirect => redirect.reject(refusal),
        _ => AuthorizationError::Page(refusal),
    }
}
