//! Writes a plugin's log messages to the server's log.

use super::{mask::SecretMask, protocol::service::LogParams};

/// Logs text from one plugin, under the plugin's name and with its secrets masked.
pub struct PluginLogger {
    pub name: String,
    pub mask: SecretMask,
}

impl PluginLogger {
    /// Handles the host service `log`. An unknown level counts as `info`.
    pub fn log(&self, LogParams { level, message }: &LogParams, request_id: Option<&str>) {
        let plugin = &self.name;
        // The text goes in a field, where it is escaped and cannot forge a log line.
        let text = self.mask.apply(message);
        match level.to_ascii_lowercase().as_str() {
            "error" => tracing::error!(plugin, request_id, text, "plugin log"),
            "warn" | "warning" => tracing::warn!(plugin, request_id, text, "plugin log"),
            "debug" => tracing::debug!(plugin, request_id, text, "plugin log"),
            "trace" => tracing::trace!(plugin, request_id, text, "plugin log"),
            _ => tracing::info!(plugin, request_id, text, "plugin log"),
        }
    }
}
