//! This process's report about itself. The other replicas read it from the database, and `/readyz` shows part of it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::Value;

use crate::{
    model::{HeldBackTeam, HeldRevision, Period, Replica, Timestamp, random},
    oauth::Engine,
    store::StoreError,
};

/// If this process writes no heartbeat for longer than this, the other replicas may have been cut off too.
const MAX_HEARTBEAT_GAP: Period = Period::from_secs(15);

/// Keeps this process's report and writes it to the database.
pub struct Heartbeat {
    state: Mutex<HeartbeatState>,
    /// Held during a write, so that an older heartbeat never overwrites a newer one.
    send_lock: tokio::sync::Mutex<()>,
}

struct HeartbeatState {
    report: Replica,
    /// The revision that a running reload is about to commit. Heartbeats carry it at once, but `/readyz` shows it only
    /// after the reload has finished.
    announced: Option<HeldRevision>,
    /// Until this time, a missing heartbeat does not prove that another replica has stopped.
    unsteady_until: Timestamp,
}

/// Files that a reload found valid, apart from held-back teams. They are either applied or waiting to be applied.
pub struct AcceptedFiles {
    pub held: HeldRevision,
    /// The Git commit of the files, if it is known.
    pub commit: Option<String>,
    pub held_back: Vec<HeldBackTeam>,
}

impl Heartbeat {
    pub fn new(name: String, now: Timestamp) -> Self {
        let report = Replica {
            id: random::id(),
            name,
            version: env!("CARGO_PKG_VERSION").into(),
            started_at: now,
            seen_at: now,
            stopped: false,
            serves: None,
            holds: None,
            last_good: None,
            commit: None,
            git: None,
            waits_because: None,
            errors: Vec::new(),
            held_back: Vec::new(),
            restart: Vec::new(),
        };
        Self {
            state: Mutex::new(HeartbeatState { report, announced: None, unsteady_until: now }),
            send_lock: Default::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, HeartbeatState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns a copy of the current report.
    pub fn report(&self) -> Replica {
        self.state().report.clone()
    }

    /// Changes the report. The other replicas see the change with the next heartbeat.
    pub fn update_report(&self, change: impl FnOnce(&mut Replica)) {
        change(&mut self.state().report);
    }

    /// Sets or clears the reason why valid files are not applied. A new reason is also logged.
    pub fn set_wait_reason(&self, reason: Option<String>) {
        self.update_report(|report| {
            if reason != report.waits_because
                && let Some(reason) = &reason
            {
                tracing::info!(reason, "the config waits to be applied");
            }
            report.waits_because = reason;
        });
    }

    /// Notifies the other replicas that this one holds `held`. A reload calls this before it commits that revision.
    pub async fn announce_held_revision(
        &self,
        engine: &Engine,
        held: &HeldRevision,
    ) -> Result<(), StoreError> {
        self.state().announced = Some(held.clone());
        if engine.services.store.is_postgres() {
            self.send(engine).await?;
        }
        Ok(())
    }

    /// Puts the result of a reload into the report, which makes it visible at `/readyz`.
    pub fn finish_reload(&self, accepted: Option<AcceptedFiles>, errors: Vec<Value>) {
        let HeartbeatState { report, announced, .. } = &mut *self.state();
        if let Some(AcceptedFiles { held, commit, held_back }) = accepted {
            report.holds = Some(held);
            report.commit = commit;
            report.held_back = held_back;
            report.last_good = None;
        } else if let Some(held) = report.holds.take() {
            // A replica whose reload failed holds no revision. `last_good` keeps the revision that it held before, so
            // that the replica still counts against a revert.
            report.last_good = Some(held.revision);
            report.waits_because = None;
        }
        report.errors = errors;
        *announced = None;
    }

    /// Whether the heartbeat interval has passed, or the clock has gone back.
    pub fn is_due(&self, now: Timestamp) -> bool {
        let last_sent = self.state().report.seen_at;
        now >= last_sent + Replica::HEARTBEAT_INTERVAL || now < last_sent
    }

    /// Whether this process has written heartbeats without a gap for long enough to trust the others' heartbeats.
    pub(super) fn is_steady(&self, now: Timestamp) -> bool {
        let state = self.state();
        state.unsteady_until <= now && now <= state.report.seen_at + MAX_HEARTBEAT_GAP
    }

    /// Writes the report to the database.
    pub async fn send(&self, engine: &Engine) -> Result<(), StoreError> {
        let _sending = self.send_lock.lock().await;
        let clock = &engine.services.clock;
        let serves = engine.registry.revision.as_ref().map(|revision| revision.hash.clone());
        // Both are read under one lock. Otherwise a reload that finishes between the two reads would make this
        // heartbeat carry the old revision again, after the new one was announced.
        let report = {
            let HeartbeatState { report, announced, .. } = &*self.state();
            let holds = announced.clone().or_else(|| report.holds.clone());
            Replica { seen_at: clock.now(), serves, holds, ..report.clone() }
        };
        engine.services.store.record_heartbeat(&report).await?;

        let mut state = self.state();
        let now = clock.now();
        // After a gap, the other replicas get one timeout to write their own heartbeats again.
        if now > state.report.seen_at + MAX_HEARTBEAT_GAP {
            state.unsteady_until = now + Replica::HEARTBEAT_TIMEOUT;
        }
        state.report.seen_at = report.seen_at;
        Ok(())
    }

    /// Marks earlier processes with this host and address as stopped. A process that crashed could not do so itself.
    pub async fn mark_previous_instances_stopped(&self, engine: &Engine) -> Result<(), StoreError> {
        let store = &engine.services.store;
        let now = engine.services.clock.now();
        let own_report = self.report();
        for other in store.replicas(now).await? {
            if other.name == own_report.name && other.id != own_report.id && other.is_live(now) {
                store.record_heartbeat(&Replica { stopped: true, ..other }).await?;
            }
        }
        Ok(())
    }
}
