//! An admitted call, and the reading of what it sent.

use std::sync::Arc;

use http::StatusCode;
use serde::de::DeserializeOwned;

use super::access::Principal;
use crate::{
    admin::AdminError,
    http::{reply::HttpError, request::Request},
    identity::User,
    model::{Client, redact_json_error},
    oauth::{Engine, Refusal},
    reconcile::LiveEngine,
    telemetry::Actor,
};

pub struct ApiCall {
    pub request: Request,
    /// What stands for the path's placeholder.
    pub path_parameter: String,
    pub principal: Principal,
}

/// What is left of a call while its reply is written. It does not count in `limits.concurrent_requests`, so
/// slow readers take nobody's place.
pub struct ListContext {
    pub engine: Arc<Engine>,
    pub principal: Principal,
    pub actor: Actor,
}

impl ListContext {
    pub fn user(&self) -> Option<&User> {
        self.principal.user.as_ref()
    }
}

/// Lists are whole unless a query narrows them.
pub struct Paging {
    pub after: i64,
    pub limit: usize,
    search: String,
}

/// A page of a list that only grows at one end.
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

    pub fn actor(&self) -> Actor {
        let through = self.user().and(self.principal.client.as_ref()).map(|(_, id)| id.clone());
        Actor { through, ..self.request.caller().as_actor(self.principal.name(), "api") }
    }

    pub fn into_list_context(self) -> ListContext {
        ListContext { actor: self.actor(), engine: self.request.into_engine(), principal: self.principal }
    }

    /// A query parameter that is `true` or `false`. One that is misspelt or has no value is refused, since a
    /// `dry_run` that counted as absent would do the real thing.
    pub fn flag(&self, name: &str) -> Result<Option<bool>, Refusal> {
        let query = self.request.query();
        let invalid = || Refusal::invalid_request(format!("{name} must be true or false"));
        if let Some(mistake) = query.hint_for_missing(name) {
            return Err(Refusal::invalid_request(mistake));
        }
        if self.request.query_has_bare(name) {
            return Err(invalid());
        }
        query.get(name)?.map(str::parse).transpose().map_err(|_| invalid())
    }

    pub fn id(&self) -> Result<i64, AdminError> {
        self.path_parameter.parse().map_err(|_| AdminError::NotFound("id"))
    }

    pub async fn json<T: DeserializeOwned>(&mut self) -> Result<T, HttpError> {
        let limits = self.engine().settings().limits;
        let (key, limit) = if self.principal.is_admin {
            ("admin_body", limits.admin_body)
        } else {
            ("request_body", limits.request_body)
        };
        parse_json(&self.request.body(key, limit).await?)
    }

    fn number(&self, name: &str) -> Result<Option<i64>, Refusal> {
        let parsed = self.request.query().get(name)?.map(str::parse::<u64>).transpose();
        let number = parsed.map_err(|_| Refusal::invalid_request(format!("{name} is not a whole number")))?;
        Ok(number.map(|number| i64::try_from(number).unwrap_or(i64::MAX)))
    }

    pub fn paging(&self) -> Result<Paging, Refusal> {
        Ok(Paging {
            after: self.number("after")?.unwrap_or(0),
            limit: self.number("limit")?.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX),
            search: self.request.query().get("q")?.unwrap_or_default().to_lowercase(),
        })
    }

    pub fn newest_first_paging(&self) -> Result<NewestFirstPaging, Refusal> {
        Ok(NewestFirstPaging {
            before: self.number("before")?.unwrap_or(i64::MAX),
            limit: self.number("limit")?.unwrap_or(100).min(1000).unsigned_abs(),
            search: self.request.query().get("q")?.map(|text| text.trim().to_owned()),
        })
    }
}

impl Paging {
    /// Whether the search finds an item of this name.
    pub fn matches(&self, name: &str) -> bool {
        self.search.is_empty() || name.to_lowercase().contains(&self.search)
    }

    pub fn matches_client(&self, client: &Client) -> bool {
        self.matches(&client.client_id) || self.matches(client.display_name())
    }
}

pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, HttpError> {
    let malformed = |cause: String| {
        HttpError::invalid_request(
            StatusCode::BAD_REQUEST,
            format!("the body is not the JSON that is expected: {cause}"),
        )
    };
    let body = without_trailing_commas(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body));
    // serde would fill a struct's fields from an array, in their order.
    if body.trim_ascii_start().first() != Some(&b'{') {
        return Err(malformed("it is not an object".into()));
    }
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(&body))
        .map_err(|error| malformed(format!("at {}: {}", error.path(), redact_json_error(error.inner()))))
        .and_then(|value| {
            serde_json::from_slice::<serde::de::IgnoredAny>(&body)
                .map(|_| value)
                .map_err(|cause| malformed(cause.to_string()))
        })
}

/// The admin API's own examples have one before a closing brace.
fn without_trailing_commas(json: &[u8]) -> Vec<u8> {
    let (mut clean, mut in_string, mut is_escaped) = (json.to_vec(), false, false);
    let (mut comma, mut follows_value) = (None, false);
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
