//! Sends one request and reads its response, within the limits on time and size.

use std::error::Error;

use reqwest::{RequestBuilder, StatusCode, header};
use serde_json::Value;

use super::{FetchError, FetchLimits, address_filter::PrivateAddressError};
use crate::{model::Period, telemetry::Span};

/// A response whose body has been read in full.
pub struct FetchResponse {
    url: String,
    status: StatusCode,
    pub body: Vec<u8>,
    /// How long the response may be cached, if its `Cache-Control` header says so (RFC 9111 section 5.2.2).
    pub max_age: Option<Period>,
}

/// Sends the request in a trace span. It accepts a response with any status.
pub(super) async fn exchange(
    url: &str,
    request: RequestBuilder,
    limits: FetchLimits,
) -> Result<FetchResponse, FetchError> {
    let span = Span::for_call("outbound request");
    span.set("server.address", || {
        url::Url::parse(url).ok().and_then(|url| url.host_str().map(str::to_owned)).unwrap_or_default()
    });

    let outcome = tokio::time::timeout(limits.timeout.duration(), send_and_read(url, request, limits))
        .await
        .unwrap_or_else(|_| {
            Err(FetchError::transient(
                url,
                format!("did not answer within server.limits.outbound_time ({})", limits.timeout),
            ))
        });
    span.fail_if(outcome.is_err());
    outcome
}

async fn send_and_read(
    url: &str,
    request: RequestBuilder,
    limits: FetchLimits,
) -> Result<FetchResponse, FetchError> {
    let mut response = request.send().await.map_err(|error| connection_error(url, error))?;
    let cache_control = response.headers().get(header::CACHE_CONTROL).and_then(|value| value.to_str().ok());
    let max_age = cache_control.and_then(parse_max_age);

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| connection_error(url, error))? {
        if body.len() + chunk.len() > limits.max_body.0 {
            let cause = format!("answered with more than {} ({})", limits.max_body_setting, limits.max_body);
            return Err(FetchError::new(url, cause));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(FetchResponse { url: url.to_owned(), status: response.status(), body, max_age })
}

/// The shortest lifetime that the directives of a `Cache-Control` header allow.
fn parse_max_age(directives: &str) -> Option<Period> {
    let ages =
        directives.split(',').filter_map(|directive| match directive.trim().to_ascii_lowercase().as_str() {
            "no-store" | "no-cache" => Some(Period::from_secs(0)),
            other => Period::checked_from_secs(other.strip_prefix("max-age=")?.parse().ok()?),
        });
    ages.min()
}

impl FetchResponse {
    /// Turns a response with an unexpected status into an error.
    pub(super) fn require_status(self, is_expected: impl Fn(StatusCode) -> bool) -> Result<Self, FetchError> {
        if is_expected(self.status) {
            return Ok(self);
        }
        // Only the OAuth error code is quoted, because a description may repeat a secret that was sent.
        let json = serde_json::from_slice::<Value>(&self.body).unwrap_or_default();
        let code = json["error"].as_str().map(|code| format!(": {code}")).unwrap_or_default();
        let is_transient = self.status.is_server_error()
            || matches!(self.status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
        Err(FetchError {
            is_transient,
            ..FetchError::new(&self.url, format!("answered {}{code}", self.status))
        })
    }

    /// The body of a successful response, which must be a JSON object.
    pub(super) fn json_object(self) -> Result<Value, FetchError> {
        let Self { url, body, .. } = self.require_status(|status| status.is_success())?;
        let json = serde_json::from_slice(&body).ok().filter(Value::is_object);
        json.ok_or_else(|| FetchError::new(&url, "did not answer with a JSON object"))
    }
}

/// Describes an error of reqwest by its innermost cause, since the outer ones name only the step that failed.
pub(super) fn connection_error(url: &str, error: reqwest::Error) -> FetchError {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &(dyn Error + 'static)), |error| (*error).source());
    match causes.last().unwrap_or(&error) {
        cause if cause.is::<PrivateAddressError>() => FetchError::new(url, cause.to_string()),
        cause => FetchError::transient(url, format!("cannot be reached: {cause}")),
    }
}
