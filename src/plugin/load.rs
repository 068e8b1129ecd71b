//! Turns the `plugins` of a config into running plugins, and keeps the instances whose inputs have not
//! changed.

use std::{collections::BTreeMap, slice, sync::Arc};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::{
    Plugin,
    files::ServerFiles,
    handshake::{Handshake, HandshakeResult},
    logger::PluginLogger,
    mask::SecretMask,
    protocol::message::{ConfigureParams, PluginDescription},
    transport::{
        Transport,
        library::{self, InProcessLibrary, LibraryFile},
        process::{self, PluginProgram, WorkerPool},
    },
};
use crate::{
    config::{Diagnostic, Diagnostics, InputFiles, Located, PluginEntry, SecretValue, ServerSettings},
    crypto::{Purpose, Vault, sha256},
    model::{Issuer, PluginCapabilities},
    policy::Violation,
};

/// The running plugins.
#[derive(Clone, Default)]
pub struct Plugins(Vec<LoadedPlugin>);

#[derive(Clone)]
struct LoadedPlugin {
    /// A digest of everything that the instance was made from: its code, entry, secrets, issuer, reply limit and
    /// folder. A reload keeps the instance if this is unchanged.
    fingerprint: [u8; 32],
    plugin: Arc<Plugin>,
}

/// What loading a plugin needs from the rest of the server.
pub struct PluginLoadContext<'a> {
    pub settings: &'a ServerSettings,
    pub issuer: &'a Issuer,
    pub vault: &'a Vault,
}

