//! The JSON Schema of every message, which `grantry plugin schema` prints.

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::{MethodSchema, PluginMethod, reply::RpcError, service::ServiceRequest};
use crate::model::JsonObject;

/// Builds the document that is published as `schemas/plugin.schema.json`.
pub fn json_schema() -> Value {
    let mut generator = SchemaSettings::draft2020_12().into_generator();
    let mut methods = PluginMethod::schemas(&mut generator);
    methods.extend(ServiceRequest::schemas(&mut generator));
    // No method refers to the error object, so it is added by hand.
    generator.subschema_for::<RpcError>();

    let mut definitions = JsonObject::new();
    for MethodSchema { name, params, result } in methods {
        definitions.insert(format!("{name}.params"), params.into());
        definitions.insert(format!("{name}.result"), result.into());
    }
    definitions.extend(generator.take_definitions(true));

    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Grantry plugin messages, version 1",
        "description": "Each method has `#/$defs/<method>.params` and `#/$defs/<method>.result`.",
        "$defs": definitions,
    })
}
