use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::is_default;

/// One state of the files, as it was applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    /// A keyed hash of the resolved declarations and of `plugins`.
    pub hash: String,
    pub plugins: PluginDuties,
}

/// What belongs to plugins. A process that lacks one of these must not fall back to what is built in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PluginDuties {
    #[serde(skip_serializing_if = "is_default")]
    pub grant_types: BTreeSet<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub token_formats: BTreeSet<String>,
}
