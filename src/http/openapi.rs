//! Builds the OpenAPI 3.1 document. Each route supplies its own operation object.

use http::{Method, StatusCode};
use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde::Serialize;
use serde_json::{Value, json};

use super::reply::ErrorFormat;

/// Returns the OpenAPI operation object of a route.
pub type DescribeFn = Box<dyn Fn(&mut SchemaGenerators) -> Value + Send + Sync>;

/// Generates the JSON schemas of request and response bodies.
pub struct SchemaGenerators {
    /// Writes each schema inline, because a type accepts more forms than it serializes to.
    pub requests: SchemaGenerator,
    /// Writes references, and collects the definitions for `components`.
    pub responses: SchemaGenerator,
}

/// An OpenAPI document that is being built.
pub struct OpenApiDocument {
    pub schemas: SchemaGenerators,
    paths: Value,
}

impl OpenApiDocument {
    pub fn new() -> Self {
        let settings = SchemaSettings::draft2020_12()
            .with(|settings| settings.definitions_path = "/components/schemas".into());
        let responses = settings.clone().for_serialize().into_generator();
        let requests = settings.with(|settings| settings.inline_subschemas = true).into_generator();
        Self { schemas: SchemaGenerators { requests, responses }, paths: json!({}) }
    }

    pub fn add_operation(&mut self, path: &str, method: &Method, operation: Value) {
        self.paths[path][method.as_str().to_lowercase()] = operation;
    }

    pub fn finish(mut self, server_url: &str) -> Value {
        json!({
            "openapi": "3.1.0",
            "info": {
                "title": "Grantry",
                "version": env!("CARGO_PKG_VERSION"),
                "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"},
            },
            "servers": [{"url": server_url}],
            "paths": self.paths,
            "components": {
                "schemas": self.schemas.responses.take_definitions(true),
                "securitySchemes": {
                    "bearer": {"type": "http", "scheme": "bearer"},
                    "basic": {"type": "http", "scheme": "basic"},
                },
            },
        })
    }
}

/// The `content` of a JSON request or response.
pub fn json_content(schema: impl Serialize) -> Value {
    json!({"application/json": {"schema": schema}})
}

/// The `responses` of an operation. `body` is the schema of a successful response, or `None` if that is empty.
pub fn responses(status: StatusCode, body: Option<impl Serialize>, error_format: ErrorFormat) -> Value {
    let mut success = json!({"description": "The request succeeded."});
    if let Some(schema) = body {
        success["content"] = json_content(schema);
    }

    let [code, description] = error_format.fields;
    let error = json_content(json!({
        "type": "object",
        "required": [code],
        "properties": {code: {"type": "string"}, description: {"type": "string"}},
    }));
    json!({
        status.as_str(): success,
        "4XX": {"description": "The request was refused. The body has the reason.", "content": error},
        "5XX": {"description": "The server or its database failed.", "content": error},
    })
}
