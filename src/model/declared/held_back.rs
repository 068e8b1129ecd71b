//! A team is *held back* while its delegated folder has errors. Its last good objects are served, within the limits
//! that the platform's current files set.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::model::{Origin, WordSet, is_default};

/// A team whose files are not applied, as operators see it.
#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HeldBackTeam {
    /// The team's delegated folder, such as `teams/billing`.
    pub team: String,
    /// The number of errors that hold the team back.
    pub error_count: usize,
    /// The first of those errors, in the format of `grantry check --format json`.
    pub errors: Vec<Value>,
}

/// What the platform's files have taken from a client of a held-back team. It is stored with the client, so that a
/// revert of the platform's change gives it back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PlatformRestriction {
    /// The client's `scopes` that no longer exist, or are no longer open to its team.
    #[serde(skip_serializing_if = "is_default")]
    pub lost_scopes: WordSet,
    /// The client's `default_scopes` that went with `lost_scopes`.
    #[serde(skip_serializing_if = "is_default")]
    pub lost_default_scopes: WordSet,
    #[serde(skip_serializing_if = "is_default")]
    pub ban: Option<HeldBackBan>,
}

/// Why a client of a held-back team is disabled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldBackBan {
    /// A clause about the client, as in `it breaks the rule "x"`.
    pub reason: String,
    /// The rule or blacklist entry that forbids the client, or else the client itself.
    pub origin: Origin,
}
