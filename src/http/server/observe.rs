//! Records each request in the log, the metrics and the traces.

use std::time::Instant;

use http::{HeaderMap, Method};
use warp::reply::Response;

use super::log_limit;
use crate::{
    http::reply::{HttpError, LogNote},
    oauth::{Caller, Engine, ErrorCode, looks_random},
    telemetry::{METRICS, Span},
};

/// The most bytes of a value from a request that are logged.
const MAX_LOGGED_LENGTH: usize = 1000;

/// The `ErrorCode::Other` codes that get their own metric label. Plugins can invent any number of other codes, so
/// those share the label `other`.
const EXTENSION_ERROR_CODES: [&str; 17] = [
    "not_found",
    "unknown_item",
    "conflict",
    "internal_server_error",
    "invalid_redirect_uri",
    "invalid_client_metadata",
    "authorization_pending",
    "slow_down",
    "expired_token",
    "invalid_dpop_proof",
    "use_dpop_nonce",
    "invalid_request_uri",
    "invalid_request_object",
    "invalid_grant",
    "access_denied",
    "unmet_authentication_requirements",
    "registration_not_supported",
];

fn reason_label(code: &ErrorCode) -> &str {
    match code {
        ErrorCode::Throttled(_) => "throttled",
        ErrorCode::Other(name) if !EXTENSION_ERROR_CODES.contains(&name.as_str()) => "other",
        code => code.as_str(),
    }
}

/// The timer and the trace span of a request in progress.
pub struct Observation {
    route: &'static str,
    method: Method,
    started: Instant,
    pub span: Span,
}

impl Observation {
    /// `proxy_headers` are the request's headers if a trusted proxy sent it. Only then is `traceparent` used, so that
    /// an untrusted caller cannot decide what is sampled.
    pub fn begin(route: &'static str, method: &Method, proxy_headers: Option<&HeaderMap>) -> Self {
        let standard_methods = [
            Method::GET,
            Method::POST,
            Method::PUT,
            Method::PATCH,
            Method::DELETE,
            Method::HEAD,
            Method::OPTIONS,
        ];
        // A caller can invent any method. OpenTelemetry's conventions use `_OTHER` for an unknown method.
        let method_name = if standard_methods.contains(method) { method.as_str() } else { "_OTHER" };
        let parent = || Some(proxy_headers?.get("traceparent")?.to_str().ok()?.to_owned());
        let span = Span::for_request(|| format!("{method_name} {route}"), parent);
        span.set("http.request.method", || method_name.to_owned());
        span.set("http.route", || route);
        Self { route, method: method.clone(), started: Instant::now(), span }
    }

    /// Records the response. The query is never logged, because it may contain a token.
    pub fn end(self, engine: &Engine, caller: &Caller, path: &str, response: &Response) {
        let Self { route, method, started, span } = self;
        METRICS.requests.with_label_values(&[route, response.status().as_str()]).inc();
        METRICS.request_time.with_label_values(&[route]).observe(started.elapsed().as_secs_f64());

        let request_id = caller.request_id.as_str();
        let status = response.status().as_u16();
        span.set("http.response.status_code", || i64::from(status));
        span.set("grantry.request_id", || request_id.to_owned());
        span.fail_if(response.status().is_server_error());

        if let Some(error) = response.extensions().get::<HttpError>() {
            span.set("grantry.refusal", || reason_label(&error.refusal.code).to_owned());
            let source = error.refusal.decider.as_ref().map(|decider| engine.locate(decider));
            log_refusal(caller, route, Some((&method, path)), error, source);
        } else if let Some(LogNote(cause)) = response.extensions().get() {
            let source = cause.decider.as_ref().map(|decider| engine.locate(decider));
            tracing::info!(request_id, %method, path = loggable_path(path), status, reason = truncate_for_log(&cause.reason), source, ip = %caller.ip, "answered");
        } else {
            tracing::debug!(request_id, %method, path = loggable_path(path), status, ip = %caller.ip, "answered");
        }
    }
}

/// Counts and logs a refusal. `target` is the method and path, or `None` if the request could not be parsed.
/// `source` is where the declaration that decided is, if one did.
pub fn log_refusal(
    caller: &Caller,
    route: &str,
    target: Option<(&Method, &str)>,
    HttpError { status, refusal }: &HttpError,
    source: Option<String>,
) {
    METRICS.refusals.with_label_values(&[route, reason_label(&refusal.code)]).inc();
    // Only the lines of shed requests are rate-limited. `left_out` counts those suppressed since the last such line.
    let left_out = if refusal.code == ErrorCode::Overloaded { log_limit::try_acquire() } else { Some(0) };
    let Some(left_out) = left_out else { return };
    macro_rules! line {
        ($level:ident) => {
            tracing::$level!(
                request_id = caller.request_id,
                method = target.map(|(method, _)| truncate_for_log(method.as_str())),
                path = target.map(|(_, path)| loggable_path(path)),
                status = status.as_u16(),
                error = refusal.code.as_str(),
                reason = truncate_for_log(refusal.reason.as_ref().unwrap_or(&refusal.description)),
                source = source.as_deref(),
                ip = %caller.ip,
                left_out = (left_out > 0).then_some(left_out),
                "refused"
            )
        };
    }
    // The code is checked too, because a server error that is redirected to the client has no 5xx status.
    if status.is_server_error()
        || matches!(refusal.code, ErrorCode::ServerError | ErrorCode::TemporarilyUnavailable)
    {
        line!(error)
    } else {
        line!(info)
    }
}

/// A path without what may be secret. It is cut at `&`, `;` or `=`, which suggest a query without its `?`. A segment
/// that looks random is shortened, because it may be a token that was sent in place of an id.
pub fn loggable_path(path: &str) -> String {
    let segments = truncate_for_log(path).split(['&', ';', '=']).next().unwrap_or_default().split('/');
    let shorten = |segment: &str| {
        if looks_random(segment) {
            format!("{}...", &segment[..segment.floor_char_boundary(8)])
        } else {
            segment.to_owned()
        }
    };
    segments.map(shorten).collect::<Vec<_>>().join("/")
}

pub fn truncate_for_log(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_LOGGED_LENGTH)]
}
