//! An authorization request: the checks that need no user, and which logins satisfy it.

use std::sync::Arc;

use url::Url;

use super::{
    AuthorizationError, ResponseDelivery,
    device_store::PendingDeviceRequest,
    params::{AuthorizationParams, Prompt},
    redirect::{VerifiedRedirect, may_redirect_errors, unverified_redirect_refusal},
    source::{self, RequestProgress, RequestSource, ResolvedRequest},
};
use crate::{
    identity::{Login, upstream::UpstreamHints},
    model::{Origin, Timestamp, grant_type, is_loopback},
    oauth::{Caller, Engine, ErrorCode, Parameters, Refusal, claims::subjects::SubjectMapper},
    registry::{RegisteredClient, RegisteredProvider},
};

type ProviderList = Vec<Arc<RegisteredProvider>>;

/// An authorization request that has passed every check that needs no user.
pub struct AuthorizationRequest {
    pub client: Arc<RegisteredClient>,
    pub recipient: Recipient,
    /// The identity providers at which the user may sign in for this request.
    pub providers: ProviderList,
    /// The parameters that the login and consent pages pass on to the next step.
    pub carried: Parameters,
    pub(super) params: AuthorizationParams,
    pub(super) raw_parameters: Parameters,
    pub(super) progress: RequestProgress,
    pub(super) subjects: SubjectMapper,
    /// Whether an error may go to the client before the user has seen the consent page.
    may_redirect_errors: bool,
}

/// Where the response goes: to a redirect URI, or to a device that polls for it.
pub enum Recipient {
    Redirect(VerifiedRedirect),
    Device(PendingDeviceRequest),
}

impl Recipient {
    pub fn reject(&self, refusal: Refusal) -> AuthorizationError {
        match self {
            Self::Redirect(redirect) => redirect.reject(refusal),
            Self::Device(_) => AuthorizationError::Delivered(ResponseDelivery::Device, refusal),
        }
    }

    pub fn redirect(&self) -> Option<&VerifiedRedirect> {
        match self {
            Self::Redirect(redirect) => Some(redirect),
            Self::Device(_) => None,
        }
    }
}

impl AuthorizationRequest {
    /// Checks a request, which is either new or carried by a login or consent page.
    pub async fn parse(
        engine: &Engine,
        caller: &Caller,
        sent: &Parameters,
    ) -> Result<Self, AuthorizationError> {
        let now = engine.services.clock.now();
        let client = require_enabled_client(engine, sent, now).map_err(AuthorizationError::Page)?;
        let ResolvedRequest { parameters, carried, mut progress, was_signed, device } =
            source::resolve(engine, caller, &client, sent, now).await?;

        let recipient = match device {
            Some(pending) => Recipient::Device(pending),
            None => Recipient::Redirect(
                VerifiedRedirect::verify(engine, &client, &parameters).map_err(AuthorizationError::Page)?,
            ),
        };

        let may_redirect = may_redirect_errors(engine, &client, &parameters).await;
        let reject = |refusal| {
            if may_redirect { recipient.reject(refusal) } else { AuthorizationError::Page(refusal) }
        };
        let providers =
            allowed_providers(engine, &client, &parameters).map_err(AuthorizationError::NoProvider)?;
        check_source(&client, &progress.source, was_signed).map_err(reject)?;
        let mut params =
            AuthorizationParams::parse(engine, &client, recipient.redirect(), &parameters).map_err(reject)?;
        let providers = filter_by_acr(providers, &mut params).map_err(reject)?;

        // The user chose to switch accounts, so the recorded login is dropped. The choice is read from `carried`,
        // because the pages cannot add it to a signed or stored request.
        if Prompt::parse(&carried).is_ok_and(|prompt| prompt.select_account) {
            params.prompt.select_account = true;
            progress.login = None;
        }

        let subjects = SubjectMapper::for_client(engine, &client).await.map_err(reject)?;
        Ok(Self {
            client,
            recipient,
            providers,
            carried,
            params,
            raw_parameters: parameters,
            progress,
            subjects,
            may_redirect_errors: may_redirect,
        })
    }

    /// Checks a request before it is pushed, as the authorization endpoint would (RFC 9126 section 2.1).
    pub(super) fn check_for_push(
        engine: &Engine,
        client: &RegisteredClient,
        parameters: &Parameters,
        was_signed: bool,
    ) -> Result<(), Refusal> {
        let redirect = VerifiedRedirect::verify(engine, client, parameters)?;
        // The request has no reference yet, and `check_source` does not read it.
        check_source(client, &RequestSource::Pushed(String::new()), was_signed)?;
        check_before_storing(engine, client, Some(&redirect), parameters)
    }

