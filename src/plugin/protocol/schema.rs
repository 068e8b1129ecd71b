//! The JSON Schema of every message.

use schemars::{JsonSchema, generate::SchemaSettings};
use serde_json::{Value, json};

use super::{
    message::{
        ClaimsParams, ConfigureParams, ConfigureResult, GrantParams, MintParams, MintResult,
        PluginDescription, PluginUser, PublicKeysParams,
    },
    service::{
        CheckPasswordParams, FindUserParams, InspectTokenParams, KvIncrementParams, KvKeyParams, KvPutParams,
        KvPutResult, KvValueResult, LogParams, UserResult, VerifyJwtParams, VerifyJwtResult,
    },
    verdict::{ClaimsVerdict, GrantVerdict},
};
use crate::{model::JsonObject, plugin::RpcError};

/// It also has the members of RFC 7662 and the token's own claims.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "describes a result that is put together from the introspection reply")]
#[schemars(rename = "Inspection")]
struct InspectTokenResult {
    active: bool,
    /// `Bearer` for an access token, or `refresh_token`.
    token_type: Option<String>,
    user: Option<PluginUser>,
}

pub fn json_schema() -> Value {
    let mut generator = SchemaSettings::draft2020_12().into_generator();
    let mut messages = JsonObject::new();
    macro_rules! methods {
        ($($method:literal: $params:ty => $result:ty,)*) => {$(
            messages.insert(concat!($method, ".params").into(), generator.subschema_for::<$params>().into());
            messages.insert(concat!($method, ".result").into(), generator.subschema_for::<$result>().into());
        )*};
    }
    methods! {
        "describe": JsonObject => PluginDescription,
        "configure": ConfigureParams => ConfigureResult,
        "grant": GrantParams => GrantVerdict,
        "mint": MintParams => MintResult,
        "public_keys": PublicKeysParams => Value,
        "claims": ClaimsParams => ClaimsVerdict,
        "log": LogParams => JsonObject,
        "inspect_token": InspectTokenParams => InspectTokenResult,
        "verify_jwt": VerifyJwtParams => VerifyJwtResult,
        "check_password": CheckPasswordParams => UserResult,
        "find_user": FindUserParams => UserResult,
        "kv_get": KvKeyParams => KvValueResult,
        "kv_take": KvKeyParams => KvValueResult,
        "kv_put": KvPutParams => KvPutResult,
        "kv_increment": KvIncrementParams => KvValueResult,
    }
    generator.subschema_for::<RpcError>();
    messages.extend(generator.take_definitions(true));
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Grantry plugin messages, version 1",
        "description": "Each method has `#/$defs/<method>.params` and `#/$defs/<method>.result`.",
        "$defs": messages,
    })
}
