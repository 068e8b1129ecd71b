//! Letting a client's own pages read the endpoints that they call. No reply allows cookies.

use std::sync::Arc;

use http::{HeaderValue, Method, header};
use warp::{Filter, Rejection, reply::Response};

use super::{
    request::{Request, request},
    route::{HandlerResult, Routes, answer},
};
use crate::{policy::web_origin, registry::RegisteredClient};

#[derive(Clone, Copy)]
pub enum CorsPolicy {
    AnyOrigin,
    /// Pages at the origins of clients' redirect URIs.
    ClientOrigins,
}

/// Travels with a reply that holds something of one client. Only that client's origins may read it.
#[derive(Clone)]
pub struct OwningClient(pub Arc<RegisteredClient>);

pub fn route<Handling: Future<Output = HandlerResult> + Send + 'static>(
    path: impl Filter<Extract = (), Error = Rejection> + Clone + Send + Sync + 'static,
    methods: &'static [Method],
    readers: CorsPolicy,
    handler: fn(Request) -> Handling,
) -> Routes {
    path.and(request())
        .then(move |request| permit(request, readers, move |request| answer(request, methods, handler)))
        .boxed()
}

pub async fn permit<Responding: Future<Output = Response>>(
    request: Request,
    readers: CorsPolicy,
    respond: impl FnOnce(Request) -> Responding,
) -> Response {
    let page = AllowedOrigin::from_request(&request, readers);
    let mut response = respond(request).await;
    response.headers_mut().insert(header::VARY, HeaderValue::from_static("origin"));
    if let Some(page) = page {
        page.add_headers(&mut response);
    }
    response
}

/// A page that may call.
struct AllowedOrigin {
    /// For `Access-Control-Allow-Origin`.
    header_value: HeaderValue,
    /// As clients' origins are kept. `None` where anybody may read.
    origin: Option<String>,
    preflight_headers: Option<HeaderValue>,
}

impl AllowedOrigin {
    fn from_request(request: &Request, readers: CorsPolicy) -> Option<Self> {
        let sent = request.headers.get(header::ORIGIN)?;
        let preflight_headers = request.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS).cloned();
        let (allowed, origin) = match readers {
            CorsPolicy::AnyOrigin => (HeaderValue::from_static("*"), None),
            CorsPolicy::ClientOrigins => {
                let origin = web_origin(sent.to_str().ok()?)
                    .filter(|origin| request.engine().registry.any_client_has_origin(origin))?;
                (sent.clone(), Some(origin))
            }
        };
        Some(Self { header_value: allowed, origin, preflight_headers })
    }

    fn add_headers(self, response: &mut Response) {
        if let (Some(OwningClient(client)), Some(origin)) = (response.extensions().get(), &self.origin)
            && !client.web_origins().any(|own| own == *origin)
        {
            return;
        }
        let headers = response.headers_mut();
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, self.header_value);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("dpop-nonce, retry-after, www-authenticate, x-request-id"),
        );
        if let Some(methods) = headers.get(header::ALLOW).cloned() {
            headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, methods);
            // Libraries add headers of their own, and none of them does harm here.
            headers.extend(self.preflight_headers.map(|asked| (header::ACCESS_CONTROL_ALLOW_HEADERS, asked)));
            headers.insert(header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
        }
    }
}
