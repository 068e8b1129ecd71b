//! Whether it is a replica's turn to apply its files. Replicas get new files at different moments, and a
//! stale one must not roll the others back.

use crate::{
    config::{ReconcileMode, ReconcileSettings},
    model::{HeldRevision, Replica, Timestamp},
    reconcile::LiveEngine,
    store::{AppliedRevision, StoreError},
};

/// The revision that a process's files hold, and how they came to.
#[derive(Clone)]
pub struct PendingRevision {
    pub holding: HeldRevision,
    /// What they held just before.
    previous: Option<String>,
    /// The number of the revision that was served when they changed. `None` for the files at the start.
    changed_under: Option<i64>,
    /// They were served at some time since.
    pub was_served: bool,
}

pub enum ApplyDecision {
    Apply,
    /// Holds the reason.
    Wait(String),
}

impl PendingRevision {
    pub fn at_start(revision: String, now: Timestamp) -> Self {
        Self {
            holding: HeldRevision { revision, since: now },
            previous: None,
            changed_under: None,
            was_served: false,
        }
    }

    pub fn after(
        previous: Option<String>,
        revision: String,
        served: Option<&AppliedRevision>,
        now: Timestamp,
    ) -> Self {
        Self {
            previous,
            changed_under: Some(served.map_or(0, |served| served.number)),
            ..Self::at_start(revision, now)
        }
    }

    /// The answer holds for as long as the registry's generation does, which the commit checks.
    pub async fn turn(
        &self,
        live: &LiveEngine,
        settings: &ReconcileSettings,
    ) -> Result<ApplyDecision, StoreError> {
        let services = live.engine().services.clone();
        let (store, now, own) = (&services.store, services.clock.now(), &self.holding.revision);
        if settings.mode == ReconcileMode::Manual {
            return wait("server.reconcile.mode is manual: only `grantry apply` applies files");
        }
        let Some(served) = store.revision_history(1).await?.pop().filter(|served| served.hash != *own) else {
            return Ok(ApplyDecision::Apply);
        };
        if !store.is_shared() {
            let stays = "another process applied other files, which stay until these change";
            return if self.was_served { wait(stays) } else { Ok(ApplyDecision::Apply) };
        }
        let is_superseded = store.has_served(own).await?;
        if !is_superseded && self.previous.as_ref() == Some(&served.hash) {
            return Ok(ApplyDecision::Apply);
        }
        let own_id = live.heartbeat.report().id;
        let mut others = store.replicas(now).await?;
        // A typo on the one replica that is up to date must not let the stale ones roll it back.
        let guards = |other: &Replica| is_superseded && other.last_good.as_ref() == Some(&served.hash);
        others.retain(|other| other.id != own_id && (other.holds.is_some() || guards(other)));
        let was_overruled = match self.changed_under {
            Some(number) => number < served.number,
            // Once a replica has held the applied files, a start with older ones is a deployment's revert.
            None => is_superseded && others.iter().all(|other| other.held_revision() != Some(&served.hash)),
        };
        if served.provenance.replica.is_none() && was_overruled {
            return wait("`grantry apply` applied other files, which stay until these change");
        }
        if !live.heartbeat.is_steady(now) {
            return wait("the database was out of reach, and other replicas may not have reported back yet");
        }
        let own_name = live.heartbeat.report().name;
        if is_superseded && self.takes_back_its_own(&own_name, &others, &served) {
            return Ok(ApplyDecision::Apply);
        }
        Ok(if is_superseded {
            self.revert(&others, &served, settings, now)
        } else {
            self.novelty(&others, now)
        })
    }

    /// Whether this replica applied the served revision, its files have gone back, and no other replica has held that
    /// revision. The others have then held these files all along, so no replica is rolled back.
    fn takes_back_its_own(&self, own_name: &str, others: &[Replica], served: &AppliedRevision) -> bool {
        let never_held_it = |other: &Replica| {
            other.holds.as_ref().is_some_and(|holding| {
                holding.revision == self.holding.revision && holding.since <= served.at
            })
        };
        served.provenance.replica.as_deref() == Some(own_name)
            && self.previous.as_ref() == Some(&served.hash)
            && others
                .iter()
                .filter(|other| other.seen_at + Replica::HEARTBEAT_TIMEOUT > served.at)
                .all(never_held_it)
    }

    fn novelty(&self, others: &[Replica], now: Timestamp) -> ApplyDecision {
        self.dissent(others.iter().filter(|other| other.is_live(now))).unwrap_or(ApplyDecision::Apply)
    }

    /// One that has just stopped still counts, since it may be restarting.
    fn revert(
        &self,
        others: &[Replica],
        served: &AppliedRevision,
        settings: &ReconcileSettings,
        now: Timestamp,
    ) -> ApplyDecision {
        let delay = settings.revert_delay;
        let counts = |other: &&Replica| {
            other.is_live(now) || (other.has_recent_heartbeat(now) && now < other.seen_at + delay)
        };
        let starts = others.iter().filter(counts).filter_map(|other| Some(other.holds.as_ref()?.since));
        let agreed_since = starts.fold(self.holding.since.max(served.at), Timestamp::max);
        self.dissent(others.iter().filter(counts)).unwrap_or_else(|| {
            if agreed_since + delay <= now || delay.duration().is_zero() {
                return ApplyDecision::Apply;
            }
            ApplyDecision::Wait(format!(
                "these files were served before; they return once every replica has held them for {delay}"
            ))
        })
    }

    fn dissent<'r>(&self, others: impl Iterator<Item = &'r Replica>) -> Option<ApplyDecision> {
        let dissenters = others.filter(|other| other.held_revision() != Some(&self.holding.revision));
        let name = dissenters.map(|other| &other.name).min()?;
        Some(ApplyDecision::Wait(format!("the replica {name} holds other files")))
    }
}

fn wait(reason: &str) -> Result<ApplyDecision, StoreError> {
    Ok(ApplyDecision::Wait(reason.into()))
}
