//! `ApiCall`, which the handlers of the JSON APIs receive, and the parsing of its query and body.

use std::sync::Arc;

use http::StatusCode;
use serde::de::DeserializeOwned;

use super::access::Principal;
use crate::{
    admin::AdminError,
    http::{
        reply::HttpError,
        request::{BodyLimit, Request},
    },
    identity::User,
    model::{Client, redact_json_error},
    oauth::{Engine, Refusal},
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// A request to a JSON API whose caller has passed the access check.
pub struct ApiCall {
    pub request: Request,
    /// The percent-decoded value of the path's placeholder. It is empty if the path has none.
    pub path_parameter: String,
    pub principal: Principal,
}

/// The part of an `ApiCall` that remains while its response is built. It does not count towards
/// `limits.concurrent_requests`, so slow readers cannot block other requests.
pub struct ResponseContext {
    pub engine: Arc<Engine>,
    pub principal: Principal,
    pub actor: Actor,
}

impl ResponseContext {
    pub fn user(&self) -> Option<&User> {
        self.principal.user.as_ref()
    }
}

/// The `after`, `limit` and `q` parameters of a list in id order. Without them, the whole list is returned.
pub struct Paging {
    pub after: i64,
    pub limit: usize,
    search: String,
}

/// The `before`, `limit` and `q` parameters of a log, which is listed newest first.
pub struct NewestFirstPaging {
    pub before: i64,
    pub limit: u64,
    pub search: Option<String>,
}

impl ApiCall {
    pub fn engine(&self) -> &Engine {
        self.request.engine()
    }

    pub fn live(&self) -> &LiveEngine {
        self.request.live()
    }

    pub fn user(&self) -> Option<&User> {
        self.principal.user.as_ref()
    }

    /// The caller as the audit trail records it.
    pub fn actor(&self) -> Actor {
        // A client that acts for a user is recorded as `through`.
        let through = match (self.user(), &self.principal.client) {
            (Some(_), Some((_, client_id))) => Some(client_id.clone()),
            _ => None,
        };
        let by_name = self.user().map(|user| user.readable_name().to_owned());
        Actor { by_name, through, ..self.request.caller().as_actor(self.principal.name(), "api") }
    }

    pub fn into_response_context(self) -> ResponseContext {
        ResponseContext { actor: self.actor(), engine: self.request.into_engine(), principal: self.principal }
    }

    /// Reads a boolean query parameter. A misspelt name or a missing value is refused: a `dry_run` that counted as
    /// absent would perform the real operation.
    pub fn query_flag(&self, name: &str) -> Result<Option<bool>, Refusal> {
        let query = self.request.query();
        let invalid = || Refusal::invalid_request(format!("{name} must be true or false"));
        if let Some(hint) = query.hint_for_missing(name) {
            return Err(Refusal::invalid_request(hint));
        }
        if self.request.query_has_valueless(name) {
            return Err(invalid());
        }
        query.get(name)?.map(str::parse).transpose().map_err(|_| invalid())
    }

    /// The path parameter as an integer id.
    pub fn id_in_path(&self) -> Result<i64, AdminError> {
        self.path_parameter.parse().map_err(|_| AdminError::NotFound("id"))
    }

    /// Reads and parses the JSON body.
    pub async fn read_json_body<T: DeserializeOwned>(&mut self) -> Result<T, HttpError> {
        let limit = if self.principal.is_admin { BodyLimit::Admin } else { BodyLimit::Request };
        parse_json(&self.request.body(limit).await?)
    }

    /// Reads a query parameter that is a non-negative integer. A value above `i64::MAX` becomes `i64::MAX`.
    fn query_number(&self, name: &str) -> Result<Option<i64>, Refusal> {
        let parsed = self.request.query().get(name)?.map(str::parse::<u64>).transpose();
        let number = parsed.map_err(|_| Refusal::invalid_request(format!("{name} is not a whole number")))?;
        Ok(number.map(|number| i64::try_from(number).unwrap_or(i64::MAX)))
    }

    pub fn paging(&self) -> Result<Paging, Refusal> {
        Ok(Paging {
            after: self.query_number("after")?.unwrap_or(0),
            limit: self
                .query_number("limit")?
                .and_then(|limit| usize::try_from(limit).ok())
                .unwrap_or(usize::MAX),
            search: self.request.query().get("q")?.unwrap_or_default().to_lowercase(),
        })
    }

    pub fn newest_first_paging(&self) -> Result<NewestFirstPaging, Refusal> {
        Ok(NewestFirstPaging {
            before: self.query_number("before")?.unwrap_or(i64::MAX),
            limit: self.query_number("limit")?.unwrap_or(100).min(1000).unsigned_abs(),
            search: self.request.query().get("q")?.map(|text| text.trim().to_owned()),
        })
    }
}

impl Paging {
    /// Whether `name` contains the search text, ignoring case.
    pub fn matches(&self, name: &str) -> bool {
        self.search.is_empty() || name.to_lowercase().contains(&self.search)
    }

    pub fn matches_client(&self, client: &Client) -> bool {
        self.matches(&client.client_id) || self.matches(client.display_name())
    }
}

/// Parses a JSON object. A byte order mark and trailing commas are accepted.
pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, HttpError> {
    let malformed = |cause: String| {
        HttpError::invalid_request(
            StatusCode::BAD_REQUEST,
            format!("the body is not the JSON that is expected: {cause}"),
        )
    };
    let body = without_trailing_commas(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body));
    // serde would also accept an array, and fill a struct's fields from it in order.
    if body.trim_ascii_start().first() != Some(&b'{') {
        return Err(malformed("it is not an object".into()));
    }

    let value = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(&body))
        .map_err(|error| malformed(format!("at {}: {}", error.path(), redact_json_error(error.inner()))))?;
    // The parser above stops at the end of the object. Parse again to refuse any text after the object.
    serde_json::from_slice::<serde::de::IgnoredAny>(&body).map_err(|cause| malformed(cause.to_string()))?;
    Ok(value)
}

/// Replaces trailing commas with spaces. The examples in MITREid Connect's API documentation have one.
fn without_trailing_commas(json: &[u8]) -> Vec<u8> {
    let mut clean = json.to_vec();
    let mut in_string = false;
    let mut is_escaped = false;
    // The index of the previous byte, if that was a comma after a value.
    let mut comma = None;
    let mut follows_value = false;
    for (index, byte) in json.iter().enumerate().filter(|(_, byte)| !byte.is_ascii_whitespace()) {
        if let (Some(at), b'}' | b']') = (comma.take(), byte) {
            clean[at] = b' ';
        }
        match byte {
            b'"' if !is_escaped => in_string = !in_string,
            b',' if !in_string && follows_value => comma = Some(index),
            _ => {}
        }
        is_escaped = in_string && *byte == b'\\' && !is_escaped;
        follows_value = !b",[{".contains(byte);
    }
    clean
}
