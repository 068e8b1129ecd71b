//! Reading PostgreSQL's clock, which all replicas follow.

use std::time::Instant;

use sea_orm::{ConnectionTrait, DbBackend, Statement};

use super::connection::SHORT_TIMEOUT;
use crate::{
    store::{Result, Store, StoreError},
    system::Clock,
};

const MICROSECONDS: &str = "SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint";

impl Store {
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Corrects this process's clock from the database's. Does nothing on SQLite.
    pub async fn synchronize_clock(&self) -> Result<()> {
        if !self.is_postgres() {
            return Ok(());
        }
        let asked = Instant::now();
        let query = Statement::from_string(DbBackend::Postgres, MICROSECONDS);
        let row = self.readers.with_timeout(SHORT_TIMEOUT, async {
            let row = self.readers.query_one_raw(query).await?;
            row.ok_or_else(|| StoreError::Unavailable("PostgreSQL did not return its time".into()))
        });
        let microseconds = row.await?.try_get_by_index(0)?;
        self.clock.adjust_to_database(microseconds, asked, Instant::now());
        Ok(())
    }
}
