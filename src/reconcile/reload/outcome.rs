//! The end of a reload: publishing its result in the metrics, the log, the status and the heartbeat.

use serde_json::json;

use super::{
    Reloader,
    accept::Acceptance,
    log::{log_diagnostics, log_summary},
    retry::RetryTrigger,
};
use crate::{
    config::{Diagnostic, DiagnosticOwner, Diagnostics},
    reconcile::ReconcileError,
    telemetry::METRICS,
};

/// The most errors that the status and the heartbeat list.
const MAX_ERRORS_SHOWN: usize = 20;

/// How a reload ended.
pub struct ReloadOutcome {
    pub result: Result<Acceptance, ReconcileError>,
    /// The errors and warnings about the files themselves, as opposed to their conflicts with the database.
    pub file_diagnostics: Diagnostics,
    /// Whether a plugin that the files list did not start.
    pub has_unstarted_plugin: bool,
}

impl ReloadOutcome {
    /// The outcome of a reload that ended with one error before the files were checked.
    pub fn from_error(error: Diagnostic) -> Self {
        let errors = Diagnostics::from_iter([error]);
        Self {
            result: Err(ReconcileError::Config(errors.clone())),
            file_diagnostics: errors,
            has_unstarted_plugin: false,
        }
    }
}

impl Reloader {
    /// Publishes the outcome and sets the retry trigger. The status changes only after the settings, the metric and
    /// the log, so a caller that sees the new status at `/readyz` can rely on all three.
    pub(super) async fn publish_outcome(&mut self, outcome: ReloadOutcome) {
        let ReloadOutcome { result, file_diagnostics, has_unstarted_plugin: lacks_plugins } = outcome;
        self.settings.put_into_effect(&self.live).await;
        let engine = self.live.engine();
        let label = match &result {
            Ok(acceptance) if acceptance.held_back.is_empty() => "ok",
            Ok(_) => "held_back",
            Err(_) => "error",
        };
        METRICS.reloads.with_label_values(&[label]).inc();

        let mut accepted = None;
        let (diagnostics, retry) = match result {
            Ok(Acceptance { files, held_back, retry }) => {
                accepted = Some(files);
                (held_back.errors().chain(file_diagnostics.warnings()).cloned().collect(), retry)
            }
            Err(ReconcileError::Backend(cause)) => {
                let error = Diagnostic::without_location(
                    cause.to_string(),
                    "the reload is tried again until it works",
                );
                (Diagnostics::from_iter([error]), RetryTrigger::AtNextPoll)
            }
            Err(ReconcileError::Config(conflicts)) if !file_diagnostics.has_platform_errors() => {
                (conflicts, RetryTrigger::OnceGenerationDiffersFrom(self.generation_at_load))
            }
            Err(_) if lacks_plugins => {
                (file_diagnostics, RetryTrigger::after_delay(engine.services.clock.now()))
            }
            Err(_) => (file_diagnostics, RetryTrigger::Never),
        };
        self.retry = retry;

        let diagnostics = diagnostics.sorted();
        if diagnostics != self.logged {
            log_diagnostics(&diagnostics);
            log_summary(accepted.as_ref().map(|files| files.held_back.as_slice()), &self.logged);
        }
        // The platform's errors come first, so that the teams' errors cannot crowd out why a reload was refused.
        let mut errors: Vec<_> = diagnostics.errors().collect();
        errors.sort_by_key(|error| error.owner != DiagnosticOwner::Platform);
        let errors = errors.into_iter().take(MAX_ERRORS_SHOWN).map(|error| json!(error)).collect();
        self.live.heartbeat.finish_reload(accepted, errors);
        self.logged = diagnostics;

        // A database write may hang, so these two come after the status has changed.
        self.settings.audit_changed_keys(&self.live).await;
        // If this heartbeat fails, the next one carries the same report.
        let _ = self.live.heartbeat.send(&self.live.engine()).await;
    }

    /// Reports a reload that panicked as a failed reload, and schedules another attempt.
    pub(super) async fn finish_after_panic(&mut self) {
        self.inputs = self.inputs.rescan();
        let crash =
            Diagnostic::without_location("the reload crashed", "report it, with the log and the files");
        self.publish_outcome(ReloadOutcome::from_error(crash)).await;
        self.retry = RetryTrigger::after_delay(self.live.engine().services.clock.now());
    }
}
