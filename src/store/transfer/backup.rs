//! Copying and checking a SQLite database. For PostgreSQL, operators use its own tools.

use std::path::Path;

use sea_orm::{ConnectionTrait, DbBackend, Statement};

use crate::store::{Result, Store, StoreError};

impl Store {
    /// Copies a snapshot of the database into an empty file, without blocking the writes of other processes.
    pub async fn copy_to(&self, file: &Path) -> Result<()> {
        let name = file.to_str().ok_or_else(|| StoreError::Unavailable("the path is not UTF-8".into()))?;
        // Use the writer's connection, because the readers' connections cannot write to any file.
        let copy = Statement::from_sql_and_values(DbBackend::Sqlite, "VACUUM INTO ?", [name.into()]);
        Ok(self.writer.connection().pool().execute_raw(copy).await.map(drop)?)
    }

    /// Runs SQLite's integrity check, and fails with the first error that it finds.
    pub async fn check_integrity(&self) -> Result<()> {
        let check = Statement::from_string(DbBackend::Sqlite, "PRAGMA integrity_check(1)");
        let verdict = self.readers.query_one_raw(check).await?.map(|row| row.try_get_by_index::<String>(0));
        match verdict.transpose()?.unwrap_or_default() {
            verdict if verdict == "ok" => Ok(()),
            damage => Err(StoreError::Unreadable(damage)),
        }
    }
}
