//! What becomes of a call: a result, or one of the ways to fail.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    model::{ByteSize, Period, redact_json_error},
    plugin::mask::SecretMask,
};

/// Calls that may wait for a worker. One more is refused at once.
pub const MAX_QUEUED_CALLS: usize = 1024;

/// A fault, with one of JSON-RPC's codes. The message is for the operator.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Error")]
pub struct RpcError {
    pub code: i64,
    #[serde(default)]
    pub message: String,
}

impl RpcError {
    pub const INVALID_REQUEST: i64 = -32600;
    pub const METHOD_NOT_FOUND: i64 = -32601;
    pub const INVALID_PARAMS: i64 = -32602;
    pub const INTERNAL: i64 = -32603;

    pub fn new(code: i64, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub fn invalid_params(message: impl ToString) -> Self {
        Self::new(Self::INVALID_PARAMS, message)
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum PluginCallError {
    #[error("it did not answer within {0}")]
    Timeout(Period),
    #[error("more than {MAX_QUEUED_CALLS} calls are waiting for it")]
    Overloaded,
    #[error("it answered with error {}: {}", .0.code, .0.message)]
    ErrorReply(RpcError),
    #[error("{0}")]
    Broken(String),
}

pub fn too_large(limit: ByteSize) -> String {
    format!("its reply is larger than server.limits.plugin_reply ({limit})")
}

pub fn envelope(outcome: Result<Value, RpcError>) -> Value {
    match outcome {
        Ok(result) => json!({"result": result}),
        Err(error) => json!({"error": error}),
    }
}

#[derive(Deserialize)]
#[serde(bound = "T: Deserialize<'de>")]
struct RpcReply<T> {
    #[serde(default, deserialize_with = "even_if_null")]
    result: Option<T>,
    error: Option<RpcError>,
}

fn even_if_null<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

#[derive(Deserialize)]
struct RpcErrorReply {
    error: RpcError,
}

pub fn parse<T: DeserializeOwned>(reply: &[u8], mask: &SecretMask) -> Result<T, PluginCallError> {
    let error = match serde_json::from_slice(reply) {
        Ok(RpcReply { error: Some(error), .. }) => error,
        Ok(RpcReply { result: Some(result), .. }) => return Ok(result),
        Ok(_) => return Err(PluginCallError::Broken("its reply has neither `result` nor `error`".into())),
        // Some libraries write a null `result` beside the error.
        Err(cause) => match serde_json::from_slice(reply) {
            Ok(RpcErrorReply { error }) => error,
            Err(_) => return Err(malformed::<T>(reply, &cause)),
        },
    };
    Err(PluginCallError::ErrorReply(RpcError { message: mask.apply(&error.message), ..error }))
}

/// Reads it again to learn where, which a good reply need not pay for.
fn malformed<T: DeserializeOwned>(reply: &[u8], cause: &serde_json::Error) -> PluginCallError {
    let located =
        serde_path_to_error::deserialize::<_, RpcReply<T>>(&mut serde_json::Deserializer::from_slice(reply));
    let path = located.err().map(|error| error.path().to_string()).filter(|path| path.starts_with("result"));
    let at = path.map(|path| format!(" at `{path}`")).unwrap_or_default();
    PluginCallError::Broken(format!("its reply is malformed{at}: {}", redact_json_error(cause)))
}
