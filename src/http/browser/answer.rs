//! Answers an authorization request once, and shows that answer to a user who comes back to the request.
//!
//! Before the first page is shown, the request gets a flow id in its URL. Back, a reload and a double click all repeat
//! that id, and a new request from the client has none. The answer is stored under the id.

use http::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;
use warp::reply::Response;

use super::{
    ACCOUNT_PATH, AUTHORIZE_PATH, DEVICE_PATH,
    error::BrowserError,
    once::{OnceStep, REPEAT_WINDOW},
    request::{BrowserRequest, BrowserResult, CSRF_FIELD},
    session,
};
use crate::{
    crypto::Purpose,
    http::reply::HttpError,
    identity::Login,
    model::{Digest, Timestamp, random},
    oauth::{
        USER_DENIED,
        authorize::{
            AuthorizationError, AuthorizationRequest, FLOW_ID, LANGUAGE_PARAMETERS, ResponseDelivery,
        },
    },
    pages::{MessagePage, Page, PageLink},
};

/// The fields by which a form or a provider's callback is recognised when it is sent again.
const SUBMISSION_FIELDS: [&str; 6] = [CSRF_FIELD, "username", "decision", "scope", "remember", "state"];

/// An authorization request that a browser has sent or carries.
pub enum FlowState {
    Open(Box<AuthorizationRequest>),
    Answered(Box<FlowAnswer>),
}

/// The answer that an authorization request got. It is stored sealed, for as long as a session can last.
#[derive(Serialize, Deserialize)]
pub struct FlowAnswer {
    sub: String,
    verdict: Verdict,
    delivery: ResponseDelivery,
    answered_at: Timestamp,
    /// Identifies the form or the callback that led to the answer.
    submission: Digest,
    application_url: Option<String>,
}

/// What an answer tells the client.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Verdict {
    Allowed,
    DeniedByUser,
    /// Any other error, such as that for a user who lacks a role.
    Failed,
}

/// Validates the request's parameters as an authorization request, unless that request was answered already.
pub async fn flow_state(request: &BrowserRequest) -> Result<FlowState, BrowserError> {
    // Answering deletes a pushed or device request. The answer is read second, so that one of the two is found.
    let parsed = request.parse_authorization_request(&request.parameters).await;
    if let Some(step) = answer_step(request)
        && let Some(answer) = step.result().await?
    {
        return Ok(FlowState::Answered(answer));
    }
    Ok(FlowState::Open(Box::new(parsed?)))
}

/// Redirects a request without a flow id to the same request with one. Call this before showing a page, so that the
/// browser's history has the id.
pub fn redirect_to_new_flow(request: &BrowserRequest) -> Option<Response> {
    if request.parameters.all(FLOW_ID).next().is_some() {
        return None;
    }
    let parameters = request.parameters.with(FLOW_ID, Some(&random::id()));
    Some(request.redirect(&request.link(AUTHORIZE_PATH, &parameters)))
}

/// Gives a flow id to a POST that is too long for [`redirect_to_new_flow`]. Only the forms of its pages have that id.
pub fn add_flow_id_to_long_post(request: &mut BrowserRequest) {
    let has_flow_id = request.parameters.all(FLOW_ID).next().is_some();
    if request.http.method == Method::POST && !has_flow_id && !request.fits_in_url() {
        request.parameters = request.parameters.with(FLOW_ID, Some(&random::id()));
    }
}

/// `None` for a request that has shown no page, and so cannot be repeated from one.
fn answer_step(request: &BrowserRequest) -> Option<OnceStep<'_>> {
    if request.has_prompt("none") {
        return None;
    }
    let flow_id = request.parameters.all(FLOW_ID).next()?;
    let client_id = request.parameters.all("client_id").next()?;
    Some(OnceStep::new(request.engine(), json!(["answer", client_id, flow_id])))
}

/// Identifies what the browser sent, leaving out the password.
pub fn submission_digest(request: &BrowserRequest) -> Digest {
    let fields = request.received.only(&SUBMISSION_FIELDS).encode();
    let parts = json!(["submission", request.http.path(), fields]);
    request.engine().services.vault.digest_json(Purpose::BrowserStep, parts)
}

/// Whether the client learns of this error, so that it ends the request. A device learns only of the user's denial.
pub fn is_final_error(error: &AuthorizationError) -> bool {
    match error {
        AuthorizationError::Delivered(ResponseDelivery::Device, refusal) => {
            refusal.description == USER_DENIED
        }
        AuthorizationError::Delivered(..) => true,
        _ => false,
    }
}

