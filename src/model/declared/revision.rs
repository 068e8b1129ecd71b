use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{NameSet, is_default};

/// One state of the files, as it was applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    /// A keyed hash of the resolved declarations and of `plugins`.
    pub hash: String,
    pub plugins: PluginCapabilities,
}

/// What belongs to plugins. A process that lacks one of these must not fall back to what is built in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PluginCapabilities {
    #[serde(skip_serializing_if = "is_default")]
    pub grant_types: BTreeSet<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub token_formats: BTreeSet<String>,
    /// By plugin, with the clients that each is for. `None` is every client.
    #[serde(skip_serializing_if = "is_default")]
    pub claims_hooks: BTreeMap<String, Option<NameSet>>,
    /// The plugins that decide grants, and so can vouch for users of their own.
    #[serde(skip_serializing_if = "is_default")]
    pub directories: BTreeSet<String>,
}
