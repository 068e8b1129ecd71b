//! Short-lived state that all replicas share: values that are taken once, and counters.

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait,
    sea_query::{Expr, OnConflict},
};

use super::{
    Result, Store,
    entity::{counter, parcel},
};
use crate::model::{Digest, Timestamp};

#[derive(Clone, Copy)]
pub struct Count {
    pub value: i64,
    pub resets_at: Timestamp,
}

impl Store {
    pub async fn leave_parcel(&self, key: Digest, contents: String, expires: Timestamp) -> Result<()> {
        let row = parcel::ActiveModel {
            digest: Set(key.0.to_vec()),
            contents: Set(contents),
            expires_at: Set(expires.0),
        };
        self.writer.execute(parcel::Entity::insert(row).into_query()).await.map(drop)
    }

    /// Of callers that race, one gets it.
    pub async fn take_parcel(&self, key: Digest, now: Timestamp) -> Result<Option<String>> {
        let found = parcel::Entity::find_by_id(key.0.to_vec()).filter(parcel::Column::ExpiresAt.gt(now.0));
        let Some(row) = found.one(&self.readers).await? else { return Ok(None) };
        let delete = parcel::Entity::delete_many().filter(parcel::Column::Digest.eq(row.digest));
        Ok((self.writer.execute(delete.into_query()).await? == 1).then_some(row.contents))
    }

    pub async fn counts<const N: usize>(&self, keys: [Digest; N], now: Timestamp) -> Result<[Count; N]> {
        let rows = counter::Entity::find()
            .filter(counter::Column::Digest.is_in(keys.map(|key| key.0.to_vec())))
            .filter(counter::Column::ExpiresAt.gt(now.0))
            .all(&self.readers)
            .await?;
        Ok(keys.map(|key| match rows.iter().find(|row| row.digest == key.0) {
            Some(row) => Count { value: row.count, resets_at: Timestamp(row.expires_at) },
            None => Count { value: 0, resets_at: now },
        }))
    }

    /// Adds one to each. A counter that is not running starts, and lasts until `resets_at`.
    pub async fn count_up(&self, keys: &[Digest], resets_at: Timestamp, now: Timestamp) -> Result<()> {
        use counter::Column;
        let rows = keys.iter().map(|key| counter::ActiveModel {
            digest: Set(key.0.to_vec()),
            count: Set(1),
            expires_at: Set(resets_at.0),
        });
        let is_running = || Column::ExpiresAt.into_expr().gt(now.0);
        let raise = OnConflict::column(Column::Digest)
            .value(Column::Count, Expr::case(is_running(), Column::Count.into_expr().add(1)).finally(1_i64))
            .value(
                Column::ExpiresAt,
                Expr::case(is_running(), Column::ExpiresAt.into_expr()).finally(resets_at.0),
            )
            .to_owned();
        self.writer
            .execute(counter::Entity::insert_many(rows).on_conflict(raise).into_query())
            .await
            .map(drop)
    }

    pub async fn reset_count(&self, key: Digest) -> Result<()> {
        let delete = counter::Entity::delete_many().filter(counter::Column::Digest.eq(key.0.to_vec()));
        self.writer.execute(delete.into_query()).await.map(drop)
    }
}
