//! Routes a JSON message to the plugin's typed method.

use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use serde_json::{json, to_value};

use crate::{Error, Host, Plugin, Result, Value};

/// `slot` is the instance: empty until `configure` succeeds.
pub(crate) fn dispatch<P: Plugin>(
    slot: &OnceLock<P>,
    host: &Host,
    method: &str,
    params: &[u8],
) -> Result<Value> {
    let plugin = || {
        slot.get()
            .ok_or_else(|| Error::new(Error::INVALID_REQUEST, format!("{method} came before configure")))
    };
    match method {
        "describe" => Ok(to_value(P::describe())?),
        "configure" => configure(slot, host, params),
        "grant" => Ok(to_value(plugin()?.grant(parse(params)?, host)?)?),
        "mint" => Ok(json!({"token": plugin()?.mint(parse(params)?, host)?})),
        "public_keys" => plugin()?.public_keys(parse(params)?, host),
        _ => Err(Error::method_not_found(method)),
    }
}

fn configure<P: Plugin>(slot: &OnceLock<P>, host: &Host, params: &[u8]) -> Result<Value> {
    if slot.get().is_some() || slot.set(P::configure(parse(params)?, host)?).is_err() {
        return Err(Error::new(Error::INVALID_REQUEST, "this instance is already configured"));
    }
    Ok(json!({}))
}

fn parse<T: DeserializeOwned>(params: &[u8]) -> Result<T> {
    let params: Value = serde_json::from_slice(params)
        .map_err(|error| Error::new(Error::PARSE, format!("the params are not JSON: {error}")))?;
    serde_path_to_error::deserialize(params).map_err(|error| {
        // serde's other messages quote the value, which may be a secret or a password.
        let reason = error.inner().to_string();
        let reason = if reason.starts_with("missing field") { &reason } else { "unexpected value" };
        Error::invalid_params(format!("invalid params at `{}`: {reason}", error.path()))
    })
}
