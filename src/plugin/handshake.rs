//! The handshake that every new instance of a plugin goes through: `describe`, then `configure`.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    PluginCallError,
    host_channel::HostChannel,
    logger::PluginLogger,
    protocol::{
        PluginMethod,
        message::{ConfigureResult, PluginDescription},
        reply,
    },
    transport::{PluginCall, Transport},
};
use crate::{
    config::PluginEntry,
    model::{ByteSize, Period, WordSet},
    policy::Violation,
};

/// The least time that a plugin gets for each step of starting, which may take longer than a request should.
const MIN_START_TIMEOUT: Period = Period::from_secs(10);
/// How many schema errors in `settings` are reported.
const MAX_SCHEMA_ERRORS: usize = 5;

/// Everything that is needed to start an instance of a plugin. A pool keeps it to replace failed workers.
pub struct Handshake {
    pub entry: PluginEntry,
    pub logger: Arc<PluginLogger>,
    /// The size of the largest reply that is accepted.
    pub reply_limit: ByteSize,
    /// The params of `configure` as JSON. They contain the plugin's secrets.
    pub configure_params: SecretString,
}

/// What an instance answered during its handshake.
pub struct HandshakeResult {
    pub description: PluginDescription,
    /// The plugin's errors about invalid settings that it runs without. Its secrets are masked in them.
    pub settings_errors: Vec<String>,
}

impl Handshake {
    /// The deadline for loading a library, and for each call of the handshake.
    pub fn start_timeout(&self) -> Period {
        self.entry.timeout.max(MIN_START_TIMEOUT)
    }

    /// Sends only `describe`.
    pub async fn describe(&self, transport: &dyn Transport) -> Result<PluginDescription, Violation> {
        self.call(transport, PluginMethod::Describe, b"{}").await.map_err(|cause| {
            Violation::error(
                self.entry.library_or_command_key(),
                format!("`describe` failed: {cause}"),
                "fix the plugin",
            )
        })
    }

    /// Sends `describe`, checks the config entry against the description, and sends `configure`.
    pub async fn perform(&self, transport: &dyn Transport) -> Result<HandshakeResult, Violation> {
        let entry = &self.entry;
        let description = self.describe(transport).await?;

        check_offered("grant_types", &entry.grant_types, description.grant_types.as_ref())?;
        check_offered("token_formats", &entry.token_formats, description.token_formats.as_ref())?;
        let hooks = entry.hooks.iter().map(ToString::to_string).collect();
        check_offered("hooks", &hooks, description.hooks.as_ref())?;
        if let Some(schema) = &description.settings_schema {
            self.check_settings(schema)?;
        }

        let configured = self.configure(transport).await.map_err(|cause| {
            let remedy = "correct its `settings` or `secrets`";
            Violation::error("settings", format!("`configure` failed: {cause}"), remedy)
        })?;
        let errors = configured.settings_errors.iter().flatten();
        let settings_errors = errors.map(|error| self.logger.mask.apply(error)).collect();
        Ok(HandshakeResult { description, settings_errors })
    }

    async fn configure(&self, transport: &dyn Transport) -> Result<ConfigureResult, PluginCallError> {
        let params = self.configure_params.expose_secret().as_bytes();
        let result: Value = self.call(transport, PluginMethod::Configure, params).await?;
        // A result that is not an object, such as null, means success.
        if !result.is_object() {
            return Ok(ConfigureResult::default());
        }
        serde_json::from_value(result)
            .map_err(|_| PluginCallError::Broken("its `settings_errors` is not a list of strings".into()))
    }

    async fn call<T: DeserializeOwned>(
        &self,
        transport: &dyn Transport,
        method: PluginMethod,
        params: &[u8],
    ) -> Result<T, PluginCallError> {
        let call =
            PluginCall { method, params: params.to_vec(), host: HostChannel::log_only(self.logger.clone()) };
        let timeout = self.start_timeout();
        let Ok(reply) = tokio::time::timeout(timeout.duration(), transport.send(call)).await else {
            return Err(PluginCallError::Timeout(timeout));
        };
        reply::parse(&reply?, &self.logger.mask)
    }

    /// Validates the entry's `settings` against the plugin's `settings_schema`.
    fn check_settings(&self, schema: &Value) -> Result<(), Violation> {
        let validator = jsonschema::validator_for(schema).map_err(|cause| {
            let message = format!("its `settings_schema` is not a self-contained JSON Schema: {cause}");
            Violation::error(self.entry.library_or_command_key(), message, "fix the plugin")
        })?;
        let settings = Value::Object(self.entry.settings.clone());
        let errors = validator.iter_errors(&settings).take(MAX_SCHEMA_ERRORS);
        let errors: Vec<_> = errors.map(|error| (error.instance_path().to_string(), error)).collect();
        let Some((first_pointer, _)) = errors.first() else { return Ok(()) };

        let messages: Vec<_> = errors
            .iter()
            .map(|(pointer, error)| format!("settings{}: {error}", pointer.replace('/', ".")))
            .collect();
        let remedy = format!("correct them; `grantry plugin inspect {}` shows the schema", self.entry.name);
        let first_key = first_pointer.split('/').nth(1).unwrap_or_default();
        Err(Violation::error("settings", messages.join("; "), remedy).at_item(first_key))
    }
}

/// Checks that the plugin offers every name that the config lists under `field`.
fn check_offered(field: &'static str, listed: &WordSet, offered: Option<&WordSet>) -> Result<(), Violation> {
    let offered: Vec<_> = offered.into_iter().flat_map(|names| names.iter()).collect();
    let Some(missing) = listed.iter().find(|name| !offered.contains(name)) else { return Ok(()) };
    let message = format!("it does not offer {missing:?}; its `{field}` are {offered:?}");
    Err(Violation::error(field, message, "list only what the plugin describes").at_item(missing))
}
