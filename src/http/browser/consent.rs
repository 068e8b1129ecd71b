//! The consent page, and the user's decision on it.

use serde_json::json;
use url::Url;
use warp::reply::Response;

use super::{
    AUTHORIZE_PATH, CONSENT_PATH,
    answer::{self, FlowState},
    csrf::{self, CsrfError, FormBinding},
    error::BrowserError,
    request::{BrowserRequest, BrowserResult},
    session,
};
use crate::{
    http::{reply::HttpError, request::Request, route::HandlerResult},
    identity::Login,
    model::{Localized, OPENID, Origin, ProviderKind, Scope},
    oauth::{
        Parameters, Refusal,
        authorize::{
            ApprovedScopes, AuthorizationError, AuthorizationRequest, ConsentStep, Recipient, is_declined,
            with_account_switch,
        },
    },
    pages::{ConsentPage, Page, PageLink, ScopeLine},
    policy::redirect_destination,
};

/// The parameter that carries the user's choices to the next consent page, if their answer could not be taken. Its
/// value is the form's `CHOICE_FIELDS`, form-encoded.
const CARRIED_CHOICES: &str = "grantry_choices";
const CHOICE_FIELDS: [&str; 3] = ["decision", "scope", "remember"];

/// The boxes that are ticked on the consent page.
struct Choices {
    scopes: Vec<String>,
    remember: bool,
}

impl Choices {
    fn from_form(form: &Parameters) -> Self {
        Self {
            scopes: form.all("scope").map(str::to_owned).collect(),
            remember: form.all("remember").next().is_some(),
        }
    }

    /// Unticks the scopes that the user has declined before. Anybody can write choices into a link or a form, so
    /// only a form that is proven to be the user's own may tick those.
    async fn without_declined(
        mut self,
        request: &BrowserRequest,
        authorization: &AuthorizationRequest,
        login: &Login,
    ) -> Result<Self, Refusal> {
        let approval = authorization.user_approval(request.engine(), login, request.now).await?;
        self.scopes.retain(|name| !is_declined(request.engine(), approval.as_ref(), name));
        Ok(self)
    }
}

/// Whether the user has answered this request on a consent page, and that answer could not be taken.
pub fn carries_choices(request: &BrowserRequest) -> bool {
    request.parameters.all(CARRIED_CHOICES).next().is_some()
}

/// Decides whether the user who has signed in must be asked.
pub async fn next_step(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
) -> Result<ConsentStep, AuthorizationError> {
    // An approval must not overrule what the user has chosen for this request.
    if carries_choices(request) && !authorization.is_silent() {
        authorization.scopes_to_ask(request.engine(), login, request.now).map(ConsentStep::Ask)
    } else {
        authorization.consent_step(request.engine(), login, request.now).await
    }
}

/// Refuses the request of a user who has signed in. An error that goes to the client is the request's answer.
pub async fn refuse(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    error: AuthorizationError,
) -> BrowserResult {
    if answer::is_final_error(&error) {
        return answer::give_once(request, authorization, login, async { Err(error) }).await;
    }
    Err(error_for_user(request, login, error))
}

/// Converts an error. If it becomes a page that refuses the user, the page names them and offers another account.
fn error_for_user(request: &BrowserRequest, login: &Login, error: AuthorizationError) -> BrowserError {
    let error = BrowserError::from(error);
    if !error.is_page_that_refuses_user() {
        return error;
    }
    let error = error.about_user(&login.user.username);
    match switch_url(request, login) {
        Some(url) => error.with_link("use-another-account", url),
        None => error,
    }
}

/// The link to the login page, with every provider that the client allows. `None` for a user whom a proxy names,
/// because the proxy would name them again.
fn switch_url(request: &BrowserRequest, login: &Login) -> Option<String> {
    if login.user.provider.kind == ProviderKind::Header {
        return None;
    }
    let parameters = with_account_switch(&request.parameters).without(&["idp", CARRIED_CHOICES]);
    Some(request.link(AUTHORIZE_PATH, &parameters))
}

/// Answers a request that needs no consent page.
pub async fn skip(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    approved: ApprovedScopes,
) -> BrowserResult {
    let respond =
        authorization.respond_without_asking(request.engine(), login, request.http.caller(), approved);
    answer::give_once(request, authorization, login, respond).await
}

/// Shows the page that asks for `scopes`.
pub async fn ask(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    scopes: &[String],
) -> BrowserResult {
    let choices = match request.parameters.all(CARRIED_CHOICES).next() {
        Some(form) => Choices::from_form(&Parameters::parse(form.as_bytes())),
        None => Choices { scopes: scopes.to_vec(), remember: true },
    };
    let choices = choices.without_declined(request, authorization, login).await?;
    Ok(page(request, authorization, login, scopes, &choices, None))
}

