//! When to reload although the files have not changed.

use super::Reloader;
use crate::{
    model::{Period, Revision, Timestamp},
    reconcile::replicas::{
        decision::{ApplyDecision, decide},
        snapshot::read_snapshot,
    },
    store::Generation,
};

const RETRY_DELAY: Period = Period::from_secs(30);

/// The condition on which the last reload is repeated.
pub enum RetryTrigger {
    Never,
    /// At the next poll. The database was unavailable, or the files changed during the load.
    AtNextPoll,
    /// At this time. The reload panicked or a plugin did not start, and the cause may be outside the files.
    At(Timestamp),
    /// When the registry moves on from this generation. The files are valid but conflict with what is stored, for
    /// example by removing too many clients.
    OnceGenerationDiffersFrom(Generation),
    /// When another revision than this one is served. It may have other objects for a team that is held back here.
    OnceRevisionDiffersFrom(Option<Revision>),
}

impl RetryTrigger {
    pub fn after_delay(now: Timestamp) -> Self {
        Self::At(now + RETRY_DELAY)
    }
}

impl Reloader {
    /// Whether to reload the unchanged files now.
    pub(super) async fn should_retry(&mut self) -> bool {
        let engine = self.live.engine();
        let is_due = match &self.retry {
            RetryTrigger::Never => false,
            RetryTrigger::AtNextPoll => true,
            RetryTrigger::At(time) => *time <= engine.services.clock.now(),
            RetryTrigger::OnceGenerationDiffersFrom(generation) => engine.registry.generation != *generation,
            RetryTrigger::OnceRevisionDiffersFrom(revision) => engine.registry.revision != *revision,
        };
        // A file that was read right after a write may have been written again without a change to its stamp.
        let can_verify_files = self.inputs.has_unreliable_stamps() && self.inputs.are_stamps_old();
        is_due || can_verify_files || self.live.take_rewind_flag() || self.is_wait_over().await
    }

    /// Whether valid files that were waiting can stop waiting. If they cannot, it updates the reason in the status.
    async fn is_wait_over(&mut self) -> bool {
        let engine = self.live.engine();
        let report = self.live.heartbeat.report();
        let Some(pending) = self.pending.clone() else { return false };
        // The last reload failed, so no valid files are waiting.
        if report.holds.is_none() {
            return false;
        }
        let is_served =
            engine.registry.revision.as_ref().is_some_and(|served| served.hash == pending.held.revision);
        if is_served && !self.has_unserved_commit() {
            // If another process applied these files, one more reload stops the plugins of the previous revision.
            return report.waits_because.is_some();
        }

        // Another job logs that the database is unavailable.
        let Ok(position) = self.commit_position().await else { return false };
        // Such a commit waits for `grantry apply` or another replica, whatever the served settings say.
        if self.has_unserved_commit() {
            return self.may_record_settings(position.as_ref());
        }
        let Ok(snapshot) = read_snapshot(&self.live, &pending, position, &engine.settings().reconcile).await
        else {
            return false;
        };
        match decide(&snapshot) {
            ApplyDecision::Apply => true,
            ApplyDecision::Wait(reason) => {
                self.live.heartbeat.set_wait_reason(Some(reason));
                false
            }
        }
    }
}
