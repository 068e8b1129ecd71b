//! What this process tells the other replicas, and `/readyz`, about itself.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::Value;

use crate::{
    model::{HeldRevision, Period, Replica, Timestamp, random},
    oauth::Engine,
    store::StoreError,
};

/// A longer silence of this process means that the others may have been cut off too.
const MAX_HEARTBEAT_GAP: Period = Period::from_secs(15);

pub struct Heartbeat {
    state: Mutex<HeartbeatState>,
    /// An older heartbeat must not be written after a newer one.
    send_lock: tokio::sync::Mutex<()>,
}

struct HeartbeatState {
    report: Replica,
    /// The files that it is applying. `/readyz` tells of them only once they are served.
    announced: Option<HeldRevision>,
    /// Until then, another replica's silence says nothing.
    unsteady_until: Timestamp,
}

/// Files that a reload found good, whether they are applied or wait for their turn.
pub(in crate::reconcile) struct AcceptedFiles {
    pub holding: HeldRevision,
    pub commit: Option<String>,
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
            waits_because: None,
            errors: Vec::new(),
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

    pub fn report(&self) -> Replica {
        self.state().report.clone()
    }

    /// It goes out with the next heartbeat.
    pub fn update_report(&self, change: impl FnOnce(&mut Replica)) {
        change(&mut self.state().report);
    }

    pub(in crate::reconcile) async fn announce_files(
        &self,
        engine: &Engine,
        holding: &HeldRevision,
    ) -> Result<(), StoreError> {
        self.state().announced = Some(holding.clone());
        if engine.services.store.is_shared() { self.send(engine).await } else { Ok(()) }
    }

    /// A reload has ended, with these files or these errors. Only now does `/readyz` tell of it.
    pub(in crate::reconcile) fn finish_reload(&self, adopted: Option<AcceptedFiles>, errors: Vec<Value>) {
        let HeartbeatState { report, announced: promised, .. } = &mut *self.state();
        if let Some(AcceptedFiles { holding, commit }) = adopted {
            (report.holds, report.commit) = (Some(holding), commit);
        }
        if errors.is_empty() {
            report.last_good = None;
        } else if let Some(holding) = report.holds.take() {
            (report.last_good, report.waits_because) = (Some(holding.revision), None);
        }
        (report.errors, *promised) = (errors, None);
    }

    pub fn is_due(&self, now: Timestamp) -> bool {
        let last = self.state().report.seen_at;
        now >= last + Replica::HEARTBEAT_INTERVAL || now < last
    }

    pub(in crate::reconcile) fn is_steady(&self, now: Timestamp) -> bool {
        let state = self.state();
        state.unsteady_until <= now && now <= state.report.seen_at + MAX_HEARTBEAT_GAP
    }

    pub async fn send(&self, engine: &Engine) -> Result<(), StoreError> {
        let _in_order = self.send_lock.lock().await;
        let (store, clock) = (&engine.services.store, &engine.services.clock);
        let serves = engine.registry.revision.as_ref().map(|revision| revision.hash.clone());
        // Under one lock, or a reload that ends meanwhile would seem to take its promise back.
        let report = {
            let HeartbeatState { report, announced: promised, .. } = &*self.state();
            let holds = promised.clone().or_else(|| report.holds.clone());
            Replica { seen_at: clock.now(), serves, holds, ..report.clone() }
        };
        store.record_heartbeat(&report).await?;
        let (mut state, now) = (self.state(), clock.now());
        if now > state.report.seen_at + MAX_HEARTBEAT_GAP {
            state.unsteady_until = now + Replica::HEARTBEAT_TIMEOUT;
        }
        state.report.seen_at = report.seen_at;
        Ok(())
    }

    /// A process that had this host and address before has ended, even if it could not say so.
    pub(in crate::reconcile) async fn mark_previous_instances_stopped(
        &self,
        engine: &Engine,
    ) -> Result<(), StoreError> {
        let (store, now, own) = (&engine.services.store, engine.services.clock.now(), self.report());
        for other in store.replicas(now).await? {
            if other.name == own.name && other.id != own.id && other.is_live(now) {
                store.record_heartbeat(&Replica { stopped: true, ..other }).await?;
            }
        }
        Ok(())
    }
}
