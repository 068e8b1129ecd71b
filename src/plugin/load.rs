//! Turns the `plugins` of a config into configured instances.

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

/// The plugins in service, each with a digest of all that it was made from.
#[derive(Clone, Default)]
pub struct Plugins(Vec<([u8; 32], Arc<Plugin>)>);

pub struct PluginLoadContext<'a> {
    pub settings: &'a ServerSettings,
    pub issuer: &'a Issuer,
    pub vault: &'a Vault,
}

impl Plugins {
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Plugin>> {
        self.0.iter().map(|(_, plugin)| plugin)
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Plugin>> {
        self.iter().find(|plugin| plugin.name == name)
    }

    /// With those of `old` that the served revision still needs. A replica's files may drop a plugin before
    /// their turn comes, and it must not fail requests meanwhile.
    pub fn with_still_needed(mut self, old: &Self, needed: &PluginCapabilities) -> Self {
        let mut kept = old.0.clone();
        kept.retain(|(_, plugin)| {
            let lacks = |has: &dyn Fn(&Plugin) -> bool| has(plugin) && !self.iter().any(|own| has(own));
            needed.grant_types.iter().any(|name| lacks(&|one| one.grant_types.contains(name)))
                || needed.token_formats.iter().any(|name| lacks(&|one| one.token_formats.contains(name)))
                || needed.claims_hooks.keys().any(|name| lacks(&|one| one.has_claims_hook(name)))
        });
        self.0.append(&mut kept);
        self
    }

    /// The plugins of `entries` that could be started. An unchanged one keeps its instance.
    pub async fn reload(
        &self,
        entries: &[Located<PluginEntry>],
        context: &PluginLoadContext<'_>,
        inputs: &mut InputFiles,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let server_files = ServerFiles::find(entries, context.settings, inputs);
        let mut loaded = Vec::new();
        for entry in entries {
            match self.load(entry, context, &server_files, inputs).await {
                Ok((identity, plugin)) => {
                    for error in &plugin.settings_errors {
                        let finding = Violation::error("settings", error.clone(), "correct its `settings`");
                        diagnostics.push(to_diagnostic(entry, finding));
                    }
                    loaded.push((identity, plugin));
                }
                Err(finding) => diagnostics.push(to_diagnostic(entry, finding)),
            }
        }
        Self(loaded)
    }

    async fn load(
        &self,
        located: &Located<PluginEntry>,
        context: &PluginLoadContext<'_>,
        server_files: &ServerFiles,
        inputs: &mut InputFiles,
    ) -> Result<([u8; 32], Arc<Plugin>), Violation> {
        let (entry, folder) = (&located.value, located.location.folder());
        let program = find_program(located, context.settings, server_files, inputs).await?;
        let secrets = resolve_secrets(entry, context.vault, inputs)?;
        let secrets: BTreeMap<_, _> =
            secrets.iter().map(|(name, value)| (*name, value.expose_secret())).collect();
        let mask = SecretMask::new(secrets.values().copied());
        let configure =
            ConfigureParams { issuer: context.issuer.as_str(), settings: &entry.settings, secrets };
        let handshake = Arc::new(Handshake {
            configure_params: json!(configure).to_string().into(),
            ..handshake(entry, context.settings, mask)
        });
        let limit = handshake.reply_limit;
        let made_from = json!([program.digest(), configure, entry, limit, folder.to_string_lossy()]);
        let identity = sha256(made_from.to_string().as_bytes());
        if let Some(unchanged) = self.0.iter().find(|(known, _)| *known == identity) {
            return Ok(unchanged.clone());
        }
        if matches!(&program, PluginProgram::Command(command) if !command.has_all_files()) {
            let remedy = "give the plugin a folder of its own";
            tracing::warn!(
                plugin = entry.name,
                remedy,
                "too many files lie beside a plugin to keep them all"
            );
        }
        let (transport, started) = start(program, &handshake).await?;
        let (offers, version) = (&started.description.name, &started.description.version);
        let replaces = self.named(&entry.name).map(|old| &old.description.version);
        tracing::info!(plugin = entry.name, offers, version, replaces, "plugin started");
        Ok((identity, Arc::new(Plugin::new(handshake, transport, started, &located.location))))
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

/// Asks in a worker, and configures nothing: it needs neither secrets nor good settings.
pub async fn describe(
    located: &Located<PluginEntry>,
    settings: &ServerSettings,
) -> Result<PluginDescription, Box<Diagnostic>> {
    let asking = async {
        let mut inputs = InputFiles::default();
        let server_files = ServerFiles::find(slice::from_ref(located), settings, &inputs);
        let program = find_program(located, settings, &server_files, &mut inputs).await?;
        process::describe(&program, &handshake(&located.value, settings, SecretMask::default())).await
    };
    asking.await.map_err(|finding| Box::new(to_diagnostic(located, finding)))
}

fn to_diagnostic(
    Located { value, location: place }: &Located<PluginEntry>,
    finding: Violation,
) -> Diagnostic {
    place
        .diagnostic(Violation { message: format!("plugin {:?}: {}", value.name, finding.message), ..finding })
}

fn handshake(entry: &PluginEntry, settings: &ServerSettings, mask: SecretMask) -> Handshake {
    Handshake {
        entry: entry.clone(),
        logger: Arc::new(PluginLogger { name: entry.name.clone(), mask }),
        reply_limit: settings.limits.plugin_reply,
        configure_params: SecretString::default(),
    }
}

async fn find_program(
    Located { value: entry, location: place }: &Located<PluginEntry>,
    settings: &ServerSettings,
    server_files: &ServerFiles,
    inputs: &mut InputFiles,
) -> Result<PluginProgram, Violation> {
    let Some(name) = &entry.library else {
        let command = process::WorkerCommand::locate(entry, place.folder(), server_files, inputs).await?;
        return Ok(PluginProgram::Command(command));
    };
    let path = library::locate(name, place.folder(), &settings.plugin_path, inputs)?;
    Ok(PluginProgram::Library(Arc::new(LibraryFile::read(path, entry.sha256.as_deref()).await?)))
}

fn resolve_secrets<'e>(
    entry: &'e PluginEntry,
    vault: &Vault,
    inputs: &mut InputFiles,
) -> Result<BTreeMap<&'e str, SecretString>, Violation> {
    let secrets = entry.secrets.iter().map(|(name, secret)| match secret.resolve(inputs) {
        Ok(SecretValue::Text(text)) => Ok((name.as_str(), text)),
        // Plugins are not stored, so the secret is derived: the same on every replica and after a restart.
        Ok(SecretValue::Generate) => {
            let derived = vault.digest(Purpose::PluginSecret, format!("{}/{name}", entry.name).as_bytes());
            Ok((name.as_str(), URL_SAFE_NO_PAD.encode(derived.0).into()))
        }
        Ok(_) => {
            Err(Violation::error("secrets", "a hash cannot be passed on", "give the secret itself")
                .at_item(name))
        }
        Err(unresolved) => {
            Err(Violation::error("secrets", unresolved.message, unresolved.remedy).at_item(name))
        }
    });
    secrets.collect()
}
