//! The plugin contract, version 1: its methods, their params and results, and their JSON Schema.
//!
//! [`PluginMethod`] lists the methods that the server calls on a plugin, and `message` and `verdict` hold their
//! types. [`ServiceRequest`](service::ServiceRequest) lists the host services that a plugin calls on the server.
//! Both sides ignore fields that they do not know, so the contract can grow without a new version.

pub mod message;
mod method;
pub(super) mod reply;
pub(super) mod schema;
pub mod service;
pub mod verdict;

pub use method::PluginMethod;
use schemars::{JsonSchema, Schema, SchemaGenerator};

/// The JSON Schemas of one method's params and result.
struct MethodSchema {
    name: &'static str,
    params: Schema,
    result: Schema,
}

impl MethodSchema {
    fn new<Params: JsonSchema, Output: JsonSchema>(
        name: &'static str,
        generator: &mut SchemaGenerator,
    ) -> Self {
        Self {
            name,
            params: generator.subschema_for::<Params>(),
            result: generator.subschema_for::<Output>(),
        }
    }
}
