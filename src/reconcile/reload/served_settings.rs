//! The side effects of a change to `server`: the log level, trace export, the restart warning and the audit
//! event.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::{
    config::ServerSettings,
    oauth::Setup,
    reconcile::LiveEngine,
    telemetry::{Actor, LogControl, apply_trace_settings},
};

/// Tracks which `server` settings are in effect and which have been audited.
pub struct ServedSettings {
    log: LogControl,
    /// Some keys keep these values until a restart.
    at_start: Arc<ServerSettings>,
    in_effect: Arc<ServerSettings>,
    /// The settings at the time of the last audit.
    audited: Value,
    /// Settings that are in effect and still have to be audited.
    unaudited: Option<Value>,
}

impl ServedSettings {
    pub fn at_start(setup: &Setup, log: LogControl) -> Self {
        Self {
            log,
            at_start: setup.settings.clone(),
            in_effect: setup.settings.clone(),
            audited: audit_form(setup),
            unaudited: None,
        }
    }

    /// Applies the side effects of the live engine's settings, if the settings have changed.
    pub async fn put_into_effect(&mut self, live: &LiveEngine) {
        let engine = live.engine();
        let settings = &engine.setup.settings;
        if Arc::ptr_eq(settings, &self.in_effect) {
            return;
        }
        self.in_effect = settings.clone();
        self.unaudited = Some(audit_form(&engine.setup));
        self.log.set_level(settings.log.level);
        apply_trace_settings(&settings.traces, live.heartbeat.report().name).await;
        let restart = self.at_start.keys_needing_restart(settings);
        live.heartbeat.update_report(|report| {
            if !restart.is_empty() && report.restart != restart {
                tracing::warn!(keys = restart.join(", "), "changed settings await a restart");
            }
            report.restart = restart.into_iter().map(str::to_owned).collect();
        });
    }

    /// Records which top-level keys changed. The settings are already served, so an event that cannot be stored is only
    /// logged.
    pub async fn audit_changed_keys(&mut self, live: &LiveEngine) {
        let Some(new) = self.unaudited.take() else { return };
        let old = std::mem::replace(&mut self.audited, new);
        let entries = self.audited.as_object().into_iter().flatten();
        let changed_keys: Vec<_> =
            entries.filter(|(key, value)| old[key] != **value).map(|(key, _)| key.as_str()).collect();
        if changed_keys.is_empty() {
            return;
        }

        let services = &live.engine().services;
        let name = &live.heartbeat.report().name;
        let event = Actor::of_server(name)
            .event("settings.change", name, services.clock.now())
            .detail(changed_keys.join(", "));
        if services.store.record_audit_event(event.clone()).await.is_err() {
            event.log();
        }
    }
}

/// The settings as JSON, with the public half of each supplied key so that a replaced key counts as a change.
fn audit_form(setup: &Setup) -> Value {
    let mut settings = json!(setup.settings);
    settings["keys"]["supplied"] = setup.supplied_keys.iter().map(|key| json!(key.jwk)).collect();
    settings
}
