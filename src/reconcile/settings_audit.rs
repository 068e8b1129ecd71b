//! Changes to `server` for the audit trail. That section is in no revision, so no commit records them.

use serde_json::{Value, json};

use super::Live;
use crate::{oauth::Setup, telemetry::Actor};

/// The settings as the trail last knew them.
pub struct SettingsAudit(Value);

impl SettingsAudit {
    pub fn of(setup: &Setup) -> Self {
        let mut settings = json!(setup.settings);
        settings["keys"]["supplied"] = setup.supplied_keys.iter().map(|key| json!(key.jwk)).collect();
        Self(settings)
    }

    /// They are served by now, so an event that cannot be stored is only logged.
    pub async fn record_changes(&mut self, live: &Live) {
        let engine = live.engine();
        let Self(old) = std::mem::replace(self, Self::of(&engine.setup));
        let keys = self.0.as_object().into_iter().flatten().filter(|(key, value)| old[key] != **value);
        let changed: Vec<_> = keys.map(|(key, _)| key.as_str()).collect();
        let (services, name) = (&engine.services, live.presence.report().name);
        let event = Actor::of_server(&name)
            .did("settings.change", &name, services.clock.now())
            .detail(changed.join(", "));
        if !changed.is_empty() && services.store.record(event.clone()).await.is_err() {
            event.log();
        }
    }
}