impl Plugins {
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Plugin>> {
        self.0.iter().map(|loaded| &loaded.plugin)
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Plugin>> {
        self.iter().find(|plugin| plugin.name == name)
    }

    /// Adds the plugins of `old` that the served revision still needs.
    ///
    /// A replica's files may drop a plugin before the replicas have agreed to apply those files. Until then the
    /// replica must go on answering the requests that need the plugin.
    pub fn with_still_needed(mut self, old: &Self, needed: &PluginCapabilities) -> Self {
        let mut kept = old.0.clone();
        kept.retain(|loaded| self.lacks_capability_of(&loaded.plugin, needed));
        self.0.append(&mut kept);
        self
    }

    /// Whether `old` provides a needed grant type, format or hook that none of these plugins provides.
    fn lacks_capability_of(&self, old: &Plugin, needed: &PluginCapabilities) -> bool {
        let only_old =
            |provides: &dyn Fn(&Plugin) -> bool| provides(old) && !self.iter().any(|new| provides(new));
        needed.grant_types.iter().any(|name| only_old(&|plugin| plugin.grant_types.contains(name)))
            || needed.token_formats.iter().any(|name| only_old(&|plugin| plugin.token_formats.contains(name)))
            || needed.claims_hooks.keys().any(|name| only_old(&|plugin| plugin.is_claims_hook_named(name)))
    }

    /// Starts the plugins of `entries`, reusing the instance of each unchanged plugin. A plugin that cannot be
    /// started is left out, and reported in `diagnostics`.
    pub async fn reload(
        &self,
        entries: &[Located<PluginEntry>],
        context: &PluginLoadContext<'_>,
        inputs: &mut InputFiles,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let server_files = ServerFiles::find(entries, context.settings, inputs);
        let mut plugins = Vec::new();
        for entry in entries {
            match self.start_or_reuse(entry, context, &server_files, inputs).await {
                Ok(loaded) => {
                    for error in &loaded.plugin.settings_errors {
                        let violation = Violation::error("settings", error.clone(), "correct its `settings`");
                        diagnostics.push(to_diagnostic(entry, violation));
                    }
                    plugins.push(loaded);
                }
                Err(violation) => diagnostics.push(to_diagnostic(entry, violation)),
            }
        }
        Self(plugins)
    }

    async fn start_or_reuse(
        &self,
        located: &Located<PluginEntry>,
        context: &PluginLoadContext<'_>,
        server_files: &ServerFiles,
        inputs: &mut InputFiles,
    ) -> Result<LoadedPlugin, Violation> {
        let entry = &located.value;
        let program = read_program(located, context.settings, server_files, inputs).await?;
        let secrets = resolve_secrets(entry, context.vault, inputs)?;
        let secrets: BTreeMap<_, _> =
            secrets.iter().map(|(name, value)| (*name, value.expose_secret())).collect();
        let mask = SecretMask::new(secrets.values().copied());
        let configure =
            ConfigureParams { issuer: context.issuer.as_str(), settings: &entry.settings, secrets };
        let handshake = Arc::new(Handshake {
            configure_params: json!(configure).to_string().into(),
            ..handshake_for_describe(entry, context.settings, mask)
        });

        let folder = located.location.folder().to_string_lossy();
        let made_from = json!([program.digest(), configure, entry, handshake.reply_limit, folder]);
        let fingerprint = sha256(made_from.to_string().as_bytes());
        if let Some(unchanged) = self.0.iter().find(|loaded| loaded.fingerprint == fingerprint) {
            return Ok(unchanged.clone());
        }

        if matches!(&program, PluginProgram::Command(command) if !command.is_snapshot_complete()) {
            let remedy = "give the plugin a folder of its own";
            tracing::warn!(
                plugin = entry.name,
                remedy,
                "a plugin's folder has too many files to snapshot them all"
            );
        }
        let (transport, started) = start(program, &handshake).await?;

        let offers = &started.description.name;
        let version = &started.description.version;
        let replaces = self.named(&entry.name).map(|old| &old.description.version);
        tracing::info!(plugin = entry.name, offers, version, replaces, "plugin started");
        let plugin = Plugin::new(handshake, transport, started, &located.location);
        Ok(LoadedPlugin { fingerprint, plugin: Arc::new(plugin) })
    }
}

/// Starts the plugin on the transport that its entry selects, and performs the handshake.
async fn start(
    program: PluginProgram,
    handshake: &Arc<Handshake>,
) -> Result<(Box<dyn Transport>, HandshakeResult), Violation> {
    match program {
        PluginProgram::Library(file) if !handshake.entry.runs_in_workers() => {
            let library = InProcessLibrary::create(file, handshake).await?;
            let started = handshake.perform(&library).await?;
            Ok((Box::new(library), started))
        }
        program => {
            let (pool, started) = WorkerPool::start(program, handshake.clone()).await?;
            Ok((Box::new(pool), started))
        }
    }
}

/// Gets a plugin's description from a temporary worker. It does not send `configure`, so it needs neither
/// secrets nor valid settings.
pub async fn describe(
    located: &Located<PluginEntry>,
    settings: &ServerSettings,
) -> Result<PluginDescription, Box<Diagnostic>> {
    let describing = async {
        let mut inputs = InputFiles::default();
        let server_files = ServerFiles::find(slice::from_ref(located), settings, &inputs);
        let program = read_program(located, settings, &server_files, &mut inputs).await?;
        process::describe(&program, &handshake_for_describe(&located.value, settings, SecretMask::default()))
            .await
    };
    describing.await.map_err(|violation| Box::new(to_diagnostic(located, violation)))
}

/// Locates a violation at the plugin's entry, and prefixes its message with the plugin's name.
fn to_diagnostic(Located { value, location }: &Located<PluginEntry>, violation: Violation) -> Diagnostic {
    location.diagnostic(Violation {
        message: format!("plugin {:?}: {}", value.name, violation.message),
        ..violation
    })
}

/// A handshake without the params of `configure`, which is enough for `describe`.
fn handshake_for_describe(entry: &PluginEntry, settings: &ServerSettings, mask: SecretMask) -> Handshake {
    Handshake {
        entry: entry.clone(),
        logger: Arc::new(PluginLogger { name: entry.name.clone(), mask }),
        reply_limit: settings.limits.plugin_reply,
        configure_params: SecretString::default(),
    }
}

/// Finds and reads the code that the entry's `library` or `command` refers to.
async fn read_program(
    Located { value: entry, location }: &Located<PluginEntry>,
    settings: &ServerSettings,
    server_files: &ServerFiles,
    inputs: &mut InputFiles,
) -> Result<PluginProgram, Violation> {
    let Some(name) = &entry.library else {
        let command =
            process::WorkerCommand::snapshot(entry, location.folder(), server_files, inputs).await?;
        return Ok(PluginProgram::Command(command));
    };
    let path = library::locate(name, location.folder(), &settings.plugin_path, inputs)?;
    Ok(PluginProgram::Library(Arc::new(LibraryFile::read(path, entry.sha256.as_deref()).await?)))
}

fn resolve_secrets<'e>(
    entry: &'e PluginEntry,
    vault: &Vault,
    inputs: &mut InputFiles,
) -> Result<BTreeMap<&'e str, SecretString>, Violation> {
    let secrets = entry.secrets.iter().map(|(name, secret)| match secret.resolve(inputs) {
        Ok(SecretValue::Text(text)) => Ok((name.as_str(), text)),
        // Plugins are not stored in the database, so a generated secret is derived from the data key. That
        // makes it the same on every replica and after a restart.
        Ok(SecretValue::Generate) => {
            let derived = vault.digest(Purpose::PluginSecret, format!("{}/{name}", entry.name).as_bytes());
            Ok((name.as_str(), URL_SAFE_NO_PAD.encode(derived.0).into()))
        }
        Ok(_) => Err(Violation::error(
            "secrets",
            "a plugin cannot be given a hashed secret",
            "give the secret itself",
        )
        .at_item(name)),
        Err(unresolved) => {
            Err(Violation::error("secrets", unresolved.message, unresolved.remedy).at_item(name))
        }
    });
    secrets.collect()
}
