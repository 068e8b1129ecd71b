//! The log lines of a reload.

use crate::{config::Diagnostics, model::HeldBackTeam, policy::Severity};

pub fn log_diagnostics(diagnostics: &Diagnostics) {
    for diagnostic in diagnostics.iter() {
        let headline = diagnostic.headline();
        let remedy = diagnostic.remedy.as_str();
        match diagnostic.severity {
            Severity::Error => tracing::error!(remedy, source = diagnostic.source, "{headline}"),
            Severity::Warning => tracing::warn!(remedy, "{headline}"),
        }
    }
}

/// Logs what is served if the config has errors, or has just recovered from them. `held_back` is `None` if the whole
/// config was refused.
pub fn log_summary(held_back: Option<&[HeldBackTeam]>, previous: &Diagnostics) {
    let Some(held_back) = held_back else {
        return tracing::error!("the config is not applied; the last good revision is served");
    };
    for HeldBackTeam { team, error_count, .. } in held_back {
        tracing::error!(team, errors = error_count, "a team is held back; its last good objects are served");
    }
    if held_back.is_empty() && previous.has_errors() {
        tracing::info!("the config is valid again");
    }
}
