//! The engine in service, and how it stands to this process's files.

use std::sync::Arc;

use arc_swap::ArcSwap;
use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard};

use super::presence::Presence;
use crate::{
    keys::{KeyError, KeySet},
    model::ConfigState,
    oauth::{Engine, Services, Setup},
    registry::Registry,
};

pub struct Live {
    engine: ArcSwap<Engine>,
    pub presence: Presence,
    swapping: Mutex<()>,
}

#[derive(Serialize)]
pub struct Status {
    pub revision: Option<String>,
    pub config: ConfigState,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub restart: Vec<String>,
}

/// The sole right to swap the engine. Held from a commit to its swap, it keeps the new revision from
/// being served with the old plugins.
pub struct Swap<'a> {
    live: &'a Live,
    _exclusive: MutexGuard<'a, ()>,
}

impl Live {
    /// Serves what is stored. `name` is this process's, for the other replicas.
    pub async fn of_stored(services: Services, setup: Setup, name: String) -> Result<Self, KeyError> {
        let presence = Presence::new(name, services.clock.now());
        let engine = Engine::new(services, setup, Registry::default(), KeySet::default());
        let live = Self { engine: ArcSwap::from_pointee(engine), presence, swapping: Mutex::default() };
        live.begin_swap().await.finish(None).await?;
        Ok(live)
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.load_full()
    }

    pub fn status(&self) -> Status {
        let report = self.presence.report();
        let revision = self.engine.load().registry.revision.as_ref().map(|revision| revision.hash.clone());
        Status { config: report.config_state(revision.as_deref()), revision, restart: report.restart }
    }

    pub async fn begin_swap(&self) -> Swap<'_> {
        Swap { live: self, _exclusive: self.swapping.lock().await }
    }

    /// Takes in what other processes wrote.
    pub async fn catch_up(&self) -> Result<(), KeyError> {
        let engine = self.engine();
        if engine.services.store.generation().await? != engine.registry.generation {
            self.begin_swap().await.finish(None).await?;
        }
        Ok(())
    }
}

impl Swap<'_> {
    /// Serves what the database holds now, with a new setup if one is given.
    pub async fn finish(&self, setup: Option<Setup>) -> Result<(), KeyError> {
        let old = self.live.engine();
        let changes = old.services.store.changes_since(old.registry.generation).await?;
        let setup = match (setup, &changes.revision) {
            (Some(new), Some(served)) => {
                Setup { plugins: new.plugins.backed_by(&old.setup.plugins, &served.plugins), ..new }
            }
            (new, _) => new.unwrap_or_else(|| old.setup.clone()),
        };
        let keys = old.keys.updated(&changes.signing_keys, &setup.supplied_keys, &old.services.vault)?;
        self.live.engine.store(Arc::new(Engine::new(
            old.services.clone(),
            setup,
            old.registry.updated(changes),
            keys,
        )));
        Ok(())
    }
}
