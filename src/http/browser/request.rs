//! A request from a browser, and the pages and redirects that answer it.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use warp::reply::{Reply, Response};

use super::{
    ACCOUNT_PATH, AUTHORIZE_PATH, CONSENT_PATH, DEVICE_PATH, LOGIN_PATH,
    cookies::Cookies,
    error::{BrowserError, ErrorPage, wait_minutes},
    language,
};
use crate::{
    http::{
        reply::{self, HttpError, with_header},
        request::Request,
    },
    identity::{Login, UserDirectory},
    model::Timestamp,
    oauth::{
        Engine, Parameters, Refusal,
        authorize::{AuthorizationRequest, LANGUAGE_PARAMETERS, ResponseDelivery},
    },
    pages::{MessagePage, Page, PageForm, PageLink, Theme},
    store::StoreError,
};

/// The hidden field in which Grantry's forms carry the client's request.
const CARRIED_FIELD: &str = "request";
/// The hidden field with the CSRF token.
pub const CSRF_FIELD: &str = "csrf";
/// The longest query that is safe in a redirect. Proxies commonly refuse a request line of more than 8 KiB, and
/// `limits.request_headers` can be as low as that.
const MAX_QUERY_LENGTH: usize = 4096;

/// A request from a browser, with its parameters and cookies parsed.
pub struct BrowserRequest {
    pub http: Request,
    /// The query of a GET or the form of a POST, as it was sent.
    pub received: Parameters,
    /// The parameters of the authorization, login or logout request in progress. They differ from `received` if they
    /// came through one of Grantry's forms or an upstream login.
    pub parameters: Parameters,
    pub cookies: Cookies,
    pub now: Timestamp,
}

/// The response to a browser request, or an error that [`BrowserRequest::finish`] turns into one.
pub type BrowserResult = Result<Response, BrowserError>;

impl BrowserRequest {
    /// Reads a request whose parameters are directly in its query or form.
    pub async fn read(mut http: Request) -> Result<Self, HttpError> {
        let received = if http.method == Method::POST { http.form().await? } else { http.query() };
        http.catch_up_for_claimed_client(&received).await;
        let cookies = Cookies::from_request(&http);
        let now = http.engine().services.clock.now();
        Ok(Self { http, parameters: received.clone(), received, cookies, now })
    }

    /// Like `read`. If the request submits one of Grantry's forms, `parameters` come from its hidden field.
    pub async fn read_with_own_form(http: Request) -> Result<Self, HttpError> {
        let mut request = Self::read(http).await?;
        if request.has_own_form_fields() {
            let carried = URL_SAFE_NO_PAD.decode(request.received.get(CARRIED_FIELD)?.unwrap_or_default());
            request.parameters = Parameters::parse(&carried.unwrap_or_default());
            request.http.record_claimed_client(&request.parameters);
            request.http.catch_up_for_claimed_client(&request.parameters).await;
        }
        Ok(request)
    }

    /// Whether the request has the hidden fields of Grantry's forms. This proves nothing: `csrf::verify` does.
    pub fn has_own_form_fields(&self) -> bool {
        self.http.method == Method::POST
            && [CARRIED_FIELD, CSRF_FIELD].iter().any(|field| self.received.all(field).next().is_some())
    }

    pub fn engine(&self) -> &Engine {
        self.http.engine()
    }

