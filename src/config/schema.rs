use std::collections::BTreeMap;

use schemars::{
    JsonSchema, Schema,
    generate::SchemaSettings,
    transform::{RecursiveTransform, Transform},
};
use serde_json::{Value, json};

use super::{
    ClientEntry, PluginEntry, ProviderEntry, ServerSettings, TestEntry, UserEntry,
    entries::{client::Adoption, rule::RuleEntry},
};
use crate::model::{Api, Blacklist, JsonObject, Scope, Whitelist};

/// A Grantry config file. Any file may hold any section, and lists join across files.
#[derive(JsonSchema)]
#[schemars(title = "Grantry config")]
#[expect(dead_code, reason = "describes the sections, which are decoded item by item")]
struct ConfigFile {
    /// Text for templates. The vars of a later `--config` override those of an earlier one.
    vars: Option<BTreeMap<String, Option<VarValue>>>,
    /// How this process runs. It stands in one file.
    server: Option<ServerSettings>,
    /// What tokens can be good for.
    scopes: Option<Vec<Adoptable<Scope>>>,
    /// The applications that ask for tokens.
    clients: Option<Vec<Adoptable<ClientEntry>>>,
    /// Clients that users need not approve.
    whitelists: Option<Vec<Adoptable<Whitelist>>>,
    /// Places that are never a redirect URI.
    blacklists: Option<Vec<Adoptable<Blacklist>>>,
    /// People who sign in with a password.
    users: Option<Vec<UserEntry>>,
    /// Other ways to sign in.
    identity_providers: Option<Vec<ProviderEntry>>,
    /// What the gateway check enforces.
    apis: Option<Vec<Api>>,
    /// Libraries and programs that add grant types, token formats and claims.
    plugins: Option<Vec<PluginEntry>>,
    /// What every client must meet.
    rules: Option<Vec<RuleEntry>>,
    /// Requests and what must come of them, for `grantry test`.
    tests: Option<Vec<TestEntry>>,
}

#[derive(JsonSchema)]
#[schemars(inline, extend("type" = ["string", "number", "boolean"]))]
#[expect(dead_code, reason = "only describes")]
struct VarValue(String);

#[derive(JsonSchema)]
#[schemars(rename = "{T}")]
#[expect(dead_code, reason = "only describes")]
struct Adoptable<T> {
    #[schemars(flatten)]
    object: T,
    #[schemars(flatten)]
    adoption: Adoption,
}

/// Draft 7, which is what editors support best.
pub fn json_schema() -> Schema {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(close_keys));
    let mut schema = settings.into_generator().into_root_schema_for::<ConfigFile>();
    let plain = schema.as_value().clone();
    RecursiveTransform(|schema: &mut Schema| allow_templates(schema, &plain)).transform(&mut schema);
    if let Some(definitions) = schema.get_mut("definitions") {
        definitions["Template"] = json!({
            "type": "object",
            "properties": {"template": {"type": "string", "description": "Text in which ${name} is a var, and $$ a dollar sign."}},
            "required": ["template"],
            "additionalProperties": false,
        });
    }
    schema
}

/// Wherever a key or an item is a single value.
fn allow_templates(schema: &mut Schema, root: &Value) {
    let slots = schema.as_object_mut().into_iter().flatten().flat_map(|(key, value)| match key.as_str() {
        "properties" => value.as_object_mut().into_iter().flat_map(|members| members.values_mut()).collect(),
        "items" | "additionalProperties" => vec![value],
        _ => Vec::new(),
    });
    for slot in slots.filter(|slot| takes_scalar(slot, root)) {
        let Value::Object(mut own) = slot.take() else { continue };
        let mut outer: JsonObject =
            ["description", "default"].iter().filter_map(|key| own.remove_entry(*key)).collect();
        outer.insert("anyOf".into(), json!([own, {"$ref": "#/definitions/Template"}]));
        *slot = outer.into();
    }
}

fn takes_scalar(schema: &Value, root: &Value) -> bool {
    let target = schema["$ref"].as_str().and_then(|path| root.pointer(path.trim_start_matches('#')));
    let choices = ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    let types = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    types.iter().any(|kind| matches!(kind.as_str(), Some("string" | "integer" | "boolean")))
        || choices.chain(target).any(|inner| takes_scalar(inner, root))
}

/// As the loader has it: an unknown key is an error unless it starts with `x-`.
fn close_keys(schema: &mut Schema) {
    if schema.get("properties").is_some() {
        schema.insert("additionalProperties".into(), Value::Bool(false));
        schema.insert("patternProperties".into(), json!({"^x-": {}}));
    }
}
