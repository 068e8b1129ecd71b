//! `grantry keys`: lists, rotates and revokes signing keys. Like the emergency stop, it writes only to the
//! database.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use serde_json::json;

use crate::{
    admin::signing_keys,
    cli::{
        CommandResult,
        arguments::{FormatArguments, StorageArguments},
        database::ConfiguredDatabase,
        output::{CliError, OutputFormat, print_json, print_line, print_stderr, tables},
    },
    config::ConfigTree,
    git::Bookmark,
    model::SigningAlgorithm,
    reconcile::supplied_keys,
    telemetry::Actor,
};

/// The subcommands of `grantry keys`.
#[derive(Subcommand)]
pub enum KeysCommand {
    /// List every signing key, with its state and the period in which it signs
    List(KeysArguments),
    /// Create and publish new keys, which start signing after server.keys.publish_ahead
    Rotate {
        /// Rotate only the key of this algorithm, such as RS256
        #[arg(long, value_parser = parse_algorithm)]
        algorithm: Option<SigningAlgorithm>,
        /// Sign with the new keys immediately; a verifier that caches the JWKS must then fetch it again
        #[arg(long)]
        now: bool,
        #[command(flatten)]
        common: KeysArguments,
    },
    /// Revoke a key and every token that it signed, immediately; another key takes over
    Revoke {
        /// The key's id, as `grantry keys list` shows it
        #[arg(allow_hyphen_values = true)]
        kid: String,
        #[command(flatten)]
        common: KeysArguments,
    },
}

/// The flags that all `grantry keys` commands share.
#[derive(Args, Clone)]
pub struct KeysArguments {
    #[command(flatten)]
    storage: StorageArguments,
    #[command(flatten)]
    pub report: FormatArguments,
}

fn parse_algorithm(name: &str) -> Result<SigningAlgorithm, serde_json::Error> {
    serde_json::from_value(name.into())
}

impl KeysCommand {
    pub fn common(&self) -> &KeysArguments {
        let (Self::List(common) | Self::Rotate { common, .. } | Self::Revoke { common, .. }) = self;
        common
    }

    pub async fn run(self) -> CommandResult {
        let KeysArguments { storage, report } = self.common().clone();
        // The tree is needed only to read `server.keys.supplied`. Those keys come from the config, and are listed
        // too.
        let mut tree = ConfigTree::load(&storage.load_options_at(Bookmark::Served)?);
        // A rotation needs a valid `server.keys`. A revocation is urgent, and must work with a broken config.
        let settings = if matches!(self, Self::Revoke { .. }) {
            storage.load_settings_leniently()
        } else {
            storage.load_server_settings()
        }?;
        let services = ConfiguredDatabase::open_existing_or_fail(&settings).await?;
        let actor = Actor::of_command();
        let supplied = supplied_keys(&mut tree, &settings);
        if supplied.len() < settings.keys.supplied.len() {
            print_stderr("warning: not every supplied key can be read here; `grantry check --full` says why");
        }

        match self {
            Self::List(_) => {}
            Self::Rotate { algorithm, now, .. } => {
                signing_keys::rotate(&services, &settings.keys, algorithm, now, &actor).await?
            }
            Self::Revoke { kid, .. } if supplied.iter().any(|key| key.kid == kid) => {
                return Err(CliError::Other(format!(
                    "the key {kid:?} is supplied; take it out of server.keys.supplied"
                )));
            }
            Self::Revoke { kid, .. } => {
                signing_keys::revoke(&services, &kid, &actor).await?;
                print_stderr(
                    "An API that verifies JWTs by itself accepts tokens signed with that key until it fetches the JWKS again.",
                );
            }
        }

        let rows = signing_keys::list(&services.store.signing_keys().await?, &supplied, services.clock.now());
        services.store.close().await;
        match report.format {
            OutputFormat::Json => print_json(&json!({"ok": true, "keys": rows}))?,
            OutputFormat::Text => print_line(tables::keys(&rows))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
