use futures_util::future::BoxFuture;
use http::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::{access::ApiAccess, call::ApiCall};
use crate::http::route::HandlerResult;

pub type SchemaFn = fn(&mut SchemaGenerator) -> Schema;

/// A query parameter: its name, its JSON type and what it does.
pub type QueryParameter = (&'static str, &'static str, &'static str);

pub const PAGING: &[QueryParameter] = &[
    ("limit", "integer", "The most items to give. Default: all."),
    ("after", "integer", "Only items with a higher id."),
    ("q", "string", "Only items whose names hold this text, in any case."),
];

/// For a list that can hold secrets or the values of tokens.
pub const PAGING_AND_REVEAL: &[QueryParameter] = &[
    PAGING[0],
    PAGING[1],
    PAGING[2],
    ("reveal", "boolean", "With false, secrets and the values of tokens are null. Default: true."),
];

pub const NEWEST_FIRST: &[QueryParameter] = &[
    ("limit", "integer", "The most items to give, up to 1000. Default: 100."),
    ("before", "integer", "Only items with a lower id."),
    ("q", "string", "Only items with this text."),
];

pub struct ApiOperation {
    pub method: Method,
    /// One of its segments may be a `{placeholder}`.
    pub path: &'static str,
    pub access: ApiAccess,
    pub summary: &'static str,
    pub query: &'static [QueryParameter],
    pub takes: Option<SchemaFn>,
    /// `None` for an empty body.
    pub gives: Option<SchemaFn>,
    pub status: StatusCode,
    pub handler: Box<dyn Fn(ApiCall) -> BoxFuture<'static, HandlerResult> + Send + Sync>,
}

impl ApiOperation {
    pub fn new<Handling: Future<Output = HandlerResult> + Send + 'static>(
        method: Method,
        path: &'static str,
        access: ApiAccess,
        summary: &'static str,
        handler: impl Fn(ApiCall) -> Handling + Send + Sync + 'static,
    ) -> Self {
        let handler = Box::new(move |call| Box::pin(handler(call)) as BoxFuture<'static, _>);
        Self {
            method,
            path,
            access,
            summary,
            query: &[],
            takes: None,
            gives: None,
            status: StatusCode::OK,
            handler,
        }
    }

    pub fn takes<T: JsonSchema>(self) -> Self {
        Self { takes: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    pub fn gives<T: JsonSchema>(self) -> Self {
        Self { gives: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    pub fn with_query(self, query: &'static [QueryParameter]) -> Self {
        Self { query, ..self }
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// If `path` is this operation's: what stands for its placeholder, or else nothing.
    pub fn value_in(&self, path: &str) -> Option<String> {
        let path = path.strip_suffix('/').unwrap_or(path);
        match self.path.split_once('{') {
            None => (path == self.path).then(String::new),
            Some((start, rest)) => {
                let value = path.strip_prefix(start)?.strip_suffix(rest.split_once('}')?.1);
                let value = value.filter(|value| !value.is_empty() && !value.contains('/'))?;
                Some(percent_decode_str(value).decode_utf8_lossy().into())
            }
        }
    }
}
