//! The engine in service, and how it stands to this process's files.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use arc_swap::{ArcSwap, ArcSwapOption};
use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard};

use super::replicas::heartbeat::Heartbeat;
use crate::{
    keyring::{BackendError, KeySet},
    model::{ConfigState, Revision},
    oauth::{Engine, Services, Setup},
    registry::Registry,
    telemetry::METRICS,
};

pub struct LiveEngine {
    engine: ArcSwap<Engine>,
    pub heartbeat: Heartbeat,
    write_lock: Mutex<()>,
    swap_lock: Mutex<()>,
    staged: ArcSwapOption<(Revision, Setup)>,
    /// What was announced for a commit that may have landed, until a reload swaps.
    retained: ArcSwapOption<(Revision, Setup)>,
    /// The database has lost commits, and no reload has begun since.
    was_rewound: AtomicBool,
}

#[derive(Serialize)]
pub struct ConfigStatus {
    pub revision: Option<String>,
    pub config: ConfigState,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub restart: Vec<String>,
}

pub(super) struct StagedSetupGuard<'a>(&'a LiveEngine);

impl LiveEngine {
    /// Serves what is stored. `name` is this process's, for the other replicas.
    pub async fn from_store(services: Services, setup: Setup, name: String) -> Result<Self, BackendError> {
        let presence = Heartbeat::new(name, services.clock.now());
        let engine = Engine::new(services, setup, Registry::default(), KeySet::default());
        let live = Self {
            engine: ArcSwap::from_pointee(engine),
            heartbeat: presence,
            write_lock: Mutex::default(),
            swap_lock: Mutex::default(),
            staged: ArcSwapOption::empty(),
            retained: ArcSwapOption::empty(),
            was_rewound: AtomicBool::new(false),
        };
        live.swap(None).await?;
        Ok(live)
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.load_full()
    }

    pub fn status(&self) -> ConfigStatus {
        let report = self.heartbeat.report();
        let revision = self.engine.load().registry.revision.as_ref().map(|revision| revision.hash.clone());
        ConfigStatus { config: report.config_state(revision.as_deref()), revision, restart: report.restart }
    }

    /// So that this process's writes to the registry do not undo each other's plans. A swap must not wait for
    /// it, since a write may hang for minutes.
    pub async fn lock_writes(&self) -> MutexGuard<'_, ()> {
        self.write_lock.lock().await
    }

    /// Until the result is dropped, whoever swaps this revision in takes `setup` with it. That keeps it from being
    /// served with the old plugins between its commit and the reload's own swap.
    pub(super) fn stage_setup(&self, revision: &Revision, setup: &Setup) -> StagedSetupGuard<'_> {
        self.staged.store(Some(Arc::new((revision.clone(), setup.clone()))));
        StagedSetupGuard(self)
    }

    pub(super) fn retain_staged_setup(&self) {
        self.retained.store(self.staged.load_full());
    }

    /// Takes in what has been written, by any process.
    pub async fn catch_up(&self) -> Result<(), BackendError> {
        let engine = self.engine();
        let head = engine.services.store.head().await?;
        if head.generation != engine.registry.generation {
            self.swap(None).await?;
        }
        self.restore_pairwise_key(head.pairwise_key.as_deref()).await
    }

    /// Stores the key of pairwise subjects again if the database has lost it, since applications know their users
    /// by it. If another process has stored a new one first, this process changes to that one.
    async fn restore_pairwise_key(&self, stored: Option<&str>) -> Result<(), BackendError> {
        let engine = self.engine();
        let Some(in_use) = engine.services.pairwise_key.get() else { return Ok(()) };
        if stored == Some(in_use.sealed()) {
            return Ok(());
        }
        if engine.services.store.establish_pairwise_key(in_use.sealed().into()).await? == in_use.sealed() {
            return Ok(());
        }
        tracing::error!("the database holds another key of pairwise subjects, so those subjects change");
        let _in_order = self.swap_lock.lock().await;
        let old = self.engine();
        let services = Services { pairwise_key: Arc::default(), ..old.services.clone() };
        let new = Engine::new(services, old.setup.clone(), old.registry.clone(), old.keys.clone());
        self.engine.store(Arc::new(new));
        Ok(())
    }

    /// Whether the database has lost commits since the last call. The files may then need applying again.
    pub(super) fn take_rewind_flag(&self) -> bool {
        self.was_rewound.swap(false, Ordering::Relaxed)
    }

    /// Serves what the database holds now, with a new setup if one is given.
    pub async fn swap(&self, setup: Option<Setup>) -> Result<(), BackendError> {
        let _in_order = self.swap_lock.lock().await;
        let old = self.engine();
        let changes = old.services.store.changes_since(old.registry.generation).await?;
        let is_of_reload = setup.is_some();
        let arrived =
            changes.revision.as_ref().filter(|stored| old.registry.revision.as_ref() != Some(stored));
        let setup = match (setup.or_else(|| self.staged_setup_for(arrived?)), &changes.revision) {
            (Some(new), Some(served)) => {
                Setup { plugins: new.plugins.with_still_needed(&old.setup.plugins, &served.plugins), ..new }
            }
            (new, _) => new.unwrap_or_else(|| old.setup.clone()),
        };
        let keys = old.keys.updated(&changes.signing_keys, &setup.supplied_keys, &old.services.vault)?;
        let was_rewound = changes.was_rewound;
        let registry = old.registry.updated(changes);
        self.engine.store(Arc::new(Engine::new(old.services.clone(), setup, registry, keys)));
        if is_of_reload {
            self.retained.store(None);
        }
        if was_rewound {
            self.report_rewind();
        }
        Ok(())
    }

    fn report_rewind(&self) {
        self.was_rewound.store(true, Ordering::Relaxed);
        METRICS.database_rewinds().inc();
        tracing::error!(
            remedy = "repeat the revocations and the APIs' changes of the last `audit` lines in the logs",
            "the database has lost commits, as after a failover or a restore; what it holds is served"
        );
    }

    fn staged_setup_for(&self, arrived: &Revision) -> Option<Setup> {
        [&self.staged, &self.retained].into_iter().find_map(|slot| {
            let (revision, setup) = &*slot.load_full()?;
            (arrived == revision).then(|| setup.clone())
        })
    }
}

impl Drop for StagedSetupGuard<'_> {
    fn drop(&mut self) {
        self.0.staged.store(None);
    }
}
