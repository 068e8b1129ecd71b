//! Routes a JSON message to the plugin's typed method.

use std::sync::OnceLock;

use serde_json::json;

use crate::wire::{parse, success};
use crate::{Error, Host, Plugin, Result};

/// Handles one message and returns the reply's bytes. `slot` holds the plugin, and is empty until `configure`
/// succeeds.
pub(crate) fn dispatch<P: Plugin>(
    slot: &OnceLock<P>,
    host: &Host,
    method: &str,
    params: &[u8],
) -> Result<Vec<u8>> {
    let plugin = || {
        slot.get()
            .ok_or_else(|| Error::new(Error::INVALID_REQUEST, format!("{method} came before configure")))
    };
    match method {
        "describe" => success(&P::describe()),
        "configure" => configure(slot, host, params),
        "grant" => success(&plugin()?.grant(parse(params)?, host)?),
        "mint" => success(&json!({"token": plugin()?.mint(parse(params)?, host)?})),
        "public_keys" => success(&plugin()?.public_keys(parse(params)?, host)?),
        "claims" => success(&plugin()?.claims(parse(params)?, host)?),
        _ => Err(Error::method_not_found(method)),
    }
}

fn configure<P: Plugin>(slot: &OnceLock<P>, host: &Host, params: &[u8]) -> Result<Vec<u8>> {
    let already_configured = || Error::new(Error::INVALID_REQUEST, "this instance is already configured");
    if slot.get().is_some() {
        return Err(already_configured());
    }
    let plugin = P::configure(parse(params)?, host)?;
    let errors = plugin.settings_errors();
    slot.set(plugin).map_err(|_| already_configured())?;
    if errors.is_empty() {
        return success(&json!({}));
    }
    success(&json!({"settings_errors": errors}))
}
