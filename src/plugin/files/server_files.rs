//! The server's own files, which belong to no plugin even if they lie beside its script.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use secrecy::ExposeSecret;

use crate::{
    config::{InputFiles, Located, PluginEntry, SecretValue, ServerSettings},
    store::DatabaseLocation,
};

/// Config files, teams' folders, secrets and the database, with every link followed.
#[derive(Default)]
pub struct ServerFiles(HashSet<PathBuf>);

impl ServerFiles {
    /// `read` holds what the load has read, and no plugin's files yet.
    pub fn find(entries: &[Located<PluginEntry>], settings: &ServerSettings, read: &InputFiles) -> Self {
        if entries.iter().all(|entry| entry.value.command.is_empty()) {
            return Self::default();
        }
        let mut secrets = InputFiles::default();
        let of_plugins = entries.iter().flat_map(|entry| entry.value.secrets.values());
        for secret in of_plugins.chain(settings.master_key.iter()) {
            // Only the file's name matters here. Whoever needs the secret reports a failure.
            let _ = secret.resolve(&mut secrets);
        }
        let mut paths = sqlite_files(settings, &mut secrets);
        paths.push(settings.data_dir.clone());
        paths.extend(read.team_folders());
        paths.extend(read.files().chain(secrets.files()).map(Path::to_owned));
        Self(paths.iter().filter_map(|path| path.canonicalize().ok()).collect())
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains(path)
    }
}

/// The files of a database outside `data_dir`. Closing one that this process had opened would drop SQLite's locks.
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
