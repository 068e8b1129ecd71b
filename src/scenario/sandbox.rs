//! An engine on a temporary database, in which every client and user has a known secret.

use std::{fs, io, sync::Arc};

use tempfile::TempDir;

use crate::{
    config::{ConfigTree, Diagnostic, ServerSettings},
    crypto::Vault,
    model::random,
    oauth::{Engine, Services},
    plugin::Plugins,
    reconcile::{CandidateConfig, FileObjects, LiveEngine, ReconcileError, RemovalPolicy},
    store::{DatabaseLocation, Store},
};

const DATABASE: &str = "grantry.db";

/// An engine for tests. Dropping it deletes its database.
pub struct Sandbox {
    pub engine: Arc<Engine>,
    folder: TempDir,
}

impl Sandbox {
    /// Applies `tree` to a new database. Every client secret and password is replaced by `secret`. A plugin
    /// gets its `test_secrets`, and its real secrets for the names that those lack.
    pub async fn build(
        tree: &mut ConfigTree,
        mut settings: ServerSettings,
        secret: &str,
    ) -> Result<Self, ReconcileError> {
        let issuer = settings.configured_issuer();
        let issuer = issuer.ok_or_else(|| ReconcileError::Config(tree.diagnostics.clone()))?;
        tree.use_throwaway_secrets(secret, random::secret);
        // These settings are secrets that no test needs, and that may exist only on the servers.
        settings.registration.initial_tokens.0.clear();
        settings.keys.supplied.clear();
        settings.metrics.token = None;

        let folder = TempDir::new().map_err(temp_database_error)?;
        let store = Store::open(&DatabaseLocation::Sqlite(folder.path().join(DATABASE))).await?;
        let services =
            Services { rate_limits: None, ..Services::new(store, Vault::ephemeral()?, Vec::new()) };
        let candidate = CandidateConfig::build_and_start_plugins(
            tree,
            settings,
            issuer,
            &services.vault,
            &Plugins::default(),
            &FileObjects::default(),
        )
        .await?;
        if tree.diagnostics.has_errors() {
            return Err(ReconcileError::Config(tree.diagnostics.clone()));
        }
        let setup = candidate.apply(tree, &services, RemovalPolicy::Allowed).await?;
        Ok(Self { engine: LiveEngine::from_store(services, setup, String::new()).await?.engine(), folder })
    }

    /// Returns the same engine on a copy of the database. Close this sandbox first, so that its file is
    /// complete.
    pub async fn copy(&self) -> Result<Self, ReconcileError> {
        let folder = TempDir::new().map_err(temp_database_error)?;
        fs::copy(self.folder.path().join(DATABASE), folder.path().join(DATABASE))
            .map_err(temp_database_error)?;
        // Closing usually checkpoints the write-ahead log, but does not guarantee it, so copy the log if it
        // remains.
        let log = format!("{DATABASE}-wal");
        match fs::copy(self.folder.path().join(&log), folder.path().join(&log)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                return Err(temp_database_error(cause).into());
            }
            _ => {}
        }
        let store = Store::open(&DatabaseLocation::Sqlite(folder.path().join(DATABASE))).await?;
        let Engine { services, setup, registry, keys, .. } = &*self.engine;
        let services = Services { store, ..services.clone() };
        Ok(Self {
            engine: Arc::new(Engine::new(services, setup.clone(), registry.clone(), keys.clone())),
            folder,
        })
    }

    pub async fn close_database(&self) {
        self.engine.services.store.close().await;
    }
}

fn temp_database_error(cause: io::Error) -> Diagnostic {
    Diagnostic::without_location(
        format!("cannot make a temporary database: {cause}"),
        "point TMPDIR elsewhere",
    )
}
