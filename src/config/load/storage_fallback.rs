//! Finding the database while `server` is broken.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::json;

use crate::{
    config::{
        ConfigTree, Secret, ServerFlags, ServerSettings,
        settings::overrides,
        syntax::{Node, decode_part, is_extension_key},
    },
    model::{OneOrMany, Period},
};

#[derive(Default, Deserialize)]
#[serde(default)]
struct StorageKeys {
    data_dir: Option<PathBuf>,
    database: Option<Secret>,
    master_key: OneOrMany<Secret>,
}

impl ConfigTree {
    /// The defaults, but for `data_dir`, `database` and `master_key`. `None` rather than a guess.
    pub fn storage_settings(&self, flags: &ServerFlags) -> Option<ServerSettings> {
        let mut defaults = ServerSettings::default();
        // Unknown, so a replaced secret is shown until its stored end.
        defaults.reconcile.secret_overlap = Period::from_secs(3650 * 86_400);
        let written = match self.server_locations.as_slice() {
            [place] if self.is_server_section_trusted() && !has_unknown_key(&place.node) => {
                decode_part::<StorageKeys>(&place.node).ok().map(|keys| {
                    let StorageKeys { data_dir, database, master_key } = keys;
                    let data_dir = data_dir.unwrap_or_else(|| defaults.data_dir.clone());
                    let mut settings = ServerSettings { data_dir, database, master_key, ..defaults.clone() };
                    settings.resolve_paths(place.folder());
                    settings
                })
            }
            _ => None,
        };
        let layered = overrides::apply_overrides(written.as_ref().unwrap_or(&defaults), flags).ok()?;
        let is_given =
            flags.data_dir.is_some() || layered.data_dir != defaults.data_dir || layered.database.is_some();
        (written.is_some() || is_given).then_some(layered)
    }
}

/// It may be `database`, misspelt.
fn has_unknown_key(server: &Node) -> bool {
    let known = json!(ServerSettings::default());
    server
        .entries()
        .into_iter()
        .flatten()
        .any(|entry| known.get(&*entry.key).is_none() && !is_extension_key(&entry.key))
}
