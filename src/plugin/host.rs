use serde::Deserialize;
use serde_json::{Value, json};

use super::message::RpcError;

/// The services that a plugin may call while it handles a message, on the thread that was called.
pub trait Host: Send + Sync {
    fn call(&self, plugin: &str, method: &str, params: &[u8]) -> Result<Value, RpcError>;
}

/// Offers `log`, and names the request that the plugin is handling, if any.
#[derive(Default)]
pub struct LogHost {
    pub request_id: Option<String>,
}

#[derive(Deserialize)]
struct Log {
    level: String,
    message: String,
}

impl Host for LogHost {
    fn call(&self, plugin: &str, method: &str, params: &[u8]) -> Result<Value, RpcError> {
        if method != "log" {
            return Err(RpcError {
                code: RpcError::METHOD_NOT_FOUND,
                message: format!("no host service {method:?}"),
            });
        }
        let Log { level, message } = serde_json::from_slice(params)
            .map_err(|cause| RpcError { code: RpcError::INVALID_PARAMS, message: cause.to_string() })?;
        // As a field, the text is escaped and cannot forge a line.
        let (text, request_id) = (message.as_str(), self.request_id.as_deref());
        match level.to_ascii_lowercase().as_str() {
            "error" => tracing::error!(plugin, request_id, text, "plugin log"),
            "warn" | "warning" => tracing::warn!(plugin, request_id, text, "plugin log"),
            "debug" => tracing::debug!(plugin, request_id, text, "plugin log"),
            "trace" => tracing::trace!(plugin, request_id, text, "plugin log"),
            _ => tracing::info!(plugin, request_id, text, "plugin log"),
        }
        Ok(json!({}))
    }
}
