use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{Period, Timestamp};

/// What a server process says of itself with each heartbeat.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Replica {
    /// Drawn at each start.
    pub id: String,
    /// Its host and address.
    pub name: String,
    pub version: String,
    pub started_at: Timestamp,
    pub seen_at: Timestamp,
    /// It has shut down.
    pub stopped: bool,
    pub serves: Option<String>,
    /// What its files hold. Null while they are broken or refused.
    pub holds: Option<HeldRevision>,
    /// Meanwhile, the revision that they held last.
    pub last_good: Option<String>,
    /// Of its config's checkout, where that is known.
    pub commit: Option<String>,
    /// Why its files are not applied, while they are good.
    pub waits_because: Option<String>,
    /// The first errors of its files, as `grantry check --format json` gives them.
    pub errors: Vec<Value>,
    /// The keys whose new values await its restart.
    pub restart: Vec<String>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Holding")]
pub struct HeldRevision {
    pub revision: String,
    pub since: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ConfigState {
    Ok,
    /// The files are good, but others are served.
    Waiting,
    Error,
}

impl Replica {
    pub const HEARTBEAT_INTERVAL: Period = Period::from_secs(5);
    pub const HEARTBEAT_TIMEOUT: Period = Period::from_secs(20);

    pub fn has_recent_heartbeat(&self, now: Timestamp) -> bool {
        now < self.seen_at + Self::HEARTBEAT_TIMEOUT
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        !self.stopped && self.has_recent_heartbeat(now)
    }

    pub fn held_revision(&self) -> Option<&str> {
        self.holds.as_ref().map(|holding| holding.revision.as_str())
    }

    pub fn config_state(&self, served: Option<&str>) -> ConfigState {
        match self.held_revision() {
            None => ConfigState::Error,
            own if own == served => ConfigState::Ok,
            Some(_) => ConfigState::Waiting,
        }
    }
}
