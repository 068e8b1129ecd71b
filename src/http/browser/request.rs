//! One request from a browser, and the pages and redirects that answer it.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use http::{HeaderValue, Method, StatusCode, header};
use warp::reply::{Reply, Response};

use super::{cookies::Cookies, csrf, error::BrowserError, language};
use crate::{
    http::{
        reply::{self, HttpError, with_header},
        request::Request,
    },
    identity::{Login, UserDirectory},
    model::Timestamp,
    oauth::{
        Engine, Parameters, Refusal,
        authorize::{AuthorizationRequest, ResponseDelivery},
    },
    pages::{MessagePage, Page, PageForm},
    store::StoreError,
};

/// The hidden field in which a form carries the request along.
const CARRIED_FIELD: &str = "request";

pub struct BrowserRequest {
    pub http: Request,
    /// The query or the form, as it was sent.
    pub received: Parameters,
    /// The application's request, which may have come through one of our forms.
    pub parameters: Parameters,
    pub cookies: Cookies,
    pub now: Timestamp,
}

pub type BrowserResult = Result<Response, BrowserError>;

impl BrowserRequest {
    /// For a request that an application made.
    pub async fn read(mut request: Request) -> Result<Self, HttpError> {
        let sent = if request.method == Method::POST { request.form().await? } else { request.query() };
        request.catch_up_for_claimed_client(&sent).await;
        let (cookies, now) = (Cookies::from_request(&request), request.engine().services.clock.now());
        Ok(Self { http: request, parameters: sent.clone(), received: sent, cookies, now })
    }

    /// For what may be one of our own forms.
    pub async fn read_with_own_form(request: Request) -> Result<Self, HttpError> {
        let mut visit = Self::read(request).await?;
        if visit.is_own_form() {
            let carried = URL_SAFE_NO_PAD.decode(visit.received.get(CARRIED_FIELD)?.unwrap_or_default());
            visit.parameters = Parameters::parse(&carried.unwrap_or_default());
            visit.http.record_claimed_client(&visit.parameters);
            visit.http.catch_up_for_claimed_client(&visit.parameters).await;
        }
        Ok(visit)
    }

    pub fn is_own_form(&self) -> bool {
        self.http.method == Method::POST
            && [CARRIED_FIELD, csrf::FIELD].iter().any(|field| self.received.all(field).next().is_some())
    }

    pub fn engine(&self) -> &Engine {
        self.http.engine()
    }

    pub fn directory(&self) -> UserDirectory<'_> {
        self.engine().directory(self.now)
    }

    pub async fn session(&self) -> Result<Option<Login>, StoreError> {
        match self.cookies.session() {
            Some(secret) => self.directory().resume_session(secret).await,
            None => Ok(None),
        }
    }

    pub async fn authorization(&self) -> Result<AuthorizationRequest, BrowserError> {
        Ok(AuthorizationRequest::parse(self.engine(), self.http.caller(), &self.parameters).await?)
    }

    /// A POST from another site comes without the session's cookie, and the same request by GET comes with it.
    pub fn should_repeat_by_get(&self) -> bool {
        self.http.method == Method::POST
            && self.cookies.session().is_none()
            && self.http.headers.contains_key(header::ORIGIN)
    }

    /// A route under the issuer's path. It has no host, so that a page keeps to the one that holds its cookies.
    pub fn link(&self, route: &str, parameters: &Parameters) -> String {
        let query = parameters.encode();
        format!("{}{route}{}{query}", self.engine().issuer().path(), if query.is_empty() { "" } else { "?" })
    }

    /// `subject` is whom the form is shown to, if it matters.
    pub fn form(&self, route: &str, subject: &str) -> PageForm {
        let hidden = vec![
            (CARRIED_FIELD, URL_SAFE_NO_PAD.encode(self.parameters.encode())),
            (csrf::FIELD, csrf::issue(self, route, subject)),
        ];
        PageForm { action: self.link(route, &Parameters::default()), hidden }
    }

    pub fn language(&self) -> String {
        language::choose(&self.engine().setup.theme, &self.parameters, &self.http.headers)
    }

    pub fn page(&self, page: &Page) -> Response {
        let theme = &self.engine().setup.theme;
        let html = theme.render(page, &self.language()).map_err(|cause| cause.to_string());
        let policy =
            HeaderValue::try_from(theme.content_security_policy(page)).map_err(|cause| cause.to_string());
        match html.and_then(|html| Ok((html, policy?))) {
            Ok((html, policy)) => {
                let mut response = warp::reply::html(html).into_response();
                response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
                if page.may_be_framed() {
                    response
                } else {
                    with_header(response, header::X_FRAME_OPTIONS, "DENY")
                }
            }
            Err(cause) => {
                HttpError::from(Refusal::server_error(format!("a template failed: {cause}"))).into()
            }
        }
    }

    /// After a POST it is 303, or the browser would send the password on (RFC 9700 section 4.12).
    pub fn redirect(&self, url: &str) -> Response {
        let Ok(location) = HeaderValue::try_from(url) else {
            return HttpError::from(Refusal::server_error("a redirect's URL cannot be a header")).into();
        };
        let mut response = reply::empty(if self.http.method == Method::POST {
            StatusCode::SEE_OTHER
        } else {
            StatusCode::FOUND
        });
        response.headers_mut().insert(header::LOCATION, location);
        response
    }

    pub fn deliver(&self, delivery: ResponseDelivery) -> Response {
        match delivery {
            ResponseDelivery::Redirect(url) => self.redirect(&url),
            ResponseDelivery::FormPost { action, fields } => {
                self.page(&Page::FormPost { form: PageForm { action, hidden: fields } })
            }
            ResponseDelivery::Device => {
                self.page(&Page::Message(MessagePage { kind: "device-connected", ..MessagePage::default() }))
            }
        }
    }

    pub fn finish(self, step: BrowserResult) -> Response {
        let mut response = step.unwrap_or_else(|halt| halt.into_response(&self));
        self.cookies.write(response.headers_mut());
        with_header(
            with_header(response, header::CACHE_CONTROL, "no-store"),
            header::REFERRER_POLICY,
            "no-referrer",
        )
    }
}
