//! `describe` and `configure`, which every instance gets before it serves.

use std::{ffi::CStr, sync::Arc};

use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    PluginCallError,
    host::{HostChannel, PluginLogger},
    protocol::{
        message::{ConfigureResult, PluginDescription},
        reply,
    },
};
use crate::{
    config::PluginEntry,
    model::{ByteSize, Period, WordSet},
    policy::Violation,
};

/// Starting may take longer than a request should.
const MIN_START_TIMEOUT: Period = Period::from_secs(10);

/// One instance of a plugin, wherever it runs.
#[async_trait]
pub trait Callee: Send {
    async fn exchange(
        &mut self,
        method: &'static CStr,
        params: Vec<u8>,
        line: HostChannel,
    ) -> Result<Vec<u8>, PluginCallError>;
}

pub struct Handshake {
    pub entry: PluginEntry,
    pub logger: Arc<PluginLogger>,
    pub reply_limit: ByteSize,
    /// The params of `configure`.
    pub configure_params: SecretString,
}

/// What an instance answered when it started.
pub struct HandshakeResult {
    pub description: PluginDescription,
    /// About the settings that it has left out, with secrets masked.
    pub settings_errors: Vec<String>,
}

impl Handshake {
    pub fn start_timeout(&self) -> Period {
        self.entry.timeout.max(MIN_START_TIMEOUT)
    }

    pub async fn describe(&self, callee: &mut dyn Callee) -> Result<PluginDescription, Violation> {
        self.call(callee, c"describe", b"{}").await.map_err(|cause| {
            Violation::error(self.entry.code_key(), format!("`describe` failed: {cause}"), "mend the plugin")
        })
    }

    pub async fn perform(&self, callee: &mut dyn Callee) -> Result<HandshakeResult, Violation> {
        let (description, entry) = (self.describe(callee).await?, &self.entry);
        check_offered("grant_types", &entry.grant_types, description.grant_types.as_ref())?;
        check_offered("token_formats", &entry.token_formats, description.token_formats.as_ref())?;
        let hooks = entry.hooks.iter().map(ToString::to_string).collect();
        check_offered("hooks", &hooks, description.hooks.as_ref())?;
        if let Some(schema) = &description.settings_schema {
            self.check_settings(schema)?;
        }
        let configured = self.configure(callee).await.map_err(|cause| {
            let remedy = "correct its `settings` or `secrets`";
            Violation::error("settings", format!("`configure` failed: {cause}"), remedy)
        })?;
        let errors = configured.settings_errors.iter().flatten();
        let settings_errors = errors.map(|error| self.logger.mask.apply(error)).collect();
        Ok(HandshakeResult { description, settings_errors })
    }

    async fn configure(&self, callee: &mut dyn Callee) -> Result<ConfigureResult, PluginCallError> {
        let params = self.configure_params.expose_secret().as_bytes();
        let result: Value = self.call(callee, c"configure", params).await?;
        // Any other result, such as null, is a plain success.
        if !result.is_object() {
            return Ok(ConfigureResult::default());
        }
        serde_json::from_value(result)
            .map_err(|_| PluginCallError::Broken("its `settings_errors` is not a list of strings".into()))
    }

    async fn call<T: DeserializeOwned>(
        &self,
        callee: &mut dyn Callee,
        method: &'static CStr,
        params: &[u8],
    ) -> Result<T, PluginCallError> {
        let exchange = callee.exchange(method, params.to_vec(), HostChannel::log_only(self.logger.clone()));
        let reply = tokio::time::timeout(self.start_timeout().duration(), exchange).await;
        reply::parse(&reply.map_err(|_| PluginCallError::Timeout(self.start_timeout()))??, &self.logger.mask)
    }

    fn check_settings(&self, schema: &Value) -> Result<(), Violation> {
        const MOST_SHOWN: usize = 5;
        let validator = jsonschema::validator_for(schema).map_err(|cause| {
            let message = format!("its `settings_schema` is no JSON Schema that stands alone: {cause}");
            Violation::error(self.entry.code_key(), message, "mend the plugin")
        })?;
        let settings = Value::Object(self.entry.settings.clone());
        let errors = validator.iter_errors(&settings).take(MOST_SHOWN);
        let faults: Vec<_> = errors.map(|error| (error.instance_path().to_string(), error)).collect();
        let Some((first, _)) = faults.first() else { return Ok(()) };
        let told = faults.iter().map(|(path, error)| format!("settings{}: {error}", path.replace('/', ".")));
        let remedy = format!("correct them; `grantry plugin inspect {}` shows the schema", self.entry.name);
        let finding = Violation::error("settings", told.collect::<Vec<_>>().join("; "), remedy);
        Err(finding.at_item(first.split('/').nth(1).unwrap_or_default()))
    }
}

fn check_offered(field: &'static str, listed: &WordSet, offered: Option<&WordSet>) -> Result<(), Violation> {
    let offered: Vec<_> = offered.into_iter().flat_map(|names| names.iter()).collect();
    let Some(missing) = listed.iter().find(|name| !offered.contains(name)) else { return Ok(()) };
    let message = format!("it does not offer {missing:?}; its `{field}` are {offered:?}");
    Err(Violation::error(field, message, "list only what the plugin describes").at_item(missing))
}
