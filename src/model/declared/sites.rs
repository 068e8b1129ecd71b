//! Whitelist and blacklist entries.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{WordSet, is_default};

/// A whitelist entry, which lets a client get certain scopes without asking the user for consent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Whitelist {
    /// The id of the whitelisted client. Each client can have at most one entry.
    pub client_id: String,
    /// The scopes that need no consent. The user is not asked if every requested scope is in this list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allowed_scopes: WordSet,
}

/// A blacklist entry, which forbids redirect URIs for all clients.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Blacklist {
    /// The forbidden redirect URIs: a host (`https://bad.example/`), its subdomains (`https://*.bad.example/`), or a
    /// path and every path below it.
    pub uri: String,
}
