//! Finds the database while the `server` section is invalid, so that an operator can still revoke tokens or
//! disable a client.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::json;

use crate::{
    config::{
        ConfigTree, Secret, ServerFlags, ServerSettings,
        settings::apply_overrides,
        syntax::{Node, decode_known_keys, is_extension_key},
    },
    model::{OneOrMany, Period},
};

/// The keys of `server` that say where the database is, and how to decrypt it.
#[derive(Default, Deserialize)]
#[serde(default)]
struct StorageKeys {
    data_dir: Option<PathBuf>,
    database: Option<Secret>,
    master_key: OneOrMany<Secret>,
}

impl ConfigTree {
    /// The default settings, with the configured `data_dir`, `database` and `master_key`. Returns `None` if the
    /// location of the database would be a guess.
    pub fn storage_settings(&self, flags: &ServerFlags) -> Option<ServerSettings> {
        let mut defaults = ServerSettings::default();
        // The configured `secret_overlap` is unknown here. A very long overlap makes `grantry clients list` show
        // every replaced secret that may still be valid.
        defaults.reconcile.secret_overlap = Period::from_secs(3650 * 86_400);

        let from_file = self.storage_settings_in_file(&defaults);
        let settings = apply_overrides(from_file.as_ref().unwrap_or(&defaults), flags).ok()?;
        // If the file gave no storage keys, only a flag or an environment variable can say where the database is.
        let is_overridden =
            flags.data_dir.is_some() || settings.data_dir != defaults.data_dir || settings.database.is_some();
        if from_file.is_some() || is_overridden { Some(settings) } else { None }
    }

    fn storage_settings_in_file(&self, defaults: &ServerSettings) -> Option<ServerSettings> {
        let [location] = self.server_locations.as_slice() else { return None };
        // An unknown key may be a misspelt `database`.
        if !self.is_server_section_trusted() || has_unknown_key(&location.node) {
            return None;
        }

        let StorageKeys { data_dir, database, master_key } = decode_known_keys(&location.node).ok()?;
        let data_dir = data_dir.unwrap_or_else(|| defaults.data_dir.clone());
        let mut settings = ServerSettings { data_dir, database, master_key, ..defaults.clone() };
        settings.resolve_paths(location.folder());
        Some(settings)
    }
}

fn has_unknown_key(server: &Node) -> bool {
    let defaults = json!(ServerSettings::default());
    let entries = server.entries().unwrap_or_default();
    entries.iter().any(|entry| defaults.get(&*entry.key).is_none() && !is_extension_key(&entry.key))
}
