//! Checks where the `server` section of a commit keeps the database and the generated master key.

use std::path::{self, Path, PathBuf};

use secrecy::ExposeSecret;

use crate::{
    config::{ConfigTree, InputFiles, SecretValue, ServerSettings},
    git::LocalRepository,
    policy::Violation,
    store::DatabaseLocation,
};

/// Adds an error to the tree, and takes its settings away, if they name another data folder than the one that has the
/// repository, or a database in a folder that Grantry deletes.
pub fn check_storage(tree: &mut ConfigTree, repository: &LocalRepository) {
    let violation = tree.server.as_ref().and_then(|settings| find_violation(settings, repository.folder()));
    if let Some(violation) = violation {
        tree.diagnostics.push(tree.server_diagnostic(violation));
        tree.server = None;
    }
}

fn find_violation(settings: &ServerSettings, git_folder: &Path) -> Option<Violation> {
    let git_folder = resolved(git_folder);
    if resolved(&LocalRepository::folder_in(&settings.data_dir)) != git_folder {
        let message = "with --git, the files cannot set `data_dir`, because they are kept in that folder";
        let remedy = "name the folder with --data-dir or GRANTRY_SERVER__DATA_DIR";
        return Some(Violation::error("data_dir", message, remedy));
    }
    let Ok(SecretValue::Text(url)) = settings.database.as_ref()?.resolve(&mut InputFiles::default()) else {
        return None;
    };
    let Ok(DatabaseLocation::Sqlite(file)) = DatabaseLocation::from_url(url.expose_secret()) else {
        return None;
    };
    resolved(&file).starts_with(&git_folder).then(|| {
        let message =
            format!("the database would be in {}, where Grantry deletes files", git_folder.display());
        Violation::error("database", message, "keep it outside that folder")
    })
}

/// The absolute path, with the links resolved in the part of it that exists.
fn resolved(path: &Path) -> PathBuf {
    let path = path::absolute(path).unwrap_or_else(|_| path.into());
    let through =
        |ancestor: &Path| Some(ancestor.canonicalize().ok()?.join(path.strip_prefix(ancestor).ok()?));
    path.ancestors().find_map(through).unwrap_or_else(|| path.clone())
}
