//! The server's own files, which are never treated as a plugin's, even if they are beside its script.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use secrecy::ExposeSecret;

use crate::{
    config::{InputFiles, Located, PluginEntry, SecretValue, ServerSettings},
    store::DatabaseLocation,
};

/// The paths of config files, teams' folders, secrets and the database, with every link followed.
#[derive(Default)]
pub struct ServerFiles(HashSet<PathBuf>);

impl ServerFiles {
    /// Collects the paths. `inputs` must hold the files that loading the config has read, and no plugin's
    /// files yet.
    pub fn find(entries: &[Located<PluginEntry>], settings: &ServerSettings, inputs: &InputFiles) -> Self {
        // Only a `command` has its folders searched, so libraries need no list of files to leave out.
        if entries.iter().all(|entry| entry.value.command.is_empty()) {
            return Self::default();
        }
        let mut secrets = InputFiles::default();
        let plugin_secrets = entries.iter().flat_map(|entry| entry.value.secrets.values());
        for secret in plugin_secrets.chain(settings.master_key.iter()) {
            // Only the file's path matters here. The code that uses the secret reports any error.
            let _ = secret.resolve(&mut secrets);
        }
        let mut paths = sqlite_files(settings, &mut secrets);
        paths.push(settings.data_dir.clone());
        paths.extend(inputs.team_folders());
        paths.extend(inputs.files().chain(secrets.files()).map(Path::to_owned));
        Self(paths.iter().filter_map(|path| path.canonicalize().ok()).collect())
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains(path)
    }
}

/// The files of a SQLite database outside `data_dir`. They must never be read as a plugin's files, because
/// closing any descriptor of such a file drops this process's SQLite locks.
fn sqlite_files(settings: &ServerSettings, secrets: &mut InputFiles) -> Vec<PathBuf> {
    let Some(Ok(SecretValue::Text(url))) = settings.database.as_ref().map(|url| url.resolve(secrets)) else {
        return Vec::new();
    };
    let Ok(DatabaseLocation::Sqlite(file)) = DatabaseLocation::from_url(url.expose_secret()) else {
        return Vec::new();
    };
    let with_suffix = |suffix: &str| {
        let mut name = file.clone().into_os_string();
        name.push(suffix);
        PathBuf::from(name)
    };
    ["", "-wal", "-shm"].map(with_suffix).into()
}
