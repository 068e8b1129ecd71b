//! The messages from a plugin to the host.

use std::{num::NonZero, path::PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::message::PluginUser;
use crate::{
    model::{JsonObject, OneOrMany, redact_json_error},
    plugin::RpcError,
};

/// All but `log`, which needs no request.
pub enum ServiceRequest {
    InspectToken(InspectTokenParams),
    VerifyJwt(VerifyJwtParams),
    CheckPassword(CheckPasswordParams),
    FindUser(FindUserParams),
    KvGet(KvKeyParams),
    KvTake(KvKeyParams),
    KvPut(KvPutParams),
    KvIncrement(KvIncrementParams),
}

impl ServiceRequest {
    pub fn parse(method: &str, params: &[u8]) -> Result<Self, RpcError> {
        match method {
            "inspect_token" => parse_params(params).map(Self::InspectToken),
            "verify_jwt" => parse_params(params).map(Self::VerifyJwt),
            "check_password" => parse_params(params).map(Self::CheckPassword),
            "find_user" => parse_params(params).map(Self::FindUser),
            "kv_get" => parse_params(params).map(Self::KvGet),
            "kv_take" => parse_params(params).map(Self::KvTake),
            "kv_put" => parse_params(params).map(Self::KvPut),
            "kv_increment" => parse_params(params).map(Self::KvIncrement),
            _ => Err(RpcError::new(RpcError::METHOD_NOT_FOUND, format!("no host service {method:?}"))),
        }
    }
}

pub(in crate::plugin) fn parse_params<T: DeserializeOwned>(params: &[u8]) -> Result<T, RpcError> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(params)).map_err(|error| {
        let (path, cause) = (error.path(), redact_json_error(error.inner()));
        RpcError::invalid_params(format!("invalid params at `{path}`: {cause}"))
    })
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Log")]
pub struct LogParams {
    /// `error`, `warn`, `info`, `debug` or `trace`.
    pub level: String,
    pub message: String,
}

/// The result is that of introspection (RFC 7662), with `user` if the token has one.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "InspectToken")]
pub struct InspectTokenParams {
    pub token: String,
}

/// Without `jwks` and `jwks_uri`, the keys are found through the issuer's discovery document.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "VerifyJwt")]
pub struct VerifyJwtParams {
    pub token: String,
    pub issuer: String,
    /// The token must be for one of these.
    pub audience: OneOrMany<String>,
    pub jwks_uri: Option<String>,
    pub jwks: Option<JsonObject>,
    /// The only authorities to trust while the keys are fetched, in PEM. Relative to the config file.
    pub ca_file: Option<PathBuf>,
    /// A token to send while the keys are fetched. Relative to the config file.
    pub bearer_file: Option<PathBuf>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "JwtVerdict")]
pub struct VerifyJwtResult {
    pub valid: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claims: Option<JsonObject>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// Of a local user. It is throttled like a login.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "CheckPassword")]
pub struct CheckPasswordParams {
    pub username: String,
    pub password: String,
}

/// Has exactly one of the three.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "FindUser")]
pub struct FindUserParams {
    pub sub: Option<String>,
    /// Of a local user.
    pub username: Option<String>,
    /// Found only if it is verified, and one user's alone.
    pub email: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "FoundUser")]
pub struct UserResult {
    pub user: Option<PluginUser>,
}

/// Private to the plugin's name, and shared by all replicas.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Key")]
pub struct KvKeyParams {
    pub key: String,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Put")]
pub struct KvPutParams {
    pub key: String,
    /// Any JSON but null.
    pub value: Value,
    /// In seconds.
    pub ttl: NonZero<u32>,
    pub if_absent: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "Increment")]
pub struct KvIncrementParams {
    pub key: String,
    /// In seconds, from the first increment.
    pub ttl: NonZero<u32>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "KeptValue")]
pub struct KvValueResult {
    /// Null if there is none.
    pub value: Value,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Stored")]
pub struct KvPutResult {
    pub stored: bool,
}
