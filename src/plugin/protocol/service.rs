//! The host services: the methods that a plugin calls on the server, with their params and results.

use std::{num::NonZero, path::PathBuf};

use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{MethodSchema, message::PluginUser, reply::RpcError};
use crate::model::{JsonObject, OneOrMany, redact_json_error};

/// The name of the service that writes to the log. It is the only service that needs no request and works during
/// the handshake, so it is not a [`ServiceRequest`].
pub const LOG: &str = "log";

/// Defines [`ServiceRequest`] from one line for each service: `Variant = "name": Params => Result`.
macro_rules! host_services {
    ($($variant:ident = $name:literal: $params:ty => $result:ty,)*) => {
        /// A plugin's call to a host service, with its parsed params.
        pub enum ServiceRequest {
            $($variant($params),)*
        }

        impl ServiceRequest {
            /// Parses a call to the service named `method`.
            pub fn parse(method: &str, params: &[u8]) -> Result<Self, RpcError> {
                match method {
                    $($name => parse_params(params).map(Self::$variant),)*
                    _ => Err(RpcError::new(RpcError::METHOD_NOT_FOUND, format!("no host service {method:?}"))),
                }
            }

            /// The schemas of all host services, including `log`.
            pub(super) fn schemas(generator: &mut SchemaGenerator) -> Vec<MethodSchema> {
                vec![
                    MethodSchema::new::<LogParams, JsonObject>(LOG, generator),
                    $(MethodSchema::new::<$params, $result>($name, generator),)*
                ]
            }
        }
    };
}

host_services! {
    InspectToken = "inspect_token": InspectTokenParams => InspectTokenResult,
    VerifyJwt = "verify_jwt": VerifyJwtParams => VerifyJwtResult,
    CheckPassword = "check_password": CheckPasswordParams => UserResult,
    FindUser = "find_user": FindUserParams => UserResult,
    KvGet = "kv_get": KvKeyParams => KvValueResult,
    KvTake = "kv_take": KvKeyParams => KvValueResult,
    KvPut = "kv_put": KvPutParams => KvPutResult,
    KvIncrement = "kv_increment": KvIncrementParams => KvValueResult,
}

/// Parses the params of a service. The error names the invalid field, but never quotes a value.
pub(in crate::plugin) fn parse_params<T: DeserializeOwned>(params: &[u8]) -> Result<T, RpcError> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(params)).map_err(|error| {
        let cause = redact_json_error(error.inner());
        RpcError::invalid_params(format!("invalid params at `{}`: {cause}", error.path()))
    })
}

/// The params of `log`, which writes to the server's log.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Log")]
pub struct LogParams {
    /// The log level: `error`, `warn`, `info`, `debug` or `trace`.
    pub level: String,
    pub message: String,
}

/// The params of `inspect_token`. The result is an introspection response (RFC 7662), plus `user` if the
/// token has one.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "InspectToken")]
pub struct InspectTokenParams {
    pub token: String,
}

/// The result of `inspect_token`. It also has the other members of RFC 7662, and the token's own claims.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "only describes the result, which is built from the introspection response")]
#[schemars(rename = "Inspection")]
struct InspectTokenResult {
    active: bool,
    /// `Bearer` for an access token, or `refresh_token`.
    token_type: Option<String>,
    user: Option<PluginUser>,
}

/// The params of `verify_jwt`. Without `jwks` or `jwks_uri`, the server finds the keys through the issuer's
/// discovery document.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "VerifyJwt")]
pub struct VerifyJwtParams {
    pub token: String,
    pub issuer: String,
    /// The accepted audiences. The token's `aud` must contain one of them.
    pub audience: OneOrMany<String>,
    pub jwks_uri: Option<String>,
    pub jwks: Option<JsonObject>,
    /// A PEM file with the only certificate authorities to trust when fetching the keys. The path is relative
    /// to the config file.
    pub ca_file: Option<PathBuf>,
    /// A file with a bearer token to send when fetching the keys. The path is relative to the config file.
    pub bearer_file: Option<PathBuf>,
}

/// The result of `verify_jwt`: the `claims` of a valid JWT, or else the `reason` why it is invalid.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "JwtVerdict")]
pub struct VerifyJwtResult {
    pub valid: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claims: Option<JsonObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// The params of `check_password`, which checks a local user's password. Attempts are throttled as logins
/// are.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "CheckPassword")]
pub struct CheckPasswordParams {
    pub username: String,
    pub password: String,
}

/// The params of `find_user`. Give exactly one of `sub`, `username` and `email`.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "FindUser")]
pub struct FindUserParams {
    pub sub: Option<String>,
    /// The username of a local user.
    pub username: Option<String>,
    /// An email address. It matches only if it is verified and belongs to exactly one user.
    pub email: Option<String>,
}

/// The result of `check_password` and `find_user`. `user` is null if no user matches.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "FoundUser")]
pub struct UserResult {
    pub user: Option<PluginUser>,
}

/// The params of `kv_get` and `kv_take`. Keys are private to the plugin's name, and shared by all replicas.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Key")]
pub struct KvKeyParams {
    pub key: String,
}

/// The params of `kv_put`, which stores a value.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Put")]
pub struct KvPutParams {
    pub key: String,
    /// The value to store: any JSON except null.
    pub value: Value,
    /// How long to keep the value, in seconds.
    pub ttl: NonZero<u32>,
    /// Store the value only if the key has none.
    pub if_absent: Option<bool>,
}

/// The params of `kv_increment`, which atomically adds one to a counter.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Increment")]
pub struct KvIncrementParams {
    pub key: String,
    /// How long to keep the counter, in seconds from its first increment.
    pub ttl: NonZero<u32>,
}

/// The result of `kv_get`, `kv_take` and `kv_increment`.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "KeptValue")]
pub struct KvValueResult {
    /// The value, or null if the key has none.
    pub value: Value,
}

/// The result of `kv_put`. `stored` is false if `if_absent` was set and the key had a value.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Stored")]
pub struct KvPutResult {
    pub stored: bool,
}
