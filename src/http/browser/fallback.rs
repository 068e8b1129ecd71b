//! The page for an error that no page's handler has seen, such as a mistyped path or a body that is too large.

use http::{HeaderMap, HeaderValue, StatusCode, header};
use warp::reply::Response;

use super::{
    ACCOUNT_PATH,
    error::kind_for_status,
    language,
    request::{asks_for_html, link, render_page},
};
use crate::{
    http::{
        reply::{HttpError, with_header},
        request::RequestContext,
        route::Route,
    },
    oauth::{Engine, Parameters, authorize::LANGUAGE_PARAMETERS},
    pages::{MessagePage, Page},
};

/// What the error page needs to know of a request. It is taken before the handler consumes the request.
pub struct FallbackPage {
    accept_language: Option<HeaderValue>,
}

impl FallbackPage {
    /// `None` unless the request asks for HTML, at the path of a page or at a path that belongs to no route. The
    /// APIs and the protocol's endpoints always answer in JSON.
    pub fn for_request(headers: &HeaderMap, route: Option<&Route>) -> Option<Self> {
        if route.is_some_and(|route| !route.is_page) || !asks_for_html(headers) {
            return None;
        }
        Some(Self { accept_language: headers.get(header::ACCEPT_LANGUAGE).cloned() })
    }

    /// Turns an error in JSON into a page with the same status. Any other response is unchanged.
    pub fn replace_json_error(
        self,
        engine: &Engine,
        context: &RequestContext,
        response: Response,
    ) -> Response {
        let content_type = response.headers().get(header::CONTENT_TYPE);
        if content_type.is_none_or(|media_type| media_type != "application/json") {
            return response;
        }
        let Some(error) = response.extensions().get::<HttpError>().cloned() else { return response };

        let theme = &engine.setup.theme;
        let parameters = Parameters::parse(context.query.as_bytes()).only(&LANGUAGE_PARAMETERS);
        let language = language::choose(theme, &parameters, self.accept_language.as_ref());
        let mut message = MessagePage {
            account_url: Some(link(engine, ACCOUNT_PATH, &parameters)),
            ..MessagePage::default()
        };
        match error.status {
            StatusCode::NOT_FOUND => message.kind = "not-found",
            StatusCode::METHOD_NOT_ALLOWED => message.kind = "not-a-page",
            status => {
                message.kind = kind_for_status(status);
                message.detail = Some(error.refusal.description.clone());
                message.request_id = Some(context.caller.request_id.clone());
            }
        }

        let Ok(mut page) = render_page(theme, &Page::Message(message), &language) else { return response };
        if let Some(methods) = response.headers().get(header::ALLOW) {
            page.headers_mut().insert(header::ALLOW, methods.clone());
        }
        let page = with_header(page, header::CACHE_CONTROL, "no-store");
        error.attach_to(with_header(page, header::REFERRER_POLICY, "no-referrer"))
    }
}