    /// Checks a device's request before it is stored.
    pub(in crate::oauth) fn check_for_device(
        engine: &Engine,
        client: &RegisteredClient,
        parameters: &Parameters,
    ) -> Result<(), Refusal> {
        if Prompt::parse(parameters)?.none {
            return Err(Refusal::invalid_request(
                "a device's user is always asked, so prompt cannot be none",
            ));
        }
        check_before_storing(engine, client, None, parameters)
    }

    /// Reports a refusal before the user has seen where the response goes.
    pub fn reject_before_consent(&self, refusal: Refusal) -> AuthorizationError {
        match &self.recipient {
            Recipient::Redirect(_) if !self.may_redirect_errors => AuthorizationError::Page(refusal),
            recipient => recipient.reject(refusal),
        }
    }

    /// A page of the client to which the user can return after this request, if one is known. No page links to the
    /// URL of a self-registered client.
    pub fn application_url(&self, engine: &Engine) -> Option<String> {
        let redirect = self.recipient.redirect()?;
        if self.client.origin == Origin::Registration {
            return None;
        }
        if let Some(url) = source::initiate_login_url(engine, &self.client).or(self.client.client_uri.clone())
        {
            return Some(url);
        }
        let url = Url::parse(&redirect.uri).ok()?;
        // A native app listens on loopback only while it waits for the response.
        let is_native_app = self.client.is_public() && is_loopback(&url);
        if is_native_app || !matches!(url.scheme(), "http" | "https") {
            return None;
        }
        Some(format!("{}/", url.origin().ascii_serialization()))
    }

    /// Whether the request has `prompt=none`, and so must show no page.
    pub fn is_silent(&self) -> bool {
        self.params.prompt.none
    }

    /// Whether this login satisfies the request. If not, the user must sign in again.
    pub fn accepts(&self, login: &Login, now: Timestamp) -> bool {
        if self.login_mismatch(login).is_some() {
            return false;
        }

        // A login that was made for this request is not asked for again.
        let is_recorded =
            |(sub, auth_time): &(String, Timestamp)| sub == login.user.sub() && *auth_time == login.auth_time;
        if login.is_fresh || self.progress.login.as_ref().is_some_and(is_recorded) {
            return true;
        }

        let AuthorizationParams { max_age, prompt, acr_values, .. } = &self.params;
        // `max_age=0` always demands a new login, even within the second of the last one.
        let is_recent_enough = max_age.is_none_or(|age| age > 0 && now.0 - login.auth_time.0 <= age);
        let has_acr = acr_values.is_empty() || self.matching_acr(login).is_some();
        is_recent_enough && has_acr && !prompt.login && !prompt.select_account
    }

    /// The refusal for a login by the wrong user or provider, or without an essential `acr`, however recent it is.
    pub fn login_mismatch(&self, login: &Login) -> Option<Refusal> {
        let is_allowed_user = self.providers.iter().any(|provider| provider.id == login.user.provider.id)
            && self.params.required_subs.iter().all(|sub| *sub == self.subjects.sub_for_user(&login.user));
        if !is_allowed_user {
            return Some(Refusal::new(
                ErrorCode::LoginRequired,
                "the user who signed in is not one that the request allows",
            ));
        }
        (self.params.acr_is_essential && self.matching_acr(login).is_none()).then(unmet_acr)
    }

    /// The most preferred requested `acr` that the login satisfies.
    pub(super) fn matching_acr(&self, login: &Login) -> Option<&String> {
        self.params.acr_values.iter().find(|requested| login.acrs().any(|acr| acr == *requested))
    }

    pub fn upstream_hints(&self) -> UpstreamHints<'_> {
        let AuthorizationParams { prompt, max_age, login_hint, acr_values, .. } = &self.params;
        let prompt = prompt.login.then_some("login").or(prompt.select_account.then_some("select_account"));
        UpstreamHints { prompt, max_age: *max_age, login_hint: login_hint.as_deref(), acr_values }
    }

    /// The parameters that continue this request after a login. They record the login, so that `prompt` and `max_age`
    /// do not demand another.
    pub fn parameters_after_login(&self, engine: &Engine, login: &Login) -> Result<Parameters, Refusal> {
        let mut progress = self.progress.clone();
        progress.login = Some((login.user.sub().to_owned(), login.auth_time));
        // Only `consent` stays in `prompt`. `select_account` would make `parse` drop the recorded login.
        progress.add_to(engine, &self.carried.with("prompt", self.params.prompt.consent.then_some("consent")))
    }
}

