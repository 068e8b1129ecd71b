//! What every request passes through: it gets an id and an engine, is routed, and is logged.

use std::{net::IpAddr, sync::Arc};

use http::{HeaderValue, Method, StatusCode};
use hyper::{body::Incoming, service::Service};
use hyper_util::service::TowerToHyperService;
use warp::reply::Response;

use super::{
    api, browser, dpop,
    paths::{Door, route_of},
    probes, protocol, proxy,
    reply::{Note, Problem},
    request::Exchange,
    route::{Routes, any_of},
};
use crate::{
    config::Limits,
    model::random,
    oauth::{Caller, Code, Refusal},
    reconcile::Live,
};

/// What a client sent is quoted in the log only up to this many characters.
const LONGEST_QUOTE: usize = 1000;

pub struct Dispatcher {
    live: Arc<Live>,
    door: Door,
    routes: Routes,
}

impl Dispatcher {
    pub fn new(live: Arc<Live>, door: Door) -> Self {
        Self {
            live,
            door,
            routes: any_of(protocol::routes(), [probes::routes(), browser::routes(), api::routes()]),
        }
    }

    pub fn limits(&self) -> Limits {
        self.live.engine().settings().limits
    }

    pub async fn respond(&self, mut request: http::Request<Incoming>, peer: IpAddr) -> Response {
        let engine = self.live.engine();
        let proxies = &engine.settings().trusted_proxies;
        let exchange = Arc::new(Exchange {
            live: self.live.clone(),
            caller: Caller {
                request_id: random::id(),
                ip: proxy::client_address(proxies, peer, request.headers()),
            },
            is_from_trusted_proxy: proxy::is_trusted(proxies, peer),
            url: [engine.issuer().origin(), request.uri().path()].concat(),
            query: request.uri().query().unwrap_or_default().to_owned(),
        });
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let dpop = dpop::Usage::of(request.headers());
        let limits = &engine.settings().limits;
        let mut response = match route_of(&uri, &engine, self.door) {
            _ if head_size(&request) > limits.request_headers.0 => headers_too_large(limits).into(),
            None => not_found().into(),
            Some(route) => {
                *request.uri_mut() = route;
                request.extensions_mut().insert(exchange.clone());
                let Ok(response) =
                    TowerToHyperService::new(warp::service(self.routes.clone())).call(request).await;
                response
            }
        };
        log(&exchange.caller, &method, uri.path(), &response);
        let headers = response.headers_mut();
        dpop.answer(&engine, headers);
        headers.extend(HeaderValue::from_str(&exchange.caller.request_id).map(|id| (X_REQUEST_ID, id)));
        headers.insert(http::header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }
}

const X_REQUEST_ID: http::HeaderName = http::HeaderName::from_static("x-request-id");

fn head_size(request: &http::Request<Incoming>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let headers =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len());
    target + headers.sum::<usize>()
}

pub fn headers_too_large(limits: &Limits) -> Problem {
    let limit = limits.request_headers;
    let description =
        format!("the headers are larger than server.limits.request_headers ({limit}), or more than 100");
    Problem::of_request(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, description)
}

pub fn not_found() -> Problem {
    Problem {
        status: StatusCode::NOT_FOUND,
        refusal: Refusal::new(Code::Other("not_found".into()), "there is nothing here"),
    }
}

/// The query is never logged: it may hold a token.
fn log(caller: &Caller, method: &Method, path: &str, response: &Response) {
    // A query that lost its question mark is part of the path.
    let path = path.split(['&', ';', '=']).next().unwrap_or_default();
    let (request_id, status) = (caller.request_id.as_str(), response.status().as_u16());
    if let Some(problem) = response.extensions().get() {
        log_refusal(caller, Some((method, path)), problem);
    } else if let Some(Note(reason)) = response.extensions().get() {
        tracing::info!(request_id, %method, path, status, reason = quote(reason), ip = %caller.ip, "answered");
    } else {
        tracing::debug!(request_id, %method, path, status, ip = %caller.ip, "answered");
    }
}

pub fn log_refusal(caller: &Caller, target: Option<(&Method, &str)>, Problem { status, refusal }: &Problem) {
    macro_rules! line {
        ($level:ident) => {
            tracing::$level!(
                request_id = caller.request_id,
                method = target.map(|(method, _)| quote(method.as_str())),
                path = target.map(|(_, path)| quote(path)),
                status = status.as_u16(),
                error = refusal.code.as_str(),
                reason = quote(refusal.reason.as_ref().unwrap_or(&refusal.description)),
                source = refusal.origin.as_ref().map(ToString::to_string),
                ip = %caller.ip,
                "refused"
            )
        };
    }
    if status.is_server_error() || matches!(refusal.code, Code::ServerError | Code::TemporarilyUnavailable) {
        line!(error)
    } else {
        line!(info)
    }
}

fn quote(text: &str) -> &str {
    &text[..text.floor_char_boundary(LONGEST_QUOTE)]
}
