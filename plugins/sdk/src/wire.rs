//! Reads and writes the JSON of a call.
//!
//! Errors do not include serde's messages, because those quote values, which may be secrets.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Error, Result, Value};

/// Parses the params of a message.
pub(crate) fn parse<T: DeserializeOwned>(params: &[u8]) -> Result<T> {
    serde_json::from_slice(params).or_else(|_| parse_tracking_path(params))
}

/// Parses the params again, to report which field is invalid. This is several times slower, so it runs only
/// after a failure.
#[cold]
fn parse_tracking_path<T: DeserializeOwned>(params: &[u8]) -> Result<T> {
    let params: Value = serde_json::from_slice(params)
        .map_err(|error| Error::new(Error::PARSE, format!("the params are not JSON: {error}")))?;
    serde_path_to_error::deserialize(params).map_err(|error| {
        let reason = error.inner().to_string();
        let reason = if reason.starts_with("missing field") { &reason } else { "unexpected value" };
        Error::invalid_params(format!("invalid params at `{}`: {reason}", error.path()))
    })
}

/// Writes the reply `{"result": …}`.
pub(crate) fn success<T: Serialize>(result: &T) -> Result<Vec<u8>> {
    #[derive(Serialize)]
    struct Envelope<'a, T> {
        result: &'a T,
    }

    Ok(serde_json::to_vec(&Envelope { result })?)
}

/// Writes the reply `{"error": …}`.
pub(crate) fn failure(error: &Error) -> Vec<u8> {
    json!({"error": error}).to_string().into_bytes()
}

/// Parses the reply to a call of `method` into its result or its error.
pub(crate) fn parse_reply<T: DeserializeOwned>(method: &str, reply: &[u8]) -> Result<T> {
    #[derive(Deserialize)]
    #[serde(bound = "T: DeserializeOwned")]
    struct Envelope<T> {
        #[serde(default = "Option::default", deserialize_with = "null_as_some")]
        result: Option<T>,
        error: Option<Error>,
    }

    match serde_json::from_slice(reply) {
        Ok(Envelope { error: Some(error), .. }) => Err(error),
        Ok(Envelope { result: Some(result), .. }) => Ok(result),
        _ => Err(Error::internal(format!("{method}: the reply is malformed"))),
    }
}

/// Reads a field that is present as `Some` even if it is null, because null is a valid result.
fn null_as_some<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}
