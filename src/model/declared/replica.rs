//! The report that each server process stores with its heartbeat.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{GitStatus, HeldBackTeam, Period, Timestamp};

/// The state of one server process, as of its last heartbeat.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Replica {
    /// A random id, which is new at each start.
    pub id: String,
    /// The replica's host name and address.
    pub name: String,
    /// The version of Grantry that the replica runs.
    pub version: String,
    pub started_at: Timestamp,
    /// The time of the last heartbeat.
    pub seen_at: Timestamp,
    /// Whether the replica has shut down.
    pub stopped: bool,
    /// The revision that the replica serves.
    pub serves: Option<String>,
    /// The revision of the replica's config files. Null while the files are invalid or refused.
    pub holds: Option<HeldRevision>,
    /// While `holds` is null, the last revision that the replica's files had.
    pub last_good: Option<String>,
    /// The Git commit of the replica's config files, if it is known.
    pub commit: Option<String>,
    /// How the replica is following its Git repository. Null unless it runs with `--git`.
    #[serde(default)]
    pub git: Option<GitStatus>,
    /// Why the replica's files are not applied although they are valid.
    pub waits_because: Option<String>,
    /// The first errors in the replica's files, in the format of `grantry check --format json`.
    pub errors: Vec<Value>,
    /// The teams whose folders have errors in the replica's files, and whose last good objects are served instead.
    #[serde(default)]
    pub held_back: Vec<HeldBackTeam>,
    /// The config keys whose new values take effect when the replica restarts.
    pub restart: Vec<String>,
}

/// The revision of a replica's config files, and since when the files have had it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Holding")]
pub struct HeldRevision {
    pub revision: String,
    pub since: Timestamp,
}

/// How a replica's config files relate to the revision that is served.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ConfigState {
    /// The files contain the revision that is served.
    Ok,
    /// The files are valid, but another revision is served.
    Waiting,
    /// The files are invalid or were refused, or a team is held back.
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
        self.holds.as_ref().map(|held| held.revision.as_str())
    }

    pub fn config_state(&self, served: Option<&str>) -> ConfigState {
        if !self.held_back.is_empty() {
            return ConfigState::Error;
        }
        match self.held_revision() {
            None => ConfigState::Error,
            // A commit that waits may differ from the served one only in `server` or `plugins`.
            Some(_) if self.git.is_some() && self.waits_because.is_some() => ConfigState::Waiting,
            held if held == served => ConfigState::Ok,
            Some(_) => ConfigState::Waiting,
        }
    }
}
