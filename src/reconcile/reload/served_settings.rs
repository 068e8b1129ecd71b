//! What follows from a change to `server`: the log's level, the traces, the notice of a restart and the audit event.
//! That section is in no revision, so no commit records it.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::{
    config::ServerSettings,
    oauth::Setup,
    reconcile::LiveEngine,
    telemetry::{Actor, LogControl, export_traces},
};

pub struct ServedSettings {
    log: LogControl,
    at_start: Arc<ServerSettings>,
    in_effect: Arc<ServerSettings>,
    /// As the trail last knew them.
    audited: Value,
    unaudited: Option<Value>,
}

impl ServedSettings {
    pub fn at_start(setup: &Setup, log: LogControl) -> Self {
        let (at_start, followed) = (setup.settings.clone(), setup.settings.clone());
        Self { log, at_start, in_effect: followed, audited: as_audited(setup), unaudited: None }
    }

    pub async fn put_into_effect(&mut self, live: &LiveEngine) {
        let engine = live.engine();
        let settings = &engine.setup.settings;
        if Arc::ptr_eq(settings, &self.in_effect) {
            return;
        }
        self.in_effect = settings.clone();
        self.unaudited = Some(as_audited(&engine.setup));
        self.log.set_level(settings.log.level);
        export_traces(&settings.traces, live.heartbeat.report().name).await;
        let restart = self.at_start.keys_needing_restart(settings);
        live.heartbeat.update_report(|report| {
            if !restart.is_empty() && report.restart != restart {
                tracing::warn!(keys = restart.join(", "), "changed settings await a restart");
            }
            report.restart = restart.into_iter().map(str::to_owned).collect();
        });
    }

    /// They are served by now, so an event that cannot be stored is only logged.
    pub async fn audit(&mut self, live: &LiveEngine) {
        let Some(new) = self.unaudited.take() else { return };
        let old = std::mem::replace(&mut self.audited, new);
        let keys = self.audited.as_object().into_iter().flatten().filter(|(key, value)| old[key] != **value);
        let changed: Vec<_> = keys.map(|(key, _)| key.as_str()).collect();
        let (services, name) = (&live.engine().services, &live.heartbeat.report().name);
        let event = Actor::of_server(name)
            .event("settings.change", name, services.clock.now())
            .detail(changed.join(", "));
        if !changed.is_empty() && services.store.record_audit_event(event.clone()).await.is_err() {
            event.log();
        }
    }
}

fn as_audited(setup: &Setup) -> Value {
    let mut settings = json!(setup.settings);
    settings["keys"]["supplied"] = setup.supplied_keys.iter().map(|key| json!(key.jwk)).collect();
    settings
}