/// Answers the request with the result of `respond`. If another request of this flow came first, `respond` does not
/// run, and that request's answer is repeated.
pub async fn give_once(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    respond: impl Future<Output = Result<ResponseDelivery, AuthorizationError>>,
) -> BrowserResult {
    let Some(step) = answer_step(request) else { return Ok(deliver(request, respond.await?)) };
    if let Some(earlier) = step.result_or_claim::<FlowAnswer>().await? {
        return earlier.repeat_or_show(request, login.user.sub()).await;
    }

    let result = respond.await;
    let is_final = result.as_ref().is_err_and(is_final_error);
    let (delivery, refusal) = match result {
        Ok(delivery) => (delivery, None),
        Err(AuthorizationError::Delivered(delivery, refusal)) if is_final => (delivery, Some(refusal)),
        Err(error) => {
            step.abandon().await;
            return Err(error.into());
        }
    };
    let verdict = match &refusal {
        None => Verdict::Allowed,
        Some(refusal) if refusal.description == USER_DENIED => Verdict::DeniedByUser,
        Some(_) => Verdict::Failed,
    };
    let answer = FlowAnswer {
        sub: login.user.sub().to_owned(),
        verdict,
        delivery,
        answered_at: request.now,
        submission: submission_digest(request),
        application_url: authorization.application_url(request.engine()),
    };
    step.finish(&answer, request.engine().settings().sessions.lifetime).await?;

    let response = deliver(request, answer.delivery);
    Ok(match refusal {
        Some(refusal) => HttpError { status: response.status(), refusal }.attach_to(response),
        None => response,
    })
}

/// Sends the response to the client. A device polls for it, so its user is sent to the page that shows the answer.
fn deliver(request: &BrowserRequest, delivery: ResponseDelivery) -> Response {
    match delivery {
        ResponseDelivery::Device if answer_step(request).is_some() => redirect_to_answer(request),
        delivery => request.deliver_to_client(delivery),
    }
}

/// Redirects to the page that shows the flow's answer. Unlike the result of a form, that page can be reloaded.
pub fn redirect_to_answer(request: &BrowserRequest) -> Response {
    if request.fits_in_url() {
        return request.redirect(&request.link(AUTHORIZE_PATH, &request.parameters));
    }
    let needed_for_answer = [["client_id", FLOW_ID], LANGUAGE_PARAMETERS].concat();
    request.redirect(&request.link(AUTHORIZE_PATH, &request.parameters.only(&needed_for_answer)))
}

impl FlowAnswer {
    /// Whether this request repeats the one that led to the answer, soon after it.
    pub fn is_repeated_by(&self, request: &BrowserRequest) -> bool {
        self.submission == submission_digest(request) && request.now < self.answered_at + REPEAT_WINDOW
    }

    /// Sends the same response to the client again if it may not have arrived, as after a double click. Otherwise
    /// redirects to the page that shows the answer. `sub` is the user whom this request has authenticated.
    pub async fn repeat_or_show(self, request: &BrowserRequest, sub: &str) -> BrowserResult {
        let is_repeat = self.sub == sub && self.is_repeated_by(request);
        if is_repeat && !self.delivery.has_spent_code(request.engine(), request.now).await? {
            return Ok(deliver(request, self.delivery));
        }
        Ok(redirect_to_answer(request))
    }

    /// The page that shows the answer. Only the user who gave it is told more than that it was given.
    pub async fn page(self, request: &BrowserRequest) -> BrowserResult {
        let user = session::signed_in_user(&request.http, request.now).await?;
        let own_user = user.filter(|user| user.sub() == self.sub);
        let is_for_device = matches!(self.delivery, ResponseDelivery::Device);
        let kind = match (is_for_device, own_user.is_some(), self.verdict) {
            (false, true, Verdict::Allowed) => "allowed",
            (false, true, Verdict::DeniedByUser) => "denied",
            (false, true, Verdict::Failed) => "failed",
            (false, false, _) => "answered",
            (true, true, Verdict::Allowed) => "device-connected",
            (true, true, _) => "device-refused",
            (true, false, Verdict::Allowed) => "device-used",
            (true, false, _) => "device-denied",
        };

        let link = if kind == "device-connected" {
            None
        } else if is_for_device {
            Some(PageLink { url: request.link_in_language(DEVICE_PATH), label: "enter-another-code".into() })
        } else {
            self.application_url.map(|url| PageLink { url, label: "go-to-application".into() })
        };
        Ok(request.page(&Page::Message(MessagePage {
            kind,
            username: own_user.map(|user| user.username).unwrap_or_default(),
            link,
            account_url: Some(request.link_in_language(ACCOUNT_PATH)),
            ..MessagePage::default()
        })))
    }
}
