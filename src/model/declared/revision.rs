//! A revision of the config, and what it records about plugins.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::{NameSet, is_default};

/// One state of the config files, as it was applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    /// A keyed hash of the resolved declarations and of `plugins`.
    pub hash: String,
    pub plugins: PluginCapabilities,
}

/// The grant types, token formats and hooks that a revision's plugins provide.
///
/// A process that lacks one of them must refuse the request, and never fall back to what is built in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PluginCapabilities {
    #[serde(skip_serializing_if = "is_default")]
    pub grant_types: BTreeSet<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub token_formats: BTreeSet<String>,
    /// Each plugin with a claims hook, and the clients that the hook applies to. `None` means all clients.
    #[serde(skip_serializing_if = "is_default")]
    pub claims_hooks: BTreeMap<String, Option<NameSet>>,
    /// The plugins that provide a grant type, and so can have users of their own.
    #[serde(rename = "directories", skip_serializing_if = "is_default")]
    pub with_own_users: BTreeSet<String>,
}