    pub fn directory(&self) -> UserDirectory<'_> {
        self.engine().directory(self.now)
    }

    /// The login of the session in the request's cookie, if that session is valid.
    pub async fn session_login(&self) -> Result<Option<Login>, StoreError> {
        match self.cookies.session_secret() {
            Some(secret) => self.directory().resume_session(secret).await,
            None => Ok(None),
        }
    }

    /// Validates `parameters` as an authorization request.
    pub async fn parse_authorization_request(
        &self,
        parameters: &Parameters,
    ) -> Result<AuthorizationRequest, BrowserError> {
        Ok(AuthorizationRequest::parse(self.engine(), self.http.caller(), parameters).await?)
    }

    /// Whether a login is part of an authorization request, and not standalone.
    pub fn is_part_of_authorization(&self) -> bool {
        self.parameters.all("client_id").next().is_some()
    }

    pub fn has_prompt(&self, wanted: &str) -> bool {
        self.parameters.all("prompt").flat_map(str::split_whitespace).any(|prompt| prompt == wanted)
    }

    /// Whether to redirect this POST to a GET. A browser withholds the `SameSite=Lax` session cookie from a
    /// cross-site POST, and sends it with the GET.
    pub fn should_repeat_by_get(&self) -> bool {
        self.http.method == Method::POST
            && self.cookies.session_secret().is_none()
            && self.http.headers.contains_key(header::ORIGIN)
    }

    /// Whether a redirect can safely carry `parameters`. A request that was sent by POST may be too long for that.
    pub fn fits_in_url(&self) -> bool {
        self.parameters.encode().len() <= MAX_QUERY_LENGTH
    }

    pub fn link(&self, path: &str, parameters: &Parameters) -> String {
        link(self.engine(), path, parameters)
    }

    /// A link that passes on only the parameters that choose the language.
    pub fn link_in_language(&self, path: &str) -> String {
        self.link(path, &self.parameters.only(&LANGUAGE_PARAMETERS))
    }

    /// The URL that starts this login again with the given parameters.
    pub fn start_url(&self, parameters: &Parameters) -> String {
        self.link(if self.is_part_of_authorization() { AUTHORIZE_PATH } else { LOGIN_PATH }, parameters)
    }

    /// The name and value of the hidden field that carries `parameters` through a form.
    pub fn parameters_as_hidden_field(&self) -> (String, String) {
        (CARRIED_FIELD.into(), URL_SAFE_NO_PAD.encode(self.parameters.encode()))
    }

    pub fn language(&self) -> String {
        let accept_language = self.http.headers.get(header::ACCEPT_LANGUAGE);
        language::choose(&self.engine().setup.theme, &self.parameters, accept_language)
    }

    /// Renders a page, with its security headers. If the template fails, the response is a JSON error.
    pub fn page(&self, page: &Page) -> Response {
        render_page(&self.engine().setup.theme, page, &self.language()).unwrap_or_else(|cause| {
            HttpError::from(Refusal::server_error(format!("a template failed: {cause}"))).into()
        })
    }

    /// After a POST the status is 303, so that the browser does not resend the password (RFC 9700 section 4.12).
    pub fn redirect(&self, url: &str) -> Response {
        let Ok(location) = HeaderValue::try_from(url) else {
            return HttpError::from(Refusal::server_error("a redirect's URL cannot be a header")).into();
        };
        let status = if self.http.method == Method::POST { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
        let mut response = reply::empty(status);
        response.headers_mut().insert(header::LOCATION, location);
        response
    }

    /// Sends an authorization response to the client. In the device flow, it shows a confirmation instead.
    pub fn deliver_to_client(&self, delivery: ResponseDelivery) -> Response {
        match delivery {
            ResponseDelivery::Redirect(url) => self.redirect(&url),
            ResponseDelivery::FormPost { action, fields } => {
                self.page(&Page::FormPost { form: PageForm { action, hidden: fields } })
            }
            ResponseDelivery::Device => self.message_page("device-connected"),
        }
    }

    /// Renders the page with the messages `<kind>-title` and `<kind>-text`.
    pub fn message_page(&self, kind: &'static str) -> Response {
        self.page(&Page::Message(MessagePage { kind, ..MessagePage::default() }))
    }

    /// Builds the final response: reports an error, sets the new cookies, and forbids caching and referrers.
    pub fn finish(self, result: BrowserResult) -> Response {
        let mut response = result.unwrap_or_else(|error| self.error_response(error));
        self.cookies.write(response.headers_mut());
        let response = with_header(response, header::CACHE_CONTROL, "no-store");
        with_header(response, header::REFERRER_POLICY, "no-referrer")
    }

    /// Each response has its refusal attached for the log, even if its status is a success or a redirect.
    fn error_response(&self, error: BrowserError) -> Response {
        match error {
            BrowserError::SentToClient(delivery, refusal) => {
                let response = self.deliver_to_client(delivery);
                HttpError { status: response.status(), refusal }.attach_to(response)
            }
            BrowserError::Page(page) => self.error_page(*page),
        }
    }

    /// Renders an error page. Every such page has a way on: at least the link to the user's account.
    fn error_page(&self, ErrorPage { kind, error, mut links, refused_user }: ErrorPage) -> Response {
        if kind.starts_with("device-") {
            links.push(PageLink {
                url: self.link_in_language(DEVICE_PATH),
                label: "enter-another-code".into(),
            });
        }
        if links.is_empty() {
            links.extend(self.default_way_on(kind));
        }
        let offers_account = links.is_empty() || kind == "not-admin";

        let mut links = links.into_iter();
        let page = self.page(&Page::Message(MessagePage {
            kind,
            refused_user,
            wait_minutes: wait_minutes(&error.refusal),
            link: links.next(),
            other_links: links.collect(),
            account_url: offers_account.then(|| self.link_in_language(ACCOUNT_PATH)),
            detail: Some(error.refusal.description.clone()),
            request_id: Some(self.http.caller().request_id.clone()),
            ..MessagePage::default()
        }));
        error.attach_to(page)
    }

    /// The link for an error page whose handler has added none.
    fn default_way_on(&self, kind: &str) -> Option<PageLink> {
        let (label, url) = match kind {
            "server-error" | "too-many" => ("try-again", self.retry_url()),
            "no-provider" if self.parameters.all("idp").next().is_some() => {
                ("sign-in-another-way", self.start_url(&self.parameters.with("idp", None)))
            }
            _ => return None,
        };
        Some(PageLink { url, label: label.into() })
    }

    /// The URL that repeats this request, or that shows the submitted form again.
    fn retry_url(&self) -> String {
        match self.http.path() {
            path if self.http.method != Method::POST => self.link(path, &self.received),
            LOGIN_PATH | CONSENT_PATH => self.start_url(&self.parameters),
            path => self.link(path, &self.parameters),
        }
    }
}

/// The URL of a route under the issuer's path. It has no host, so the browser stays on the host of its cookies.
pub fn link(engine: &Engine, path: &str, parameters: &Parameters) -> String {
    let query = parameters.encode();
    let separator = if query.is_empty() { "" } else { "?" };
    format!("{}{path}{separator}{query}", engine.issuer().path())
}

/// Renders a page, with its security headers.
pub fn render_page(theme: &Theme, page: &Page, language: &str) -> Result<Response, String> {
    let html = theme.render(page, language).map_err(|cause| cause.to_string())?;
    let policy =
        HeaderValue::try_from(theme.content_security_policy(page)).map_err(|cause| cause.to_string())?;

    let mut response = warp::reply::html(html).into_response();
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    if !page.may_be_framed() {
        response = with_header(response, header::X_FRAME_OPTIONS, "DENY");
    }
    Ok(response)
}

/// Whether `Accept` prefers HTML, as it does when a browser opens a page.
pub fn asks_for_html(headers: &HeaderMap) -> bool {
    let accepted = headers.get(header::ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    language::by_preference(accepted)
        .next()
        .is_some_and(|media_type| media_type.eq_ignore_ascii_case("text/html"))
}
