//! Whole copies of a SQLite database. PostgreSQL has tools of its own.

use std::path::Path;

use sea_orm::{ConnectionTrait, DbBackend, Statement};

use crate::store::{Result, Store, StoreError};

impl Store {
    /// As of one moment, into an empty file. It holds up no other process's writes.
    pub async fn copy_to(&self, file: &Path) -> Result<()> {
        let name = file.to_str().ok_or_else(|| StoreError::Unavailable("the path is not UTF-8".into()))?;
        // A reader's connection may write to no file at all.
        let copy = Statement::from_sql_and_values(DbBackend::Sqlite, "VACUUM INTO ?", [name.into()]);
        Ok(self.writer.link().pool().execute_raw(copy).await.map(drop)?)
    }

    pub async fn check_integrity(&self) -> Result<()> {
        let check = Statement::from_string(DbBackend::Sqlite, "PRAGMA integrity_check(1)");
        let verdict = self.readers.query_one_raw(check).await?.map(|row| row.try_get_by_index::<String>(0));
        match verdict.transpose()?.unwrap_or_default() {
            verdict if verdict == "ok" => Ok(()),
            fault => Err(StoreError::Unreadable(fault)),
        }
    }
}
