//! A client as a rule sees it: every key is there, with the value that is in force.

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

pub const VARIABLE: &str = "client";

pub type ClientKeyNames = BTreeSet<&'static str>;

/// Each key with the empty value of its type. From the schema, so that no key can be forgotten.
static BLANK: LazyLock<JsonObject> = LazyLock::new(|| {
    let schema = schemars::schema_for!(Client).to_value();
    let mut blank = blank_of(&schema, &schema).as_object().cloned().unwrap_or_default();
    blank.extend(["origin", "source"].map(|key| (key.to_owned(), json!(""))));
    blank
});

fn blank_of(schema: &Value, root: &Value) -> Value {
    let target = schema["$ref"].as_str().and_then(|path| root.pointer(path.trim_start_matches('#')));
    if let Some(inner) = target.or(schema["anyOf"].get(0)).or(schema["oneOf"].get(0)) {
        return blank_of(inner, root);
    }
    match schema["type"].get(0).unwrap_or(&schema["type"]).as_str() {
        Some("array") => json!([]),
        Some("boolean") => json!(false),
        Some("string") => json!(""),
        Some("object") => {
            let members = schema["properties"].as_object().into_iter().flatten();
            Value::Object(members.map(|(key, member)| (key.clone(), blank_of(member, root))).collect())
        }
        _ => Value::Null,
    }
}

pub fn fields() -> impl Iterator<Item = &'static str> {
    BLANK.keys().map(String::as_str)
}

/// The fields that `client.<path>` reads. Or else the step that leads nowhere, and what could stand there.
pub fn fields_read_by<'p>(path: &[&'p str]) -> Result<ClientKeyNames, (&'p str, Vec<&'static str>)> {
    let mut members = Some(&*BLANK);
    for step in path {
        // An empty mapping is free form.
        let Some(known) = members.filter(|known| !known.is_empty()) else { break };
        let member = known.get(*step).ok_or_else(|| (*step, known.keys().map(String::as_str).collect()))?;
        members = member.as_object();
    }
    Ok(fields().filter(|field| path.first().is_none_or(|first| first == field)).collect())
}

pub struct ClientRuleView(Box<dyn Val>);

impl ClientRuleView {
    pub fn new(
        client: &Client,
        origin: &Origin,
        fields: &ClientKeyNames,
        tokens: Option<&TokenOverrides>,
        providers: &[String],
    ) -> Self {
        let mut written = json!(client);
        let value_of = |field: &&'static str| {
            let own = match (*field, origin) {
                ("source", Origin::File { path, .. }) => json!(path),
                ("origin", _) => json!(origin)["type"].take(),
                ("tokens", _) => tokens_in_force(&client.tokens, tokens.unwrap_or(&client.tokens)),
                _ => written.get_mut(field).map_or_else(|| implied(client, field, providers), Value::take),
            };
            (CelMapKey::from(*field), convert(filled(BLANK[*field].clone(), own)))
        };
        Self(Box::new(CelMap::from(fields.iter().map(value_of).collect::<HashMap<_, _>>())))
    }
}

impl VariableResolver for ClientRuleView {
    fn resolve<'b>(&'b self, variable: &str) -> Option<CowVal<'b, 'b>> {
        (variable == VARIABLE).then(|| CowVal::Borrowed(self.0.as_ref()))
    }
}

/// What leaving a key out means, where that is more than nothing.
fn implied(client: &Client, field: &str, providers: &[String]) -> Value {
    let is_backed = |name: &&str| {
        name.parse::<ResponseType>()
            .is_ok_and(|response| response.missing_grant_type(&client.grant_types).is_none())
    };
    match field {
        "default_scopes" => client.scopes.iter().filter(|name| !is_reserved_scope(name)).cloned().collect(),
        "response_types" => ResponseType::SUPPORTED.into_iter().filter(is_backed).collect(),
        "identity_providers" => json!(providers),
        "id_token_signed_response_alg" => json!(client.id_token_algorithm()),
        "subject_type" => json!(SubjectType::Public),
        _ => Value::Null,
    }
}

fn tokens_in_force(own: &TokenOverrides, server: &TokenOverrides) -> Value {
    // No `..` here. For a new key, decide whether it is a duration: rules see those as seconds, so add it below.
    let TokenOverrides {
        format: _,
        algorithm: _,
        typ: _,
        access_lifetime,
        id_lifetime,
        refresh_lifetime,
        refresh_idle,
        refresh_grace,
    } = *own;
    let refresh_lifetime = refresh_lifetime.or(server.refresh_lifetime);
    let seconds = |period: Option<Period>| period.map_or(0, Period::seconds);
    let periods = json!({
        "access_lifetime": seconds(access_lifetime.or(server.access_lifetime)),
        "id_lifetime": seconds(id_lifetime.or(server.id_lifetime)),
        "refresh_lifetime": seconds(refresh_lifetime),
        "refresh_idle": seconds(refresh_idle.or(server.refresh_idle).or(refresh_lifetime)),
        "refresh_grace": seconds(refresh_grace.or(server.refresh_grace)),
    });
    filled(filled(json!(server), json!(own)), periods)
}

fn filled(blank: Value, own: Value) -> Value {
    match (blank, own) {
        (blank, Value::Null) => blank,
        (Value::Object(mut blank), Value::Object(own)) => {
            blank.extend(own);
            Value::Object(blank)
        }
        (_, own) => own,
    }
}

fn convert(value: Value) -> Box<dyn Val> {
    match value {
        Value::Null => Box::new(CelNull),
        Value::Bool(truth) => Box::new(CelBool::from(truth)),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => Box::new(CelInt::from(whole)),
            None => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Value::String(text) => Box::new(CelString::from(text)),
        Value::Array(items) => Box::new(CelList::from(items.into_iter().map(convert).collect::<Vec<_>>())),
        Value::Object(members) => {
            let members = members.into_iter().map(|(key, member)| (CelMapKey::from(key), convert(member)));
            Box::new(CelMap::from(members.collect::<HashMap<_, _>>()))
        }
    }
}
