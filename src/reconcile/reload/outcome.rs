//! The end of a reload: publishing its result in the metrics, the log, the status and the heartbeat.

use serde_json::json;

use super::{Reloader, retry::RetryTrigger};
use crate::{
    config::{Diagnostic, Diagnostics},
    policy::Severity,
    reconcile::{ReconcileError, replicas::heartbeat::AcceptedFiles},
    telemetry::METRICS,
};

/// The most errors that the status and the heartbeat list.
const MAX_ERRORS_SHOWN: usize = 20;

/// How a reload ended.
pub struct ReloadOutcome {
    pub result: Result<AcceptedFiles, ReconcileError>,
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
        METRICS.reloads.with_label_values(&[if result.is_ok() { "ok" } else { "error" }]).inc();

        let (diagnostics, retry) = match &result {
            Err(ReconcileError::Backend(cause)) => {
                let error = Diagnostic::without_location(
                    cause.to_string(),
                    "the reload is tried again until it works",
                );
                (Diagnostics::from_iter([error]), RetryTrigger::AtNextPoll)
            }
            Err(ReconcileError::Config(conflicts)) if !file_diagnostics.has_errors() => {
                (conflicts.clone(), RetryTrigger::OnceGenerationDiffersFrom(self.generation_at_load))
            }
            _ if self.stamps_are_fresh() => (file_diagnostics, RetryTrigger::OnceStampsAreOld),
            _ if lacks_plugins => (file_diagnostics, RetryTrigger::after_delay(engine.services.clock.now())),
            _ => (file_diagnostics, RetryTrigger::Never),
        };
        self.retry = retry;

        let diagnostics = diagnostics.sorted();
        if diagnostics != self.logged {
            log_diagnostics(&diagnostics, &self.logged);
        }
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error);
        let errors = errors.take(MAX_ERRORS_SHOWN).map(|error| json!(error)).collect();
        self.live.heartbeat.finish_reload(result.ok(), errors);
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

/// Logs each diagnostic, and then a summary if the config has errors or has just recovered from them.
pub fn log_diagnostics(current: &Diagnostics, previous: &Diagnostics) {
    for diagnostic in current.iter() {
        let headline = diagnostic.headline();
        let remedy = diagnostic.remedy.as_str();
        match diagnostic.severity {
            Severity::Error => tracing::error!(remedy, source = diagnostic.source, "{headline}"),
            Severity::Warning => tracing::warn!(remedy, "{headline}"),
        }
    }
    if current.has_errors() {
        tracing::error!("the config is not applied; the last good revision is served");
    } else if previous.has_errors() {
        tracing::info!("the config is valid again");
    }
}
