//! Short-lived state that all replicas share: sealed values and counters, each found by a digest.
//!
//! The values are in the table `parcels`. An expired value or counter is treated as absent.

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, ConnectionTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait,
    sea_query::{Expr, InsertStatement, OnConflict},
};

use crate::{
    model::{Digest, Timestamp},
    store::{
        Result, Store, StoreError,
        db::entity::{counter, transient_value},
    },
};

/// The state of a counter.
#[derive(Clone, Copy)]
pub struct CounterValue {
    pub value: i64,
    pub resets_at: Timestamp,
}

impl Store {
    /// Stores a value, replacing any existing one.
    pub async fn put_transient(&self, key: Digest, contents: String, expires: Timestamp) -> Result<()> {
        self.writer.execute(upsert(key, contents, expires, overwrite_on_conflict())).await.map(drop)
    }

    /// Stores a value unless one exists, and returns whether it did. If callers race, exactly one succeeds, so this
    /// serves as a replay cache.
    pub async fn put_transient_if_absent(
        &self,
        key: Digest,
        contents: String,
        expires: Timestamp,
        now: Timestamp,
    ) -> Result<bool> {
        let if_expired = overwrite_on_conflict()
            .action_and_where(transient_value::Column::ExpiresAt.lte(now.0))
            .to_owned();
        Ok(self.writer.execute(upsert(key, contents, expires, if_expired)).await? == 1)
    }

    pub async fn get_transient(&self, key: Digest, now: Timestamp) -> Result<Option<String>> {
        let found = transient_value::Entity::find_by_id(key.0.to_vec())
            .filter(transient_value::Column::ExpiresAt.gt(now.0));
        Ok(found.one(&self.readers).await?.map(|row| row.contents))
    }

    /// Removes a value and returns it. If callers race, exactly one gets it.
    pub async fn take_transient(&self, key: Digest, now: Timestamp) -> Result<Option<String>> {
        // Read first, so that a wrong key from an unauthenticated caller does not take the write lock.
        if self.get_transient(key, now).await?.is_none() {
            return Ok(None);
        }
        let mut delete = transient_value::Entity::delete_many()
            .filter(transient_value::Column::Digest.eq(key.0.to_vec()))
            .into_query();
        delete.returning_col(transient_value::Column::Contents);
        self.writer.execute_returning(delete).await
    }

    /// Changes a value atomically. An existing value keeps its expiry.
    ///
    /// `change` receives the current value. It returns the new value and a result, or `None` to leave the value as it
    /// is.
    pub async fn update_transient<T: Send + 'static>(
        &self,
        key: Digest,
        expires: Timestamp,
        now: Timestamp,
        change: impl FnOnce(Option<&str>) -> Option<(String, T)> + Send + 'static,
    ) -> Result<Option<T>> {
        use transient_value::Column;
        let kept = |column: Column| Expr::case(Column::ExpiresAt.gt(now.0), column.into_expr());
        let keep_unless_expired = OnConflict::column(Column::Digest)
            .value(Column::Contents, kept(Column::Contents).finally(""))
            .value(Column::ExpiresAt, kept(Column::ExpiresAt).finally(expires.0))
            .to_owned();
        // The upsert locks the row, even if it did not exist. An empty value means that there is none.
        let mut lock_row = upsert(key, String::new(), expires, keep_unless_expired);
        lock_row.returning_col(Column::Contents);
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    let row = transaction.query_one(&lock_row).await?.ok_or(StoreError::Conflict)?;
                    let old: String = row.try_get_by_index(0)?;
                    let current = if old.is_empty() { None } else { Some(old.as_str()) };
                    let Some((new, result)) = change(current) else {
                        return Ok(None);
                    };
                    let update =
                        transient_value::Entity::update_many().col_expr(Column::Contents, Expr::val(new));
                    update.filter(Column::Digest.eq(key.0.to_vec())).exec(transaction).await?;
                    Ok(Some(result))
                })
            })
            .await
    }

    pub async fn read_counters<const N: usize>(
        &self,
        keys: [Digest; N],
        now: Timestamp,
    ) -> Result<[CounterValue; N]> {
        let rows = counter::Entity::find()
            .filter(counter::Column::Digest.is_in(keys.map(|key| key.0.to_vec())))
            .filter(counter::Column::ExpiresAt.gt(now.0))
            .all(&self.readers)
            .await?;
        Ok(keys.map(|key| match rows.iter().find(|row| row.digest == key.0) {
            Some(row) => CounterValue { value: row.count, resets_at: Timestamp(row.expires_at) },
            None => CounterValue { value: 0, resets_at: now },
        }))
    }

    /// Adds one to each counter. An absent counter starts at one, and lasts until `resets_at`.
    pub async fn increment_counters(
        &self,
        keys: &[Digest],
        resets_at: Timestamp,
        now: Timestamp,
    ) -> Result<()> {
        use counter::Column;
        let rows = keys.iter().map(|key| counter::ActiveModel {
            digest: Set(key.0.to_vec()),
            count: Set(1),
            expires_at: Set(resets_at.0),
        });
        let is_running = || Column::ExpiresAt.into_expr().gt(now.0);
        let increment = OnConflict::column(Column::Digest)
            .value(Column::Count, Expr::case(is_running(), Column::Count.into_expr().add(1)).finally(1_i64))
            .value(
                Column::ExpiresAt,
                Expr::case(is_running(), Column::ExpiresAt.into_expr()).finally(resets_at.0),
            )
            .to_owned();
        self.writer
            .execute(counter::Entity::insert_many(rows).on_conflict(increment).into_query())
            .await
            .map(drop)
    }

    pub async fn decrement_counter(&self, key: Digest) -> Result<()> {
        use counter::Column;
        let counted = counter::Entity::update_many()
            .filter(Column::Digest.eq(key.0.to_vec()))
            .filter(Column::Count.gt(0));
        self.writer
            .execute(counted.col_expr(Column::Count, Expr::col(Column::Count).sub(1)).into_query())
            .await
            .map(drop)
    }

    pub async fn reset_counter(&self, key: Digest) -> Result<()> {
        let delete = counter::Entity::delete_many().filter(counter::Column::Digest.eq(key.0.to_vec()));
        self.writer.execute(delete.into_query()).await.map(drop)
    }
}

fn upsert(key: Digest, contents: String, expires: Timestamp, on_conflict: OnConflict) -> InsertStatement {
    let row = transient_value::ActiveModel {
        digest: Set(key.0.to_vec()),
        contents: Set(contents),
        expires_at: Set(expires.0),
    };
    transient_value::Entity::insert(row).on_conflict(on_conflict).into_query()
}

/// The conflict clause that overwrites an existing value and its expiry.
fn overwrite_on_conflict() -> OnConflict {
    use transient_value::Column;
    OnConflict::column(Column::Digest).update_columns([Column::Contents, Column::ExpiresAt]).to_owned()
}
