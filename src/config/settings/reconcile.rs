//! `server.reconcile`.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Period, from_scalar};

/// How changes to the files are applied.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReconcileSettings {
    /// Who applies the files.
    pub mode: ReconcileMode,
    /// How long a revert gives back what a change took away: tokens, generated secrets, and an adopted object.
    pub undo_window: Period,
    /// The most of the files' clients that one change may remove: a percentage or a count. Default: 50%, or 5 if that is more.
    pub max_removals: Option<RemovalLimit>,
    /// How long a client's old secret outlives a change.
    pub secret_overlap: Period,
    /// On PostgreSQL: how long every replica must have held files that were served before, until they return.
    pub revert_delay: Period,
    /// The Git commit of the files, for the history. Default: that of the checkout that they are in.
    pub commit: Option<String>,
}

/// Who applies the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ReconcileMode {
    /// The servers, as the files change.
    Watch,
    /// Only `grantry apply`.
    Manual,
}

impl Default for ReconcileSettings {
    fn default() -> Self {
        Self {
            mode: ReconcileMode::Watch,
            secret_overlap: Period::from_secs(0),
            revert_delay: Period::from_secs(30),
            commit: None,
            undo_window: Period::from_secs(86_400),
            max_removals: None,
        }
    }
}

impl ReconcileSettings {
    /// The limit that forbids removing `removed` objects of `total`, if one does.
    pub fn exceeded_removal_limit(&self, removed: usize, total: usize) -> Option<RemovalLimit> {
        const USUAL_LIMIT: RemovalLimit = RemovalLimit::Percent(50);
        /// The default must not get in the way of a small config.
        const USUALLY_ALLOWED: usize = 5;
        let limit = match self.max_removals {
            Some(written) => written,
            None if removed <= USUALLY_ALLOWED => return None,
            None => USUAL_LIMIT,
        };
        if limit.allows(removed, total) { None } else { Some(limit) }
    }
}

#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(with = "String", inline, extend("type" = ["string", "integer"]))]
pub enum RemovalLimit {
    Percent(usize),
    Count(usize),
}

impl RemovalLimit {
    fn allows(self, removed: usize, total: usize) -> bool {
        match self {
            Self::Percent(percent) => removed * 100 <= total * percent,
            Self::Count(count) => removed <= count,
        }
    }
}

impl FromStr for RemovalLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_suffix('%') {
            Some(number) => number.trim().parse().ok().filter(|percent| *percent <= 100).map(Self::Percent),
            None => text.parse().ok().map(Self::Count),
        }
        .ok_or_else(|| format!("{text:?} is not a percentage or a count"))
    }
}

impl fmt::Display for RemovalLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Percent(percent) => write!(f, "{percent}%"),
            Self::Count(count) => count.fmt(f),
        }
    }
}

impl Serialize for RemovalLimit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for RemovalLimit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_scalar(deserializer, "a percentage such as 50%, or a whole number")
    }
}
