//! `server.reconcile`: how changes in the config files are applied.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Period, from_scalar};

/// The settings for applying changes in the config files.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReconcileSettings {
    /// Whether the servers apply changed config files themselves (`watch`), or only `grantry apply` does (`manual`).
    pub mode: ReconcileMode,
    /// How long after a change a revert still restores what the change removed: tokens, generated secrets and adopted objects.
    pub undo_window: Period,
    /// The maximum number of clients or users in the files that one change may remove, as a percentage or a count. Default: 50%, or 5 if that is more.
    pub max_removals: Option<RemovalLimit>,
    /// How long a client's old secret stays valid after the files replace it.
    pub secret_overlap: Period,
    /// How long every replica must have had an earlier revision of the files before that revision is applied again. It applies only on PostgreSQL.
    pub revert_delay: Period,
    /// The Git commit that the history records for the config files. Default: the commit of the checkout that contains them.
    pub commit: Option<String>,
}

/// What applies changes in the config files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ReconcileMode {
    /// The servers watch the config files, and apply each change.
    Watch,
    /// Changes in the config files are applied only by `grantry apply`.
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
    /// Returns the limit if removing `removed` of `total` objects would exceed it.
    pub fn exceeded_removal_limit(&self, removed: usize, total: usize) -> Option<RemovalLimit> {
        const DEFAULT_LIMIT: RemovalLimit = RemovalLimit::Percent(50);
        /// The default always allows this many removals, so that it does not hinder a small config.
        const ALLOWED_BY_DEFAULT: usize = 5;
        let limit = match self.max_removals {
            Some(configured) => configured,
            None if removed <= ALLOWED_BY_DEFAULT => return None,
            None => DEFAULT_LIMIT,
        };
        if limit.allows(removed, total) { None } else { Some(limit) }
    }
}

/// A limit on removals: a percentage such as `50%`, or a count.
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
        let limit = match text.strip_suffix('%') {
            Some(number) => number.trim().parse().ok().filter(|percent| *percent <= 100).map(Self::Percent),
            None => text.parse().ok().map(Self::Count),
        };
        limit.ok_or_else(|| format!("{text:?} is not a percentage or a count"))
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
