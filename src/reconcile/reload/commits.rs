//! The steps of a reload that differ when the files come from Git: the checkout changes as a whole, and a commit that is
//! not applied does not bring its `server` and `plugins` either.

use std::time::Duration;

use super::{
    Reloader,
    debounce::{SettledFiles, rescan},
    outcome::ReloadOutcome,
    retry::RetryTrigger,
};
use crate::{
    config::{Diagnostic, ReconcileMode, ServerSettings},
    reconcile::replicas::commit_order::{CommitOrder, CommitPosition},
    store::StoreError,
};

/// The stamp of a file that has just been written is not reliable, and would cause a second reload.
const PAUSE_AFTER_CHECKOUT: Duration = Duration::from_millis(25);

impl Reloader {
    /// Whether there is another commit to load.
    pub(super) async fn has_next_commit(&mut self) -> bool {
        match &mut self.git {
            Some(git) => git.poll(&self.live).await,
            None => false,
        }
    }

    /// Waits until a fetch has ended, or for ever without Git.
    pub(super) async fn fetch_ended(&self) {
        match &self.git {
            Some(git) => git.fetcher.fetch_ended().await,
            None => std::future::pending().await,
        }
    }

    /// Moves the checkout to the next commit, if there is one, and returns the files to load. Returns `None` after
    /// reporting a failure.
    pub(super) async fn check_out_next_commit(&mut self, settled: SettledFiles) -> Option<SettledFiles> {
        let Some(git) = &mut self.git else { return Some(settled) };
        git.poll(&self.live).await;
        match git.check_out_next_commit() {
            Ok(false) => Some(settled),
            Ok(true) => {
                tokio::time::sleep(PAUSE_AFTER_CHECKOUT).await;
                Some(SettledFiles::known_to_be_complete(rescan(&settled.inputs).await))
            }
            Err(cause) => {
                self.inputs = rescan(&settled.inputs).await;
                let error = Diagnostic::without_location(
                    cause.0,
                    "mend the cause, or push another commit; the checkout is tried again",
                );
                self.publish_outcome(ReloadOutcome::from_error(error)).await;
                self.retry = RetryTrigger::after_delay(self.live.engine().services.clock.now());
                None
            }
        }
    }

    /// Where the loaded commit stands in relation to the one that the database has applied.
    pub(super) async fn commit_position(&mut self) -> Result<Option<CommitPosition>, StoreError> {
        let Some(git) = &mut self.git else { return Ok(None) };
        let applied = self.live.engine().services.store.applied_commit().await?;
        Ok(applied.map(|applied| git.position(applied)))
    }

    /// Whether the history may record the `server` and `plugins` of files that this replica does not apply. It may
    /// unless they come from another commit than the applied one.
    pub(super) fn may_record_settings(&self, position: Option<&CommitPosition>) -> bool {
        self.git.is_none()
            || position.is_some_and(|position| matches!(position.order(), CommitOrder::Applied))
    }

    /// Whether only `grantry apply` may apply the loaded commit, whose `server` section is `settings`. A commit cannot
    /// turn the manual mode off for itself.
    pub(super) async fn commit_awaits_command(
        &mut self,
        settings: &ServerSettings,
    ) -> Result<bool, StoreError> {
        let modes = [settings.reconcile.mode, self.live.engine().settings().reconcile.mode];
        if !self.has_unserved_commit() || !modes.contains(&ReconcileMode::Manual) {
            return Ok(false);
        }
        let position = self.commit_position().await?;
        Ok(!self.may_record_settings(position.as_ref()))
    }

    /// Whether the files come from another commit than the `server` and `plugins` that this process serves.
    pub(super) fn has_unserved_commit(&self) -> bool {
        self.git.as_ref().is_some_and(|git| !git.serves_loaded_commit())
    }
}