/// Changes a request so that the user can sign in with another account.
pub fn with_account_switch(request: &Parameters) -> Parameters {
    let wants_consent = Prompt::parse(request).is_ok_and(|prompt| prompt.consent);
    request
        .with("login_hint", None)
        .with("prompt", Some(if wants_consent { "select_account consent" } else { "select_account" }))
}

fn require_enabled_client(
    engine: &Engine,
    parameters: &Parameters,
    now: Timestamp,
) -> Result<Arc<RegisteredClient>, Refusal> {
    let id = parameters.require("client_id")?;
    let Some(client) = engine.registry.client(id) else {
        let mut reason = engine.why_no_client(id);
        if id.starts_with("https://")
            && !engine.settings().registration.metadata_documents.allows_client_id(id)
        {
            reason.push_str(", on a host that server.registration.metadata_documents does not list");
        }
        return Err(unverified_redirect_refusal(parameters, reason));
    };
    match engine.disabled_cause(client, now) {
        Some(cause) => Err(unverified_redirect_refusal(parameters, String::new()).caused_by(cause)),
        None => Ok(client.clone()),
    }
}

/// Checks that the client may send its request this way (RFC 9126 section 6, RFC 9101 section 10.5).
fn check_source(client: &RegisteredClient, source: &RequestSource, was_signed: bool) -> Result<(), Refusal> {
    let refusal = match source {
        RequestSource::Device(_) if client.grant_types.contains(grant_type::DEVICE_CODE) => return Ok(()),
        RequestSource::Device(_) => {
            Refusal::new(ErrorCode::UnauthorizedClient, "this client cannot use the device grant")
                .decided_by(client.at_key("grant_types"))
        }
        RequestSource::Query | RequestSource::Signed(_) if client.require_pushed_authorization_requests => {
            Refusal::invalid_request("this client must push its authorization requests")
                .decided_by(client.at_key("require_pushed_authorization_requests"))
        }
        _ if client.require_signed_request_object && !was_signed => {
            Refusal::invalid_request("this client must send a signed request object")
                .decided_by(client.at_key("require_signed_request_object"))
        }
        _ => return Ok(()),
    };
    Err(refusal)
}

/// Runs the checks of `AuthorizationRequest::parse` on the parameters, so that the client gets an error at once and not
/// after the user has arrived.
fn check_before_storing(
    engine: &Engine,
    client: &RegisteredClient,
    redirect: Option<&VerifiedRedirect>,
    parameters: &Parameters,
) -> Result<(), Refusal> {
    let providers = allowed_providers(engine, client, parameters)?;
    let mut params = AuthorizationParams::parse(engine, client, redirect, parameters)?;
    filter_by_acr(providers, &mut params)?;
    Ok(())
}

/// The client's identity providers, or only the one that the `idp` parameter names.
fn allowed_providers(
    engine: &Engine,
    client: &RegisteredClient,
    parameters: &Parameters,
) -> Result<ProviderList, Refusal> {
    let idp = parameters.get("idp")?;
    let mut providers = engine.registry.enabled_providers();
    providers
        .retain(|provider| client.allows_provider(&provider.id) && idp.is_none_or(|idp| idp == provider.id));
    match idp {
        Some(idp) if providers.is_empty() => {
            Err(Refusal::no_provider("").caused_by(engine.why_provider_is_unavailable(client, idp)))
        }
        _ => Ok(providers),
    }
}

/// Keeps the providers that can give a requested `acr`. If none can, the requested values are dropped, or the request
/// is refused if they are essential.
fn filter_by_acr(providers: ProviderList, params: &mut AuthorizationParams) -> Result<ProviderList, Refusal> {
    let can_give_acr = |provider: &&Arc<RegisteredProvider>| {
        provider.reachable_acrs().any(|acr| params.acr_values.contains(acr))
    };
    let matching: Vec<_> = providers.iter().filter(can_give_acr).cloned().collect();
    if !matching.is_empty() {
        return Ok(matching);
    }
    params.acr_values.clear();
    if params.acr_is_essential { Err(unmet_acr()) } else { Ok(providers) }
}

/// OpenID Connect Core section 5.5.1.1.
fn unmet_acr() -> Refusal {
    Refusal::extension(
        "unmet_authentication_requirements",
        "the login cannot have an acr that the request demands",
    )
}
