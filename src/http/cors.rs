//! CORS: lets browser applications on other origins read responses. No response allows credentials (cookies).

use std::sync::Arc;

use http::{HeaderValue, header};
use warp::reply::Response;

use super::request::Request;
use crate::{policy::web_origin, registry::RegisteredClient};

/// Which origins may read the responses of a route.
#[derive(Clone, Copy)]
pub enum CorsPolicy {
    AnyOrigin,
    /// The origins of the clients' redirect URIs.
    ClientOrigins,
}

/// A response extension that marks the response as one client's data. Only that client's origins may read it.
#[derive(Clone)]
pub struct OwningClient(pub Arc<RegisteredClient>);

/// The CORS headers for one response. They are worked out before the handler consumes the request.
pub struct CorsHeaders(Option<AllowedOrigin>);

impl CorsHeaders {
    pub fn for_request(request: &Request, policy: CorsPolicy) -> Self {
        Self(AllowedOrigin::from_request(request, policy))
    }

    pub fn add_to(self, response: &mut Response) {
        response.headers_mut().insert(header::VARY, HeaderValue::from_static("origin"));
        if let Some(origin) = self.0 {
            origin.add_headers(response);
        }
    }
}

/// The origin of a request, if the route's policy allows it.
struct AllowedOrigin {
    /// The value of `Access-Control-Allow-Origin`.
    header_value: HeaderValue,
    /// The origin in the normal form of clients' origins. `None` if any origin may read the response.
    origin: Option<String>,
    /// The `Access-Control-Request-Headers` of a preflight request.
    preflight_headers: Option<HeaderValue>,
}

impl AllowedOrigin {
    fn from_request(request: &Request, policy: CorsPolicy) -> Option<Self> {
        let origin_header = request.headers.get(header::ORIGIN)?;
        let preflight_headers = request.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS).cloned();
        let (header_value, origin) = match policy {
            CorsPolicy::AnyOrigin => (HeaderValue::from_static("*"), None),
            CorsPolicy::ClientOrigins => {
                let origin = web_origin(origin_header.to_str().ok()?)
                    .filter(|origin| request.engine().registry.any_client_has_origin(origin))?;
                (origin_header.clone(), Some(origin))
            }
        };
        Some(Self { header_value, origin, preflight_headers })
    }

    fn add_headers(self, response: &mut Response) {
        // So far the origin only had to belong to some client. One client's data needs an origin of that client.
        if let Some(OwningClient(client)) = response.extensions().get()
            && let Some(origin) = &self.origin
            && !client.web_origins().any(|client_origin| client_origin == *origin)
        {
            return;
        }

        let headers = response.headers_mut();
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, self.header_value);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("dpop-nonce, retry-after, sunset, www-authenticate, x-request-id"),
        );

        // The route table answers a preflight request with `Allow`, which lists the path's methods.
        if let Some(methods) = headers.get(header::ALLOW).cloned() {
            headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, methods);
            // Every requested header is allowed: client libraries add their own, and none is harmful here.
            if let Some(requested) = self.preflight_headers {
                headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, requested);
            }
            headers.insert(header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
        }
    }
}
