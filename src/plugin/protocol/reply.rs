//! The reply to a call in either direction, and the ways in which a call to a plugin can fail.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    model::{ByteSize, Period, redact_json_error},
    plugin::mask::SecretMask,
};

/// How many calls may wait for a free thread or worker of one plugin. A further call fails at once.
pub const MAX_QUEUED_CALLS: usize = 1024;

/// The error of a failed call, with a JSON-RPC code. The operator sees the message; the client does not.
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

/// Why a call to a plugin has no result. Each message is written to follow the plugin's name.
#[derive(Clone, Debug, thiserror::Error)]
pub enum PluginCallError {
    #[error("it did not answer within {0}")]
    Timeout(Period),
    #[error("more than {MAX_QUEUED_CALLS} calls are waiting for it")]
    Overloaded,
    /// The plugin replied with an error. Its secrets are already masked in the message.
    #[error("it answered with error {}: {}", .0.code, .0.message)]
    ErrorReply(RpcError),
    /// The plugin crashed, could not be reached, or sent a reply that breaks the contract.
    #[error("{0}")]
    Broken(String),
}

/// The message for a reply that exceeds `limit`.
pub fn reply_too_large_message(limit: ByteSize) -> String {
    format!("its reply is larger than server.limits.plugin_reply ({limit})")
}

/// Wraps an outcome as `{"result": …}` or `{"error": …}`.
pub fn reply_envelope(outcome: Result<Value, RpcError>) -> Value {
    match outcome {
        Ok(result) => json!({"result": result}),
        Err(error) => json!({"error": error}),
    }
}

#[derive(Deserialize)]
#[serde(bound = "T: Deserialize<'de>")]
struct RpcReply<T> {
    #[serde(default, deserialize_with = "null_as_some")]
    result: Option<T>,
    error: Option<RpcError>,
}

/// Reads a field that is present as `Some` even if it is null, because null is a valid result.
fn null_as_some<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

#[derive(Deserialize)]
struct RpcErrorReply {
    error: RpcError,
}

/// Parses a reply into its result. An error reply gets its secrets masked.
pub fn parse<T: DeserializeOwned>(reply: &[u8], mask: &SecretMask) -> Result<T, PluginCallError> {
    let error = match serde_json::from_slice(reply) {
        Ok(RpcReply { error: Some(error), .. }) => error,
        Ok(RpcReply { result: Some(result), .. }) => return Ok(result),
        Ok(_) => return Err(PluginCallError::Broken("its reply has neither `result` nor `error`".into())),
        // Some JSON-RPC libraries write a null `result` beside the error, and null may not parse as `T`.
        Err(cause) => match serde_json::from_slice(reply) {
            Ok(RpcErrorReply { error }) => error,
            Err(_) => return Err(malformed_reply_error::<T>(reply, &cause)),
        },
    };
    Err(PluginCallError::ErrorReply(RpcError { message: mask.apply(&error.message), ..error }))
}

/// Parses a malformed reply again to find the invalid field. Tracking the path is slow, so valid replies skip
/// it.
fn malformed_reply_error<T: DeserializeOwned>(reply: &[u8], cause: &serde_json::Error) -> PluginCallError {
    let located =
        serde_path_to_error::deserialize::<_, RpcReply<T>>(&mut serde_json::Deserializer::from_slice(reply));
    let path = located.err().map(|error| error.path().to_string()).filter(|path| path.starts_with("result"));
    let at = path.map(|path| format!(" at `{path}`")).unwrap_or_default();
    PluginCallError::Broken(format!("its reply is malformed{at}: {}", redact_json_error(cause)))
}
