//! `grantry backup` and `grantry restore`, for SQLite. Neither ever overwrites a file.

use std::{
    fs::{self, DirBuilder, File},
    io,
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
};

use clap::Args;
use tempfile::TempDir;

use crate::{
    cli::{
        CommandResult,
        arguments::{FormatArguments, StorageArguments},
        database::ConfiguredDatabase,
        output::{CliError, print_success},
    },
    crypto::Vault,
    store::{DatabaseLocation, FolderLock, Store},
};

/// The arguments of `grantry backup` and `grantry restore`.
#[derive(Args)]
pub struct BackupArguments {
    /// The backup file
    file: PathBuf,
    #[command(flatten)]
    storage: StorageArguments,
    #[command(flatten)]
    pub report: FormatArguments,
}

/// The file of a SQLite database. For PostgreSQL, the error tells the operator to use `tool`.
fn sqlite_file(database: &ConfiguredDatabase, tool: &str) -> Result<PathBuf, CliError> {
    match &database.location {
        DatabaseLocation::Sqlite(file) => Ok(file.clone()),
        postgres => Err(CliError::Other(format!("the database is {postgres}; use {tool}"))),
    }
}

pub async fn backup(BackupArguments { file, storage, report }: BackupArguments) -> CommandResult {
    let database = ConfiguredDatabase::from_settings(&storage.load_settings_leniently()?)?;
    let source = sqlite_file(&database, "pg_dump --format=custom")?;
    let empty = || CliError::Other(format!("nothing is stored in {}", source.display()));
    let store = Store::open_existing(&database.location).await?.ok_or_else(empty)?;
    store.wrapped_data_key().await?.ok_or_else(empty)?;
    let new_file = AtomicFile::for_file(&file)?;
    store.copy_to(&new_file.temporary_path()).await?;
    store.close().await;
    new_file.publish()?;
    print_success(
        report.format,
        &format!(
            "Backed up to {}. The backup does not contain the master key, which you need to restore it.",
            file.display()
        ),
    )
}

pub async fn restore(BackupArguments { file, storage, report }: BackupArguments) -> CommandResult {
    let database = ConfiguredDatabase::from_settings(&storage.load_server_settings()?)?;
    let target = sqlite_file(&database, "pg_restore")?;
    let master_keys = database.read_master_keys()?;
    // A leftover write-ahead log counts too, because SQLite would replay it into the restored database.
    let log = PathBuf::from(format!("{}-wal", target.display()));
    if let Some(old) = [&target, &log].into_iter().find(|old| old.exists()) {
        return Err(CliError::Other(format!("{} exists; stop the server, and move it away", old.display())));
    }
    let folder = target.parent().unwrap_or(Path::new(""));
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .map_err(|cause| write_error(&target, cause))?;
    let Some(_lock) = FolderLock::exclusive(&target) else {
        return Err(CliError::Other(format!(
            "a server or a command still has a database open in the folder of {}; stop it first",
            target.display()
        )));
    };

    let new_file = AtomicFile::for_file(&target)?;
    let copy = || io::copy(&mut File::open(&file)?, &mut File::create(new_file.temporary_path())?);
    copy().map_err(|cause| CliError::Other(format!("cannot copy {}: {cause}", file.display())))?;

    // The copy must be an intact Grantry database that the configured master keys can open.
    let checked = async {
        let store =
            Store::open_without_migrating(&DatabaseLocation::Sqlite(new_file.temporary_path())).await?;
        let wrapped = store.check_integrity().await.and(store.wrapped_data_key().await);
        store.close().await;
        wrapped
    };
    let invalid_backup =
        |cause: String| CliError::Other(format!("{} cannot be restored: {cause}", file.display()));
    let wrapped = checked.await.map_err(|cause| invalid_backup(cause.to_string()))?;
    Vault::from_wrapped_key(
        &wrapped.ok_or_else(|| invalid_backup("it is not a Grantry database".into()))?,
        &master_keys,
    )?;
    new_file.publish()?;
    print_success(
        report.format,
        &format!(
            "Restored {}. Everything that was revoked after the backup is valid again.",
            target.display()
        ),
    )
}

fn write_error(file: &Path, cause: io::Error) -> CliError {
    CliError::Other(format!("cannot write {}: {cause}", file.display()))
}

/// A new file that is written in a temporary folder, and appears under its name only when it is complete.
struct AtomicFile {
    folder: TempDir,
    target: PathBuf,
}

impl AtomicFile {
    fn for_file(target: &Path) -> Result<Self, CliError> {
        let begin = || {
            if target.try_exists()? {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            let target = std::path::absolute(target)?;
            let private = fs::Permissions::from_mode(0o700);
            let folder = tempfile::Builder::new()
                .permissions(private)
                .tempdir_in(target.parent().unwrap_or(&target))?;
            Ok(Self { folder, target })
        };
        begin().map_err(|cause| write_error(target, cause))
    }

    /// Where to write the contents.
    fn temporary_path(&self) -> PathBuf {
        self.folder.path().join("draft.db")
    }

    /// Syncs the file to disk and moves it into place, unless the target exists.
    fn publish(self) -> Result<(), CliError> {
        let publish = || {
            fs::set_permissions(self.temporary_path(), fs::Permissions::from_mode(0o600))?;
            File::open(self.temporary_path())?.sync_all()?;
            tempfile::TempPath::try_from_path(self.temporary_path())?.persist_noclobber(&self.target)?;
            File::open(self.target.parent().unwrap_or(&self.target))?.sync_all()
        };
        publish().map_err(|cause| write_error(&self.target, cause))
    }
}
