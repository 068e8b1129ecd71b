//! The engine in service, and how it stands to this process's files.

use std::sync::Arc;

use arc_swap::ArcSwap;
use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard};

use crate::{
    keys::{KeyError, KeySet},
    oauth::{Engine, Services, Setup},
    registry::Registry,
};

pub struct Live {
    engine: ArcSwap<Engine>,
    files: ArcSwap<FileStatus>,
    swapping: Mutex<()>,
}

/// The outcome of the last load of the files.
#[derive(Default)]
pub struct FileStatus {
    /// `None` while they are broken.
    pub revision: Option<String>,
    /// The keys whose new values await a restart.
    pub restart: Vec<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ConfigState {
    Ok,
    /// The files are good, but another process has applied others.
    Waiting,
    Error,
}

#[derive(Serialize)]
pub struct Status {
    pub revision: Option<String>,
    pub config: ConfigState,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub restart: Vec<&'static str>,
}

/// The sole right to swap the engine. Held from a commit to its swap, it keeps the new revision from
/// being served with the old plugins.
pub struct Swap<'a> {
    live: &'a Live,
    _exclusive: MutexGuard<'a, ()>,
}

impl Live {
    /// Serves what is stored.
    pub async fn of_stored(services: Services, setup: Setup) -> Result<Self, KeyError> {
        let live = Self::new(services, setup);
        live.begin_swap().await.finish(None).await?;
        Ok(live)
    }

    /// Serves nothing until the first swap.
    fn new(services: Services, setup: Setup) -> Self {
        let engine = Engine::new(services, setup, Registry::default(), KeySet::default());
        Self { engine: ArcSwap::from_pointee(engine), files: ArcSwap::default(), swapping: Mutex::default() }
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.load_full()
    }

    pub fn status(&self) -> Status {
        let files = self.files.load();
        let revision = self.engine.load().registry.revision.as_ref().map(|revision| revision.hash.clone());
        let config = match &files.revision {
            None => ConfigState::Error,
            own if *own == revision => ConfigState::Ok,
            Some(_) => ConfigState::Waiting,
        };
        Status { revision, config, restart: files.restart.clone() }
    }

    pub(super) fn set_files(&self, status: FileStatus) {
        self.files.store(Arc::new(status));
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
        let keys = old.keys.updated(&changes.signing_keys, &old.services.vault)?;
        let setup = setup.unwrap_or_else(|| old.setup.clone());
        self.live.engine.store(Arc::new(Engine::new(
            old.services.clone(),
            setup,
            old.registry.updated(changes),
            keys,
        )));
        Ok(())
    }
}
