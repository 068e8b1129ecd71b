//! What every request passes through: it gets an id and an engine, is admitted, routed and observed.

use std::{
    net::IpAddr,
    pin::pin,
    sync::{Arc, OnceLock, atomic::Ordering},
};

use http::{HeaderValue, StatusCode, Uri};
use hyper::{
    body::{Body, Incoming},
    service::Service,
};
use hyper_util::service::TowerToHyperService;
use warp::reply::Response;

use super::{
    load::{Load, overloaded},
    observe::{Observation, PROBES, label_of},
    paths::{ListenerRole, route_of},
    probes, proxy, refusal_log,
};
use crate::{
    config::Limits,
    http::{
        api, browser, dpop, protocol,
        reply::HttpError,
        request::RequestContext,
        route::{Routes, any_of},
    },
    model::random,
    oauth::{Caller, ErrorCode, Refusal},
    reconcile::LiveEngine,
};

pub struct Dispatcher {
    live: Arc<LiveEngine>,
    pub load: Arc<Load>,
    door: ListenerRole,
    routes: Routes,
}

#[derive(Clone, Copy)]
pub struct Peer {
    pub ip: IpAddr,
    /// It is past `limits.connections`, and gets only a probe answered.
    pub is_over_limit: bool,
}

impl Dispatcher {
    pub fn new(live: Arc<LiveEngine>, load: Arc<Load>, door: ListenerRole) -> Self {
        let routes = any_of(protocol::routes(), [probes::routes(), browser::routes(), api::routes()]);
        Self { live, load, door, routes }
    }

    pub fn limits(&self) -> Limits {
        self.live.engine().settings().limits
    }

    pub async fn respond(&self, mut request: http::Request<Incoming>, peer: Peer) -> Response {
        let engine = self.live.engine();
        let (proxies, limits) = (&engine.settings().trusted_proxies, &engine.settings().limits);
        let (uri, dpop) = (request.uri().clone(), dpop::DpopUsage::from_headers(request.headers()));
        let (method, authorization) =
            (request.method().clone(), request.headers().get(http::header::AUTHORIZATION).cloned());
        let route = route_of(&uri, &engine, self.door);
        let (label, is_from_trusted_proxy) =
            (label_of(route.as_ref().map(Uri::path)), proxy::is_trusted(proxies, peer.ip));
        let observation =
            Observation::begin(label, request.method(), is_from_trusted_proxy.then_some(request.headers()));
        let is_probe = PROBES.contains(&label);
        let exchange = Arc::new(RequestContext {
            live: self.live.clone(),
            load: self.load.clone(),
            permit: (!is_probe).then(|| self.load.requests.try_acquire(limits.concurrent_requests)).flatten(),
            caller: Caller {
                request_id: random::id(),
                ip: proxy::client_address(proxies, peer.ip, request.headers()),
            },
            is_from_trusted_proxy,
            body_was_read: request.body().is_end_stream().into(),
            form_client_id: OnceLock::new(),
            url: [engine.issuer().origin(), uri.path()].concat(),
            query: uri.query().unwrap_or_default().to_owned(),
        });
        let mut response = match route {
            _ if head_size(&request) > limits.request_headers.0 => headers_too_large(limits).into(),
            _ if !is_probe && peer.is_over_limit => overloaded("connections", limits.connections).into(),
            _ if !is_probe && exchange.permit.is_none() => {
                overloaded("concurrent_requests", limits.concurrent_requests).into()
            }
            None => not_found().into(),
            Some(route) => {
                *request.uri_mut() = route;
                request.extensions_mut().insert(exchange.clone());
                let routed = pin!(TowerToHyperService::new(warp::service(self.routes.clone())).call(request));
                let Ok(response) = observation.span.instrument(routed).await;
                response
            }
        };
        observation.end(&exchange.caller, uri.path(), &response);
        refusal_log::record(&engine, &exchange, &method, uri.path(), authorization.as_ref(), &response);
        let headers = response.headers_mut();
        // hyper may close the connection for that, and the client must not have sent its next request by then.
        if !exchange.body_was_read.load(Ordering::Relaxed) {
            headers.insert(http::header::CONNECTION, HeaderValue::from_static("close"));
        }
        dpop.add_response_headers(&engine, headers);
        headers.extend(HeaderValue::from_str(&exchange.caller.request_id).map(|id| (X_REQUEST_ID, id)));
        headers.insert(http::header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }
}

const X_REQUEST_ID: http::HeaderName = http::HeaderName::from_static("x-request-id");

pub fn head_size(request: &http::Request<Incoming>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    target + headers.sum::<usize>()
}

pub fn headers_too_large(limits: &Limits) -> HttpError {
    let limit = limits.request_headers;
    let description =
        format!("the headers are larger than server.limits.request_headers ({limit}), or more than 100");
    HttpError::invalid_request(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, description)
}

pub fn not_found() -> HttpError {
    HttpError {
        status: StatusCode::NOT_FOUND,
        refusal: Refusal::new(ErrorCode::Other("not_found".into()), "there is nothing here"),
    }
}
