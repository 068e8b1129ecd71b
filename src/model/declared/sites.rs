use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{WordSet, is_default};

/// A client that users need not approve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Whitelist {
    /// The client. It has at most one entry.
    pub client_id: String,
    /// No consent is asked when every requested scope is listed here.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allowed_scopes: WordSet,
}

/// A place that is never a redirect URI, for any client.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Blacklist {
    /// A host (`https://bad.example/`), its subdomains (`https://*.bad.example/`), or a path and all below it.
    pub uri: String,
}