/// Renders the consent page. `notice` is the id of a message to show on it.
fn page(
    request: &BrowserRequest,
    authorization: &AuthorizationRequest,
    login: &Login,
    scopes: &[String],
    choices: &Choices,
    notice: Option<&'static str>,
) -> Response {
    let language = request.language();
    let (destination, user_code) = match &authorization.recipient {
        Recipient::Redirect(redirect) => (redirect_destination(&redirect.uri), None),
        Recipient::Device(device) => (String::new(), Some(device.user_code.clone())),
    };

    let client = &authorization.client;
    let links = [
        ("client-home", &client.client_uri),
        ("client-terms", &client.tos_uri),
        ("client-privacy", &client.policy_uri),
    ];
    let document_url =
        if client.record.declared.notes.from_document { Url::parse(&client.client_id).ok() } else { None };
    request.page(&Page::Consent(ConsentPage {
        client: client.display_name().to_owned(),
        username: login.user.username.clone(),
        destination,
        user_code,
        can_remember: authorization.can_be_remembered(),
        remember: choices.remember,
        description: client.description.clone(),
        publisher: document_url.and_then(|url| url.host_str().map(str::to_owned)),
        // A self-registered client could show another brand's logo, and could track who loads the image.
        logo_url: client
            .logo_uri
            .clone()
            .filter(|url| url.starts_with("https://") && client.origin != Origin::Registration),
        links: links
            .into_iter()
            .filter_map(|(label, url)| Some(PageLink { url: url.clone()?, label: label.into() }))
            .collect(),
        scopes: scopes.iter().map(|name| scope_line(request, name, choices, &language)).collect(),
        form: csrf::protected_form(request, &form_binding(authorization, login, scopes)),
        switch_url: switch_url(request, login).unwrap_or_default(),
        notice,
    }))
}

fn scope_line(request: &BrowserRequest, name: &str, choices: &Choices, language: &str) -> ScopeLine {
    let undeclared = Scope { name: name.to_owned(), ..Scope::default() };
    let scope = request.engine().registry.scope(name).unwrap_or(&undeclared);
    let theme = &request.engine().setup.theme;
    let in_language = |text: &Option<Localized>| theme.localize(text.as_ref()?, language);
    ScopeLine {
        name: name.to_owned(),
        description: in_language(&scope.description).unwrap_or_else(|| scope.name.clone()),
        icon: scope.icon.clone().unwrap_or_default(),
        // A structured scope is requested as `base:value`.
        value: name.get(scope.name.len() + 1..).map(str::to_owned),
        value_description: scope
            .structured
            .as_ref()
            .and_then(|structured| in_language(&structured.description)),
        required: name == OPENID,
        ticked: name == OPENID || choices.scopes.iter().any(|ticked| ticked == name),
    }
}

/// Binds the CSRF token to what the page shows and the form does not send back: the user, the redirect URI and
/// the `openid` scope. The last two can come from the client's defaults, which may change while the page is open.
fn form_binding<'l>(
    authorization: &AuthorizationRequest,
    login: &'l Login,
    scopes: &[String],
) -> FormBinding<'l> {
    let uri = authorization.recipient.redirect().map(|redirect| &redirect.uri);
    let shown = json!([uri, scopes.iter().any(|name| name == OPENID)]);
    FormBinding { path: CONSENT_PATH, sub: login.user.sub(), shown }
}

/// Handles the consent form.
pub async fn decide(request: Request) -> HandlerResult {
    let mut request = BrowserRequest::read_with_own_form(request).await?;
    let result = submit(&request).await;
    // An error page may link back to the consent page.
    request.parameters = parameters_with_choices(&request);
    Ok(request.finish(result))
}

/// The request's parameters, with the choices in the submitted form.
fn parameters_with_choices(request: &BrowserRequest) -> Parameters {
    request.parameters.with(CARRIED_CHOICES, Some(&request.received.only(&CHOICE_FIELDS).encode()))
}

async fn submit(request: &BrowserRequest) -> BrowserResult {
    let engine = request.engine();
    let authorization = match answer::flow_state(request).await? {
        FlowState::Open(authorization) => authorization,
        FlowState::Answered(answer) => {
            return match session::signed_in_user(&request.http, request.now).await? {
                Some(user) => answer.repeat_or_show(request, user.sub()).await,
                None => Ok(answer::redirect_to_answer(request)),
            };
        }
    };
    // The login may have ended while the page was open. The authorization endpoint then asks for a new login.
    let Some(login) = session::accepted_login(request, &authorization).await? else {
        return Ok(request.redirect(&request.link(AUTHORIZE_PATH, &parameters_with_choices(request))));
    };

    let scopes = match authorization.scopes_to_ask(engine, &login, request.now) {
        Ok(scopes) => scopes,
        Err(error) => return refuse(request, &authorization, &login, error).await,
    };
    let mut choices = Choices::from_form(&request.received);
    if let Err(error) = csrf::verify(request, &form_binding(&authorization, &login, &scopes)) {
        if error != CsrfError::Expired {
            choices = choices.without_declined(request, &authorization, &login).await?;
        }
        let page = page(request, &authorization, &login, &scopes, &choices, Some(error.notice()));
        return Ok(HttpError::from(error).attach_to(page));
    }

    match request.received.require("decision")? {
        "allow" => {
            let ticked: Vec<_> = choices.scopes.iter().map(String::as_str).collect();
            let allow = authorization.allow(engine, &login, request.http.caller(), &ticked, choices.remember);
            answer::give_once(request, &authorization, &login, allow).await
        }
        "deny" => {
            let deny = async { Err(authorization.deny(engine, &login, request.now).await) };
            answer::give_once(request, &authorization, &login, deny).await
        }
        _ => Err(Refusal::invalid_request("decision must be allow or deny").into()),
    }
}
