//! The engine that serves requests, and the swap that replaces it when the database or the files change. An engine's
//! `Setup` is the part that comes from this process's own files: the settings, the plugins and the theme.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use arc_swap::{ArcSwap, ArcSwapOption};
use serde::Serialize;
use tokio::sync::{Mutex, MutexGuard};

use super::replicas::heartbeat::Heartbeat;
use crate::{
    git::GitFetcher,
    keyring::{BackendError, KeySet},
    model::{ConfigState, GitState, Revision},
    oauth::{Engine, Services, Setup},
    registry::Registry,
    telemetry::METRICS,
};

/// The current [`Engine`] of a process. A request takes the engine once and keeps it, so a swap never changes
/// a request that is in progress.
pub struct LiveEngine {
    engine: ArcSwap<Engine>,
    pub heartbeat: Heartbeat,
    /// Set if the process follows a Git repository.
    pub git_fetcher: OnceLock<Arc<GitFetcher>>,
    /// See [`Self::lock_writes`].
    write_lock: Mutex<()>,
    /// Held during a swap, so that an older engine never replaces a newer one.
    swap_lock: Mutex<()>,
    /// The setup that belongs to the revision which a reload is committing. See [`Self::stage_setup`].
    staged_setup: ArcSwapOption<(Revision, Setup)>,
    /// The staged setup of a commit that may have taken effect. It is kept until a reload swaps.
    retained_setup: ArcSwapOption<(Revision, Setup)>,
    /// Set when the database has lost commits. The next reload clears it.
    was_rewound: AtomicBool,
}

/// The state of the config, as `/readyz` reports it.
#[derive(Serialize)]
pub struct ConfigStatus {
    /// The hash of the served revision.
    pub revision: Option<String>,
    pub config: ConfigState,
    /// Whether new commits reach this process, if it follows a Git repository.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub git: Option<GitState>,
    /// How many teams are held back because their folders have errors.
    #[serde(skip_serializing_if = "is_zero")]
    pub held_back_teams: usize,
    /// The keys of `server` whose new values take effect only after a restart.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub restart: Vec<String>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

/// Removes the staged setup when it is dropped.
pub(super) struct StagedSetupGuard<'a>(&'a LiveEngine);

impl LiveEngine {
    /// Builds the first engine from what is stored. The other replicas see this process under `name`.
    pub async fn from_store(services: Services, setup: Setup, name: String) -> Result<Self, BackendError> {
        let heartbeat = Heartbeat::new(name, services.clock.now());
        let engine = Engine::new(services, setup, Registry::default(), KeySet::default());
        let live = Self {
            engine: ArcSwap::from_pointee(engine),
            heartbeat,
            git_fetcher: OnceLock::new(),
            write_lock: Mutex::default(),
            swap_lock: Mutex::default(),
            staged_setup: ArcSwapOption::empty(),
            retained_setup: ArcSwapOption::empty(),
            was_rewound: AtomicBool::new(false),
        };
        live.swap_from_store(None).await?;
        Ok(live)
    }

    pub fn engine(&self) -> Arc<Engine> {
        self.engine.load_full()
    }

    pub fn status(&self) -> ConfigStatus {
        let report = self.heartbeat.report();
        let revision = self.engine.load().registry.revision.as_ref().map(|revision| revision.hash.clone());
        ConfigStatus {
            config: report.config_state(revision.as_deref()),
            revision,
            git: report.git.map(|git| git.state),
            held_back_teams: report.held_back.len(),
            restart: report.restart,
        }
    }

