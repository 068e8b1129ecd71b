//! The four sections of the config that `/api/config` serves, and their JSON schemas.

use std::collections::BTreeSet;

use schemars::{JsonSchema, generate::SchemaSettings};
use serde::Serialize;

use crate::{
    model::{Blacklist, Client, JsonObject, ObjectKind, Scope, Whitelist},
    oauth::Engine,
};

/// A section of the config, such as `clients`.
pub trait Section: 'static {
    const KIND: ObjectKind;
    const LIST_PATH: &'static str;
    const ITEM_PATH: &'static str;
    /// The type whose schema describes an item of the section.
    type Config: JsonSchema + Serialize + 'static;
}

/// The section `clients`.
pub struct Clients;

impl Section for Clients {
    const KIND: ObjectKind = ObjectKind::Client;
    const LIST_PATH: &'static str = "/api/config/clients";
    const ITEM_PATH: &'static str = "/api/config/clients/{id}";
    type Config = ClientWithSecrets;
}

/// The section `scopes`.
pub struct Scopes;

impl Section for Scopes {
    const KIND: ObjectKind = ObjectKind::Scope;
    const LIST_PATH: &'static str = "/api/config/scopes";
    const ITEM_PATH: &'static str = "/api/config/scopes/{id}";
    type Config = Scope;
}

/// The section `whitelists`.
pub struct Whitelists;

impl Section for Whitelists {
    const KIND: ObjectKind = ObjectKind::Whitelist;
    const LIST_PATH: &'static str = "/api/config/whitelists";
    const ITEM_PATH: &'static str = "/api/config/whitelists/{id}";
    type Config = Whitelist;
}

/// The section `blacklists`.
pub struct Blacklists;

impl Section for Blacklists {
    const KIND: ObjectKind = ObjectKind::Blacklist;
    const LIST_PATH: &'static str = "/api/config/blacklists";
    const ITEM_PATH: &'static str = "/api/config/blacklists/{id}";
    type Config = Blacklist;
}

/// An application that requests tokens.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Client")]
pub struct ClientWithSecrets {
    #[serde(flatten)]
    client: Client,
    /// The client secret. It is required unless the client has `secrets`, or its `token_endpoint_auth_method` is `none`
    /// or `private_key_jwt`.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<SecretForm>,
    /// Several client secrets that are all valid at once, for rotation. Use it in place of `secret`.
    #[serde(skip_serializing_if = "Option::is_none")]
    secrets: Option<Vec<SecretForm>>,
    /// An API key that identifies the client at the gateway check, where callers send it in the `clientid` header.
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key: Option<SecretForm>,
}

/// A secret: its text, or `{"generate": true}` for the value that Grantry stores. A response never has the text.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only describes; the config's own parser reads a secret")]
enum SecretForm {
    Text(String),
    Source {
        /// If true, the client keeps the secret that it has for this `version`. Grantry generates one if there is none.
        #[serde(skip_serializing_if = "Option::is_none")]
        generate: Option<bool>,
        /// The version of the secret, starting at 1. Another version is another secret.
        #[serde(skip_serializing_if = "Option::is_none")]
        version: Option<u32>,
        /// The date or time from which the secret is refused, such as 2030-03-01. It is in UTC unless it has an offset.
        #[serde(skip_serializing_if = "Option::is_none")]
        expires: Option<String>,
    },
}

/// What a program needs to build a form for each section.
#[derive(Serialize, JsonSchema)]
pub struct ConfigSchemas {
    /// The JSON Schema of a client. It has no references, and each key has a description.
    clients: JsonObject,
    /// The JSON Schema of a scope.
    scopes: JsonObject,
    /// The JSON Schema of a whitelist entry.
    whitelists: JsonObject,
    /// The JSON Schema of a blacklist entry.
    blacklists: JsonObject,
    declared: DeclaredNames,
}

/// The names that an object may refer to on this server.
#[derive(Serialize, JsonSchema)]
struct DeclaredNames {
    scopes: BTreeSet<String>,
    /// The scopes that a client without the key `scopes` gets.
    default_scopes: BTreeSet<String>,
    /// The scopes that may also be used with a value, as `<name>:<value>`.
    structured_scopes: BTreeSet<String>,
    grant_types: BTreeSet<String>,
    token_formats: BTreeSet<String>,
    identity_providers: BTreeSet<String>,
}

impl ConfigSchemas {
    pub fn new(engine: &Engine) -> Self {
        let catalog = engine.catalog();
        let owned = |names: &BTreeSet<&str>| names.iter().map(|name| (*name).to_owned()).collect();
        let scopes_where = |condition: fn(&Scope) -> bool| {
            engine
                .registry
                .scopes()
                .filter(|scope| condition(scope))
                .map(|scope| scope.name.clone())
                .collect()
        };
        Self {
            clients: schema_of::<Clients>(),
            scopes: schema_of::<Scopes>(),
            whitelists: schema_of::<Whitelists>(),
            blacklists: schema_of::<Blacklists>(),
            declared: DeclaredNames {
                scopes: scopes_where(|_| true),
                default_scopes: scopes_where(|scope| scope.default),
                structured_scopes: scopes_where(|scope| scope.structured.is_some()),
                grant_types: owned(&catalog.grant_types),
                token_formats: owned(&catalog.token_formats),
                identity_providers: owned(&catalog.providers),
            },
        }
    }
}

fn schema_of<S: Section>() -> JsonObject {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    let schema = settings.into_generator().into_root_schema_for::<S::Config>();
    schema.as_object().cloned().unwrap_or_default()
}
