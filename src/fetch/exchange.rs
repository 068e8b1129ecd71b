//! One request and its reply, within bounds.

use std::error::Error;

use reqwest::{RequestBuilder, StatusCode, header};
use serde_json::Value;

use super::{FetchError, FetchLimits, address_filter::PrivateAddressError};
use crate::{model::Period, telemetry::Span};

pub struct FetchResponse {
    url: String,
    status: StatusCode,
    pub body: Vec<u8>,
    /// How long it may be kept, if it says (RFC 9111 section 5.2.2).
    pub max_age: Option<Period>,
}

pub(super) async fn exchange(
    url: &str,
    request: RequestBuilder,
    bounds: FetchLimits,
) -> Result<FetchResponse, FetchError> {
    let reading = async {
        let mut response = request.send().await.map_err(|error| connection_error(url, error))?;
        let directives = response.headers().get(header::CACHE_CONTROL).and_then(|value| value.to_str().ok());
        let (max_age, mut body) = (directives.and_then(max_age), Vec::new());
        while let Some(chunk) = response.chunk().await.map_err(|error| connection_error(url, error))? {
            if body.len() + chunk.len() > bounds.max_body.0 {
                return Err(FetchError::new(
                    url,
                    format!("answered with more than {} ({})", bounds.max_body_setting, bounds.max_body),
                ));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(FetchResponse { url: url.to_owned(), status: response.status(), body, max_age })
    };
    let span = Span::for_call("outbound request");
    span.set("server.address", || {
        url::Url::parse(url).ok().and_then(|url| url.host_str().map(str::to_owned)).unwrap_or_default()
    });
    let outcome = tokio::time::timeout(bounds.timeout.duration(), reading).await.unwrap_or_else(|_| {
        Err(FetchError::transient(
            url,
            format!("did not answer within server.limits.outbound_time ({})", bounds.timeout),
        ))
    });
    span.fail_if(outcome.is_err());
    outcome
}

fn max_age(directives: &str) -> Option<Period> {
    let ages = directives.split(',').filter_map(|one| match one.trim().to_ascii_lowercase().as_str() {
        "no-store" | "no-cache" => Some(Period::from_secs(0)),
        other => Period::checked_from_secs(other.strip_prefix("max-age=")?.parse().ok()?),
    });
    ages.min()
}

impl FetchResponse {
    pub(super) fn require_status(self, is_good: impl Fn(StatusCode) -> bool) -> Result<Self, FetchError> {
        if is_good(self.status) {
            return Ok(self);
        }
        // Only the code: a description may repeat what was sent.
        let json = serde_json::from_slice::<Value>(&self.body).unwrap_or_default();
        let code = json["error"].as_str().map(|code| format!(": {code}")).unwrap_or_default();
        let is_transient = self.status.is_server_error()
            || matches!(self.status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
        Err(FetchError {
            is_transient,
            ..FetchError::new(&self.url, format!("answered {}{code}", self.status))
        })
    }

    pub(super) fn json_object(self) -> Result<Value, FetchError> {
        let Self { url, body, .. } = self.require_status(|status| status.is_success())?;
        let json = serde_json::from_slice(&body).ok().filter(Value::is_object);
        json.ok_or_else(|| FetchError::new(&url, "did not answer with a JSON object"))
    }
}

/// reqwest's own words name only the step; the cause is at the bottom.
pub(super) fn connection_error(url: &str, error: reqwest::Error) -> FetchError {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &(dyn Error + 'static)), |error| (*error).source());
    match causes.last().unwrap_or(&error) {
        cause if cause.is::<PrivateAddressError>() => FetchError::new(url, cause.to_string()),
        cause => FetchError::transient(url, format!("cannot be reached: {cause}")),
    }
}
