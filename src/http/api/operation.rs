//! `ApiOperation`: a route of a JSON API, with who may call it and its OpenAPI description.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{Method, StatusCode};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::{
    access::{self, ApiAccess},
    call::ApiCall,
};
use crate::http::{
    openapi::{self, SchemaGenerators},
    path_pattern,
    reply::ErrorFormat,
    request::Request,
    route::{HandlerResult, Route},
};

type SchemaFn = fn(&mut SchemaGenerator) -> Schema;
type ApiHandler = Arc<dyn Fn(ApiCall) -> BoxFuture<'static, HandlerResult> + Send + Sync>;

/// A query parameter in the OpenAPI document: its name, its JSON type and its description.
pub type QueryParameter = (&'static str, &'static str, &'static str);

/// The query parameters that [`ApiCall::paging`] reads.
pub const PAGING: &[QueryParameter] = &[
    ("limit", "integer", "The maximum number of items. Default: all."),
    ("after", "integer", "Only items with a higher id."),
    ("q", "string", "Only items whose names contain this text, ignoring case."),
];

/// [`PAGING`] for a list that can contain secrets or token values.
pub const PAGING_AND_REVEAL: &[QueryParameter] = &[
    PAGING[0],
    PAGING[1],
    PAGING[2],
    ("reveal", "boolean", "With false, secrets and the values of tokens are null. Default: true."),
];

/// The query parameters that [`ApiCall::newest_first_paging`] reads.
pub const NEWEST_FIRST_PAGING: &[QueryParameter] = &[
    ("limit", "integer", "The maximum number of items, up to 1000. Default: 100."),
    ("before", "integer", "Only items with a lower id."),
    ("q", "string", "Only items with this text."),
];

/// One method on one path of a JSON API.
///
/// The `with_` methods only describe the operation in the OpenAPI document. The handler reads the request and sets the
/// status itself.
pub struct ApiOperation {
    method: Method,
    path: &'static str,
    access: ApiAccess,
    summary: &'static str,
    query: &'static [QueryParameter],
    request_schema: Option<SchemaFn>,
    response_schema: Option<SchemaFn>,
    status: StatusCode,
    openapi_edit: fn(&mut Value),
    handler: ApiHandler,
}

impl ApiOperation {
    /// `path` may have one placeholder, whose value is [`ApiCall::path_parameter`]. The OpenAPI document describes
    /// `{id}` as an integer, and any other placeholder as a string.
    pub fn new<Handling: Future<Output = HandlerResult> + Send + 'static>(
        method: Method,
        path: &'static str,
        access: ApiAccess,
        summary: &'static str,
        handler: impl Fn(ApiCall) -> Handling + Send + Sync + 'static,
    ) -> Self {
        Self {
            method,
            path,
            access,
            summary,
            query: &[],
            request_schema: None,
            response_schema: None,
            status: StatusCode::OK,
            openapi_edit: |_| {},
            handler: Arc::new(move |call| Box::pin(handler(call))),
        }
    }

    /// Declares the type of the request body.
    pub fn with_request_schema<T: JsonSchema>(self) -> Self {
        Self { request_schema: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    /// Declares the type of the response body. Without it, the body is described as empty.
    pub fn with_response_schema<T: JsonSchema>(self) -> Self {
        Self { response_schema: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    pub fn with_query(self, query: &'static [QueryParameter]) -> Self {
        Self { query, ..self }
    }

    /// Declares a success status other than 200.
    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Sets a function that adds to the OpenAPI operation object, for example the headers.
    pub fn with_openapi_edit(self, openapi_edit: fn(&mut Value)) -> Self {
        Self { openapi_edit, ..self }
    }

    /// Makes the route that checks the caller's access and then runs the handler.
    pub fn into_route(self, error_format: ErrorFormat) -> Route {
        let Self { path, access, .. } = self;
        let handler = self.handler.clone();
        let route = Route::new(path, std::slice::from_ref(&self.method), move |request| {
            run(request, path, access, handler.clone())
        });
        Route { error_format, ..route }.with_openapi(move |schemas| self.describe(schemas, error_format))
    }

    fn describe(&self, schemas: &mut SchemaGenerators, error_format: ErrorFormat) -> Value {
        let mut parameters = Vec::new();
        for name in path_pattern::placeholders(self.path) {
            let json_type = if name == "id" { "integer" } else { "string" };
            parameters
                .push(json!({"name": name, "in": "path", "required": true, "schema": {"type": json_type}}));
        }
        for (name, json_type, description) in self.query {
            let schema = json!({"type": json_type});
            parameters
                .push(json!({"name": name, "in": "query", "description": description, "schema": schema}));
        }

        let (callers, security) = describe_access(self.access);
        let response = self.response_schema.map(|schema| schema(&mut schemas.responses));
        let mut operation = json!({
            "summary": self.summary,
            "description": format!("For: {callers}"),
            "tags": [path_pattern::first_segment(self.path).trim_start_matches('/')],
            "security": security,
            "parameters": parameters,
            "responses": openapi::responses(self.status, response, error_format),
        });
        if let Some(schema) = self.request_schema {
            let content = openapi::json_content(schema(&mut schemas.requests));
            operation["requestBody"] = json!({"required": true, "content": content});
        }
        (self.openapi_edit)(&mut operation);
        operation
    }
}

async fn run(request: Request, path: &'static str, access: ApiAccess, handler: ApiHandler) -> HandlerResult {
    let principal = access::authorize(&request, access).await?;
    let placeholder = path_pattern::placeholders(path).next();
    let path_parameter = placeholder.map(|name| request.decoded_path_parameter(name)).unwrap_or_default();
    handler(ApiCall { request, path_parameter, principal }).await
}

/// Who may call an operation, in words and as OpenAPI security requirements.
fn describe_access(access: ApiAccess) -> (&'static str, Value) {
    match access {
        ApiAccess::Open => ("Anybody.", json!([])),
        ApiAccess::Registration => (
            "To register, the callers that server.registration allows. Afterwards, the holder of the registration access token.",
            json!([{"bearer": []}, {}]),
        ),
        ApiAccess::User => (
            "A signed-in browser, or a token with grantry.account or grantry.admin.",
            json!([{"bearer": []}]),
        ),
        ApiAccess::Admin => ("An admin's browser, or a token with grantry.admin.", json!([{"bearer": []}])),
        ApiAccess::AdminWithBasic => (
            "A local admin with Basic credentials, an admin's browser, or a token with grantry.admin.",
            json!([{"basic": []}, {"bearer": []}]),
        ),
    }
}