    /// Serialises this process's writes to the registry, so that they do not invalidate each other's plans. A
    /// swap must not wait for this lock, because a write may hang for minutes.
    pub async fn lock_writes(&self) -> MutexGuard<'_, ()> {
        self.write_lock.lock().await
    }

    /// Makes any swap that loads `revision` also use `setup`, until the guard is dropped. Without this,
    /// another task could serve the revision with the old plugins between its commit and the reload's own
    /// swap.
    pub(super) fn stage_setup(&self, revision: &Revision, setup: &Setup) -> StagedSetupGuard<'_> {
        self.staged_setup.store(Some(Arc::new((revision.clone(), setup.clone()))));
        StagedSetupGuard(self)
    }

    /// Keeps the staged setup after its guard is dropped, for a commit that takes effect after its reload has
    /// failed.
    pub(super) fn retain_staged_setup(&self) {
        self.retained_setup.store(self.staged_setup.load_full());
    }

    /// Swaps the engine if any process has written to the registry since the last swap.
    pub async fn catch_up(&self) -> Result<(), BackendError> {
        let engine = self.engine();
        let head = engine.services.store.head().await?;
        if head.generation != engine.registry.generation {
            self.swap_from_store(None).await?;
        }
        self.restore_pairwise_key(head.pairwise_key.as_deref()).await
    }

    /// Stores the key for pairwise subjects again if the database has lost it, because clients identify their
    /// users by those subjects. If another process has stored a new key first, this process switches to the
    /// new key.
    async fn restore_pairwise_key(&self, stored: Option<&str>) -> Result<(), BackendError> {
        let engine = self.engine();
        let Some(in_use) = engine.services.pairwise_key.get() else { return Ok(()) };
        if stored == Some(in_use.sealed()) {
            return Ok(());
        }
        if engine.services.store.establish_pairwise_key(in_use.sealed().into()).await? == in_use.sealed() {
            return Ok(());
        }
        tracing::error!(
            "the database has a different key for pairwise subjects, so users' pairwise `sub` values change"
        );
        let _swapping = self.swap_lock.lock().await;
        let old = self.engine();
        // With an empty cache, the new engine reads the database's key when it next needs one.
        let services = Services { pairwise_key: Arc::default(), ..old.services.clone() };
        let new = Engine::new(services, old.setup.clone(), old.registry.clone(), old.keys.clone());
        self.engine.store(Arc::new(new));
        Ok(())
    }

    /// Whether the database has lost commits since the last call. The files may then need applying again.
    pub(super) fn take_rewind_flag(&self) -> bool {
        self.was_rewound.swap(false, Ordering::Relaxed)
    }

    /// Replaces the engine with one that has the database's current contents. A reload passes its new
    /// `setup`.
    pub async fn swap_from_store(&self, setup: Option<Setup>) -> Result<(), BackendError> {
        let _swapping = self.swap_lock.lock().await;
        let old = self.engine();
        let changes = old.services.store.registry_changes_since(old.registry.generation).await?;
        let is_reload = setup.is_some();
        let mut setup = setup;
        if setup.is_none()
            && let Some(stored) = &changes.revision
            && old.registry.revision.as_ref() != Some(stored)
        {
            setup = self.staged_setup_for(stored);
        }
        let setup = match (setup, &changes.revision) {
            // The served revision may still need plugins that the new files have dropped.
            (Some(new), Some(served)) => {
                Setup { plugins: new.plugins.with_still_needed(&old.setup.plugins, &served.plugins), ..new }
            }
            (Some(new), None) => new,
            (None, _) => old.setup.clone(),
        };

        let keys = old.keys.updated(&changes.signing_keys, &setup.supplied_keys, &old.services.vault)?;
        let was_rewound = changes.was_rewound;
        let registry = old.registry.updated(changes);
        self.engine.store(Arc::new(Engine::new(old.services.clone(), setup, registry, keys)));

        if is_reload {
            self.retained_setup.store(None);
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
            remedy = "find the last `audit` lines in the logs, and repeat those revocations and API changes",
            "the database has lost commits, as after a failover or a restore; its current contents are served"
        );
    }

    /// Returns the staged or retained setup, if it belongs to the `stored` revision.
    fn staged_setup_for(&self, stored: &Revision) -> Option<Setup> {
        [&self.staged_setup, &self.retained_setup].into_iter().find_map(|slot| {
            let (revision, setup) = &*slot.load_full()?;
            (stored == revision).then(|| setup.clone())
        })
    }
}

impl Drop for StagedSetupGuard<'_> {
    fn drop(&mut self) {
        self.0.staged_setup.store(None);
    }
}
