//! The JSON Schema of a config file, which editors use for completion and validation.
//!
//! The doc comment of each key becomes its description. An editor shows that description alone, so it must make
//! sense without its neighbours.

use std::collections::BTreeMap;

use schemars::{
    JsonSchema, Schema,
    generate::SchemaSettings,
    transform::{RecursiveTransform, Transform},
};
use serde_json::{Value, json};

use super::{
    ClientEntry, PluginEntry, ProviderEntry, ServerSettings, TestEntry, UserEntry,
    entries::{Adoption, RuleEntry},
};
use crate::model::{Api, Blacklist, JsonObject, Scope, Whitelist};

/// A Grantry config file. Any file may contain any section, and lists are joined across files.
#[derive(JsonSchema)]
#[schemars(title = "Grantry config")]
#[expect(dead_code, reason = "describes the sections, which are decoded item by item")]
struct ConfigFile {
    /// Named values that templates such as `{template: "https://${host}/"}` can use. A var in a later `--config` path overrides one in an earlier path.
    vars: Option<BTreeMap<String, Option<VarValue>>>,
    /// The settings of the server process, such as its address, database and token lifetimes. Only one file may contain this section.
    server: Option<ServerSettings>,
    /// The scopes that clients can request.
    scopes: Option<Vec<Adoptable<Scope>>>,
    /// The OAuth clients: the applications that request tokens.
    clients: Option<Vec<Adoptable<ClientEntry>>>,
    /// The clients that get certain scopes without asking the user for consent.
    whitelists: Option<Vec<Adoptable<Whitelist>>>,
    /// The hosts and paths that no client may use in a redirect URI.
    blacklists: Option<Vec<Adoptable<Blacklist>>>,
    /// The local users, who sign in with a password.
    users: Option<Vec<UserEntry>>,
    /// The OpenID providers and reverse proxies through which users can sign in.
    identity_providers: Option<Vec<ProviderEntry>>,
    /// The APIs that a reverse proxy protects with Grantry's gateway check, and what each requires of a caller.
    apis: Option<Vec<Api>>,
    /// The libraries and programs that add grant types, token formats and claims.
    plugins: Option<Vec<PluginEntry>>,
    /// The conditions, written in CEL, that every client must meet.
    rules: Option<Vec<RuleEntry>>,
    /// The requests that `grantry test` makes, each with its expected result.
    tests: Option<Vec<TestEntry>>,
}

// The value of a var: any single value.
#[derive(JsonSchema)]
#[schemars(inline, extend("type" = ["string", "number", "boolean"]))]
#[expect(dead_code, reason = "only describes")]
struct VarValue(String);

// An item that may also have the key `adopt`. A doc comment here would replace the item's description.
#[derive(JsonSchema)]
#[schemars(rename = "{T}")]
#[expect(dead_code, reason = "only describes")]
struct Adoptable<T> {
    #[schemars(flatten)]
    object: T,
    #[schemars(flatten)]
    adoption: Adoption,
}

/// Generates the schema. It uses draft 7, which editors support best.
pub fn json_schema() -> Schema {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(forbid_unknown_keys));
    let mut schema = settings.into_generator().into_root_schema_for::<ConfigFile>();
    let plain = schema.as_value().clone();
    RecursiveTransform(|schema: &mut Schema| allow_templates(schema, &plain)).transform(&mut schema);
    if let Some(definitions) = schema.get_mut("definitions") {
        definitions["Template"] = json!({
            "type": "object",
            "properties": {"template": {"type": "string", "description": "Text in which each ${name} is replaced with the value of that var from the `vars` section. Write $$ for a dollar sign."}},
            "required": ["template"],
            "additionalProperties": false,
        });
    }
    schema
}

/// Allows `{template: ...}` wherever a key or a list item of `schema` accepts a single value.
fn allow_templates(schema: &mut Schema, root: &Value) {
    let mut slots = Vec::new();
    for (keyword, value) in schema.as_object_mut().into_iter().flatten() {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(properties)) => slots.extend(properties.values_mut()),
            ("items" | "additionalProperties", value) => slots.push(value),
            _ => {}
        }
    }

    for slot in slots.into_iter().filter(|slot| takes_scalar(slot, root)) {
        let Value::Object(mut original) = slot.take() else { continue };
        // Editors look for the description and the default on the outermost schema.
        let mut outer: JsonObject =
            ["description", "default"].iter().filter_map(|key| original.remove_entry(*key)).collect();
        outer.insert("anyOf".into(), json!([original, {"$ref": "#/definitions/Template"}]));
        *slot = outer.into();
    }
}

/// Whether `schema`, or any of its alternatives, accepts a string, an integer or a boolean.
fn takes_scalar(schema: &Value, root: &Value) -> bool {
    let target = schema["$ref"].as_str().and_then(|path| root.pointer(path.trim_start_matches('#')));
    let choices = ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    let types = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    types.iter().any(|kind| matches!(kind.as_str(), Some("string" | "integer" | "boolean")))
        || choices.chain(target).any(|inner| takes_scalar(inner, root))
}

/// Makes an unknown key an error unless it starts with `x-`, as the loader does.
fn forbid_unknown_keys(schema: &mut Schema) {
    if schema.get("properties").is_some() {
        schema.insert("additionalProperties".into(), Value::Bool(false));
        schema.insert("patternProperties".into(), json!({"^x-": {}}));
    }
}
