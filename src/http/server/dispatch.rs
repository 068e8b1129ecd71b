//! The steps that every request goes through: find its route, apply the load limits, run the handler, record the
//! outcome, and add the common response headers.

use std::{
    net::IpAddr,
    pin::pin,
    sync::{Arc, OnceLock, atomic::Ordering},
};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use hyper::{
    body::{Body, Incoming},
    service::Service,
};
use hyper_util::service::TowerToHyperService;
use warp::{Filter, filters::BoxedFilter, reply::Response};

use super::{
    ListenerRole,
    load::{Load, shed_request},
    observe::Observation,
    proxy, refusal_log,
};
use crate::{
    config::Limits,
    http::{
        browser::FallbackPage,
        dpop::DpopUsage,
        reply::{ErrorFormat, HttpError},
        request::{self, RequestContext},
        route::{OTHER_LABEL, Route},
        routes::{self, RouteMatch},
    },
    model::random,
    oauth::Caller,
    reconcile::LiveEngine,
};

const X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Answers the requests of one listener.
pub struct Dispatcher {
    live: Arc<LiveEngine>,
    pub load: Arc<Load>,
    role: ListenerRole,
    /// Runs the route in a request's extensions. The route table does the routing, not warp.
    run_route: BoxedFilter<(Response,)>,
}

/// The other end of a connection, which may be a proxy.
#[derive(Clone, Copy)]
pub struct Peer {
    pub ip: IpAddr,
    /// The connection exceeds `limits.connections`, so only probes are answered on it.
    pub is_over_limit: bool,
}

impl Dispatcher {
    pub fn new(live: Arc<LiveEngine>, load: Arc<Load>, role: ListenerRole) -> Self {
        routes::assert_paths_are_reserved();
        let run_route =
            warp::ext::get::<&'static Route>().and(request::filter()).then(routes::respond).boxed();
        Self { live, load, role, run_route }
    }

    pub fn limits(&self) -> Limits {
        self.live.engine().settings().limits
    }

    pub async fn respond(&self, mut request: http::Request<Incoming>, peer: Peer) -> Response {
        let engine = self.live.engine();
        let limits = &engine.settings().limits;
        let proxies = &engine.settings().trusted_proxies;

        // The handler consumes the request, so keep what is needed afterwards.
        let uri = request.uri().clone();
        let method = request.method().clone();
        let authorization = request.headers().get(header::AUTHORIZATION).cloned();
        let dpop = DpopUsage::from_headers(request.headers());

        let route_match = routes::find(&method, &uri, &engine, self.role);
        let route = route_match.route();
        let fallback_page = FallbackPage::for_request(request.headers(), route);
        let is_probe = route.is_some_and(|route| route.is_probe);
        let is_from_trusted_proxy = proxy::is_trusted(proxies, peer.ip);
        let observation = Observation::begin(
            route.map_or(OTHER_LABEL, |route| route.label),
            &method,
            is_from_trusted_proxy.then_some(request.headers()),
        );
        let context = Arc::new(RequestContext {
            live: self.live.clone(),
            load: self.load.clone(),
            permit: if is_probe { None } else { self.load.requests.try_acquire(limits.concurrent_requests) },
            caller: Caller {
                request_id: random::id(),
                ip: proxy::client_address(proxies, peer.ip, request.headers()),
            },
            is_from_trusted_proxy,
            body_was_read: request.body().is_end_stream().into(),
            form_client_id: OnceLock::new(),
            path_pattern: route.map_or("", |route| route.path),
            url: [engine.issuer().origin(), uri.path()].concat(),
            query: uri.query().unwrap_or_default().to_owned(),
        });

        let mut response = if head_size(&request) > limits.request_headers.0 {
            headers_too_large(limits).into()
        } else if !is_probe && peer.is_over_limit {
            shed_request("connections", limits.connections).into()
        } else if !is_probe && context.permit.is_none() {
            shed_request("concurrent_requests", limits.concurrent_requests).into()
        } else if let RouteMatch::Found { route, uri } = route_match {
            *request.uri_mut() = uri;
            request.extensions_mut().insert(route);
            request.extensions_mut().insert(context.clone());
            // Run the route through warp, whose filter builds the `Request` from the two extensions.
            let running = pin!(TowerToHyperService::new(warp::service(self.run_route.clone())).call(request));
            let Ok(response) = observation.span.instrument(running).await;
            response
        } else {
            let error_format = route.map_or(ErrorFormat::OAUTH, |route| route.error_format);
            (error_format.into_response)(HttpError::not_found())
        };
        if let Some(page) = fallback_page
            && self.role != ListenerRole::Management
        {
            response = page.replace_json_error(&engine, &context, response);
        }

        observation.end(&engine, &context.caller, uri.path(), &response);
        refusal_log::record(&engine, &context, &method, uri.path(), authorization.as_ref(), &response);
        dpop.add_response_headers(&engine, response.headers_mut());
        add_common_headers(&context, response.headers_mut());
        response
    }
}

fn add_common_headers(context: &RequestContext, headers: &mut HeaderMap) {
    // hyper may close a connection that has an unread body. Announce that, so that the client does not send its
    // next request on it.
    if !context.body_was_read.load(Ordering::Relaxed) {
        headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    if let Ok(request_id) = HeaderValue::from_str(&context.caller.request_id) {
        headers.insert(X_REQUEST_ID, request_id);
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
}

/// The size in bytes of the request target and the headers, as HTTP/1.1 writes them.
pub fn head_size(request: &http::Request<Incoming>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    target + headers.sum::<usize>()
}

pub fn headers_too_large(limits: &Limits) -> HttpError {
    let limit = limits.request_headers;
    let description = format!(
        "the headers are larger than server.limits.request_headers ({limit}), or there are more than 100"
    );
    HttpError::invalid_request(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, description)
}
