//! A client as a rule sees it: every key is present, and has the value that is in effect.

use std::{
    collections::{BTreeSet, HashMap},
    sync::LazyLock,
};

use cel::{
    common::{
        types::{CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString},
        value::{CowVal, Val},
    },
    context::VariableResolver,
};
use serde_json::{Value, json};

use crate::model::{
    Client, JsonObject, Origin, Period, ResponseType, SubjectType, TokenOverrides, is_reserved_scope,
};

/// The name of the only variable that a rule has.
pub const VARIABLE: &str = "client";

/// A set of top-level keys of a client.
pub type ClientKeyNames = BTreeSet<&'static str>;

/// Each key of the view, with the empty value of its type. The keys come from the schema of `Client`, so a new key
/// needs no change here. Only rules have `origin`, and `source`, which is the path of the client's file.
static BLANK_CLIENT_VIEW: LazyLock<JsonObject> = LazyLock::new(|| {
    let schema = schemars::schema_for!(Client).to_value();
    let mut blank = blank_value(&schema, &schema).as_object().cloned().unwrap_or_default();
    blank.extend(["origin", "source"].map(|key| (key.to_owned(), json!(""))));
    blank
});

/// The empty value of the type that `schema` describes. For a choice of types, it uses the first.
fn blank_value(schema: &Value, root: &Value) -> Value {
    let target = schema["$ref"].as_str().and_then(|path| root.pointer(path.trim_start_matches('#')));
    if let Some(inner) = target.or(schema["anyOf"].get(0)).or(schema["oneOf"].get(0)) {
        return blank_value(inner, root);
    }
    match schema["type"].get(0).unwrap_or(&schema["type"]).as_str() {
        Some("array") => json!([]),
        Some("boolean") => json!(false),
        Some("string") => json!(""),
        Some("object") => {
            let members = schema["properties"].as_object().into_iter().flatten();
            Value::Object(members.map(|(key, member)| (key.clone(), blank_value(member, root))).collect())
        }
        _ => Value::Null,
    }
}

/// The top-level keys of the view.
pub fn client_key_names() -> impl Iterator<Item = &'static str> {
    BLANK_CLIENT_VIEW.keys().map(String::as_str)
}

/// The top-level keys that `client.<path>` reads. The error is the first step that does not exist, with the keys
/// that do exist at that level.
pub fn client_keys_read_by<'p>(path: &[&'p str]) -> Result<ClientKeyNames, (&'p str, Vec<&'static str>)> {
    let mut members = Some(&*BLANK_CLIENT_VIEW);
    for step in path {
        // An empty mapping is free form, so any key may follow.
        let Some(known) = members.filter(|known| !known.is_empty()) else { break };
        let member = known.get(*step).ok_or_else(|| (*step, known.keys().map(String::as_str).collect()))?;
        members = member.as_object();
    }
    Ok(client_key_names().filter(|field| path.first().is_none_or(|first| first == field)).collect())
}

/// The value of the variable `client`.
pub struct ClientRuleView(Box<dyn Val>);

impl ClientRuleView {
    /// Builds the view with only the keys in `fields`. `server_tokens` is `server.tokens`, which is needed only if a
    /// rule reads `client.tokens`. `providers` are the enabled identity providers.
    pub fn new(
        client: &Client,
        origin: &Origin,
        fields: &ClientKeyNames,
        server_tokens: Option<&TokenOverrides>,
        providers: &[String],
    ) -> Self {
        let mut serialized = json!(client);
        let value_of = |field: &&'static str| {
            let value = match (*field, origin) {
                ("source", Origin::File { path, .. }) => json!(path),
                ("origin", _) => json!(origin)["type"].take(),
                ("tokens", _) => effective_tokens(&client.tokens, server_tokens.unwrap_or(&client.tokens)),
                _ => serialized
                    .get_mut(field)
                    .map_or_else(|| implied_value(client, field, providers), Value::take),
            };
            (CelMapKey::from(*field), to_cel(overlay(BLANK_CLIENT_VIEW[*field].clone(), value)))
        };
        Self(Box::new(CelMap::from(fields.iter().map(value_of).collect::<HashMap<_, _>>())))
    }
}

impl VariableResolver for ClientRuleView {
    fn resolve<'b>(&'b self, variable: &str) -> Option<CowVal<'b, 'b>> {
        (variable == VARIABLE).then(|| CowVal::Borrowed(self.0.as_ref()))
    }
}

/// The value that is in effect when a client leaves a key out. `Null` means the empty value of its type.
fn implied_value(client: &Client, field: &str, providers: &[String]) -> Value {
    let has_grant_type = |name: &&str| {
        name.parse::<ResponseType>()
            .is_ok_and(|response| response.missing_grant_type(&client.grant_types).is_none())
    };
    match field {
        "default_scopes" => client.scopes.iter().filter(|name| !is_reserved_scope(name)).cloned().collect(),
        "response_types" => ResponseType::SUPPORTED.into_iter().filter(has_grant_type).collect(),
        "identity_providers" => json!(providers),
        "id_token_signed_response_alg" => json!(client.id_token_algorithm()),
        "subject_type" => json!(SubjectType::Public),
        _ => Value::Null,
    }
}

/// The client's `tokens` over those of the server, with each duration in seconds.
fn effective_tokens(client: &TokenOverrides, server: &TokenOverrides) -> Value {
    // No `..` here, so that a new key under `tokens` forces two decisions. If it is a duration, add it to `periods`,
    // because rules see seconds. If a team must not set it, refuse it in `config/checks/teams/client.rs`, because
    // `CLIENT_KEYS` opens all of `tokens` to teams.
    let TokenOverrides {
        format: _,
        algorithm: _,
        typ: _,
        access_lifetime,
        id_lifetime,
        refresh_lifetime,
        refresh_idle,
        refresh_grace,
    } = *client;
    let refresh_lifetime = refresh_lifetime.or(server.refresh_lifetime);
    let seconds = |period: Option<Period>| period.map_or(0, Period::seconds);
    let periods = json!({
        "access_lifetime": seconds(access_lifetime.or(server.access_lifetime)),
        "id_lifetime": seconds(id_lifetime.or(server.id_lifetime)),
        "refresh_lifetime": seconds(refresh_lifetime),
        "refresh_idle": seconds(refresh_idle.or(server.refresh_idle).or(refresh_lifetime)),
        "refresh_grace": seconds(refresh_grace.or(server.refresh_grace)),
    });
    overlay(overlay(json!(server), json!(client)), periods)
}

/// Puts `value` over `blank`. Two objects are merged, and a null `value` changes nothing.
fn overlay(blank: Value, value: Value) -> Value {
    match (blank, value) {
        (blank, Value::Null) => blank,
        (Value::Object(mut blank), Value::Object(value)) => {
            blank.extend(value);
            Value::Object(blank)
        }
        (_, value) => value,
    }
}

fn to_cel(value: Value) -> Box<dyn Val> {
    match value {
        Value::Null => Box::new(CelNull),
        Value::Bool(boolean) => Box::new(CelBool::from(boolean)),
        Value::Number(number) => match number.as_i64() {
            Some(integer) => Box::new(CelInt::from(integer)),
            None => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Value::String(text) => Box::new(CelString::from(text)),
        Value::Array(items) => Box::new(CelList::from(items.into_iter().map(to_cel).collect::<Vec<_>>())),
        Value::Object(members) => {
            let members = members.into_iter().map(|(key, member)| (CelMapKey::from(key), to_cel(member)));
            Box::new(CelMap::from(members.collect::<HashMap<_, _>>()))
        }
    }
}
