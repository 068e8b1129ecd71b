//! `keys`. As the emergency stop does, it writes to the database alone.

use std::process::ExitCode;

use clap::{Args, Subcommand};
use serde_json::json;

use super::{
    Outcome,
    arguments::{Report, Storage},
    database::Database,
    listing,
    output::{Failure, Format, say, say_json, warn},
};
use crate::{admin::keys, config::Tree, model::Algorithm, reconcile::supplied_keys, telemetry::Actor};

#[derive(Subcommand)]
pub enum Command {
    /// Show each key, and when it signs
    List(Common),
    /// Publish new keys, which sign after server.keys.publish_ahead
    Rotate {
        /// Only the key of this algorithm
        #[arg(long, value_parser = parse_algorithm)]
        algorithm: Option<Algorithm>,
        /// Sign with them at once; a verifier that caches the JWKS must then fetch it again
        #[arg(long)]
        now: bool,
        #[command(flatten)]
        common: Common,
    },
    /// Withdraw a key at once, with every token that it signed; another takes over
    Revoke {
        /// As `keys list` shows it
        #[arg(allow_hyphen_values = true)]
        kid: String,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(Args, Clone)]
pub struct Common {
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    pub report: Report,
}

fn parse_algorithm(name: &str) -> Result<Algorithm, serde_json::Error> {
    serde_json::from_value(name.into())
}

impl Command {
    pub fn common(&self) -> &Common {
        let (Self::List(common) | Self::Rotate { common, .. } | Self::Revoke { common, .. }) = self;
        common
    }

    pub async fn run(self) -> Outcome {
        let Common { storage, report } = self.common().clone();
        let mut tree = Tree::load(&storage.clone().request());
        // A rotation needs `server.keys`, and a revocation must not wait for a typo to be mended.
        let settings =
            if matches!(self, Self::Revoke { .. }) { storage.location() } else { storage.settings() }?;
        let (services, by) = (Database::stored(&settings).await?, Actor::of_command());
        let supplied = supplied_keys(&mut tree, &settings);
        if supplied.len() < settings.keys.supplied.len() {
            warn("warning: not every supplied key can be read here; `grantry check --full` says why");
        }
        match self {
            Self::List(_) => {}
            Self::Rotate { algorithm, now, .. } => {
                keys::rotate(&services, &settings.keys, algorithm, now, &by).await?
            }
            Self::Revoke { kid, .. } if supplied.iter().any(|key| key.kid == kid) => {
                return Err(Failure::Other(format!(
                    "the key {kid:?} is supplied; take it out of server.keys.supplied"
                )));
            }
            Self::Revoke { kid, .. } => {
                keys::revoke(&services, &kid, &by).await?;
                warn(
                    "An API that verifies JWTs by itself accepts that key's until it fetches the JWKS again.",
                );
            }
        }
        let rows = keys::list(&services.store.signing_keys().await?, &supplied, services.clock.now());
        services.store.close().await;
        match report.format {
            Format::Json => say_json(&json!({"ok": true, "keys": rows}))?,
            Format::Text => say(listing::of_keys(&rows))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
