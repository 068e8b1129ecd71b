//! Turns the `plugins` of a config into configured instances.

use std::{collections::BTreeMap, sync::Arc};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use secrecy::{ExposeSecret, SecretString};
use serde::de::IgnoredAny;
use serde_json::json;

use super::{
    LogHost, Plugin,
    library::{self, Build},
    message::{Configure, Description},
};
use crate::{
    config::{Diagnostics, Inputs, Isolation, Located, PluginEntry, Resolved, ServerSettings},
    keys::{Purpose, Vault, sha256},
    model::{Issuer, Period, Words},
    policy::Finding,
};

/// Starting may take longer than a request should.
const LEAST_START_TIME: Period = Period::from_secs(10);

/// The plugins in service, each with a digest of all that it was made from.
#[derive(Clone, Default)]
pub struct Plugins(Vec<([u8; 32], Arc<Plugin>)>);

pub struct LoadContext<'a> {
    pub settings: &'a ServerSettings,
    pub issuer: &'a Issuer,
    pub vault: &'a Vault,
}

impl Plugins {
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Plugin>> {
        self.0.iter().map(|(_, plugin)| plugin)
    }

    /// The plugins of `entries` that could be started. An unchanged one keeps its instance.
    pub async fn reload(
        &self,
        entries: &[Located<PluginEntry>],
        context: &LoadContext<'_>,
        inputs: &mut Inputs,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let mut loaded = Vec::new();
        for entry in entries {
            match self.load(entry, context, inputs).await {
                Ok(plugin) => loaded.push(plugin),
                Err(finding) => {
                    let message = format!("plugin {:?}: {}", entry.value.name, finding.message);
                    diagnostics.push(entry.place.report(Finding { message, ..finding }));
                }
            }
        }
        Self(loaded)
    }

    async fn load(
        &self,
        Located { value: entry, place }: &Located<PluginEntry>,
        context: &LoadContext<'_>,
        inputs: &mut Inputs,
    ) -> Result<([u8; 32], Arc<Plugin>), Finding> {
        let path = library::locate(&entry.library, place.folder(), &context.settings.plugin_path, inputs)?;
        let secrets = resolve_secrets(entry, context.vault, inputs)?;
        let pinned = entry.sha256.clone();
        let build = off_reactor(entry, move || Build::read(path, pinned.as_deref())).await?;
        let configure = Configure {
            issuer: context.issuer.as_str(),
            settings: &entry.settings,
            secrets: secrets.iter().map(|(name, value)| (*name, value.expose_secret())).collect(),
        };
        let reply_limit = context.settings.limits.plugin_reply;
        let duties = (&entry.name, &entry.grant_types, &entry.token_formats);
        let bounds = (entry.timeout, entry.workers, reply_limit);
        let identity = sha256(json!([build.digest, configure, duties, bounds]).to_string().as_bytes());
        if let Some(unchanged) = self.0.iter().find(|(known, _)| *known == identity) {
            return Ok(unchanged.clone());
        }
        let instance = match entry.isolation {
            Isolation::InProcess => off_reactor(entry, move || Ok(build.load()?.create())).await?,
        };
        let plugin = Arc::new(Plugin::new(entry, instance, reply_limit));
        start(&plugin, entry, &configure).await?;
        Ok((identity, plugin))
    }
}

fn start_time(entry: &PluginEntry) -> Period {
    entry.timeout.max(LEAST_START_TIME)
}

async fn off_reactor<T: Send + 'static>(
    entry: &PluginEntry,
    work: impl FnOnce() -> Result<T, Finding> + Send + 'static,
) -> Result<T, Finding> {
    match tokio::time::timeout(start_time(entry).duration(), tokio::task::spawn_blocking(work)).await {
        Ok(Ok(outcome)) => outcome,
        _ => Err(Finding::error(
            "library",
            format!("it did not load within {}", start_time(entry)),
            "mend the plugin",
        )),
    }
}

fn resolve_secrets<'e>(
    entry: &'e PluginEntry,
    vault: &Vault,
    inputs: &mut Inputs,
) -> Result<BTreeMap<&'e str, SecretString>, Finding> {
    let secrets = entry.secrets.iter().map(|(name, secret)| match secret.resolve(inputs) {
        Ok(Resolved::Text(text)) => Ok((name.as_str(), text)),
        // Plugins are not stored, so the secret is derived: the same on every replica and after a restart.
        Ok(Resolved::Generate) => {
            let derived = vault.digest(Purpose::PluginSecret, format!("{}/{name}", entry.name).as_bytes());
            Ok((name.as_str(), URL_SAFE_NO_PAD.encode(derived.0).into()))
        }
        Ok(_) => {
            Err(Finding::error("secrets", "a hash cannot be passed on", "give the secret itself").at(name))
        }
        Err(unresolved) => Err(Finding::error("secrets", unresolved.message, unresolved.remedy).at(name)),
    });
    secrets.collect()
}

async fn start(plugin: &Arc<Plugin>, entry: &PluginEntry, configure: &Configure<'_>) -> Result<(), Finding> {
    let description: Description =
        plugin.call_within(start_time(entry), LogHost::default(), c"describe", &json!({})).await.map_err(
            |cause| Finding::error("library", format!("`describe` failed: {cause}"), "mend the plugin"),
        )?;
    check_offered("grant_types", &entry.grant_types, &description.grant_types.unwrap_or_default())?;
    check_offered("token_formats", &entry.token_formats, &description.token_formats.unwrap_or_default())?;
    let configured =
        plugin.call_within::<IgnoredAny>(start_time(entry), LogHost::default(), c"configure", configure);
    configured.await.map_err(|cause| {
        // The plugin's own words may repeat what it was given.
        let cause = configure
            .secrets
            .values()
            .fold(cause.to_string(), |text, secret| text.replace(secret, "********"));
        Finding::error(
            "settings",
            format!("`configure` failed: {cause}"),
            "correct its `settings` or `secrets`",
        )
    })?;
    tracing::info!(
        plugin = entry.name,
        library = description.name,
        version = description.version,
        "plugin started"
    );
    Ok(())
}

fn check_offered(field: &'static str, listed: &Words, offered: &Words) -> Result<(), Finding> {
    let Some(missing) = listed.difference(offered).next() else { return Ok(()) };
    let offered = Vec::from_iter(offered.iter());
    let message = format!("it does not offer {missing:?}; its `{field}` are {offered:?}");
    Err(Finding::error(field, message, "list only what the plugin describes").at(missing))
}
