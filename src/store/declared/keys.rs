//! Storing the data key, the pairwise key and the signing keys. The store sees them only wrapped or sealed.

use sea_orm::{
    ActiveValue::Set, ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    sea_query::Expr,
};

use super::{
    generations::{lock_and_advance_generation, read_state},
    tombstones,
};
use crate::{
    model::{KeySchedule, Period, SealedSigningKey, Timestamp},
    store::{
        Result, Store, StoreError,
        db::entity::{signing_key, state},
        migration, parse_variant,
    },
};

pub(in crate::store) fn to_row(key: SealedSigningKey) -> Result<signing_key::ActiveModel> {
    Ok(signing_key::ActiveModel {
        kid: Set(key.kid),
        algorithm: Set(key.algorithm.to_string()),
        sealed: Set(key.sealed),
        public: Set(serde_json::to_string(&key.public)?),
        created_at: Set(key.created_at.0),
        signs_from: Set(key.schedule.signs_from.0),
        signs_until: Set(key.schedule.signs_until.map(|time| time.0)),
        kept_for: Set(key.schedule.longest_token_lifetime.seconds()),
        revoked_at: Set(key.schedule.revoked_at.map(|time| time.0)),
    })
}

impl Store {
    /// The wrapped data key, or `None` for a new database. This also works on an older schema, so that a wrong master
    /// key is noticed before anything is migrated.
    pub async fn wrapped_data_key(&self) -> Result<Option<String>> {
        if !migration::is_set_up(&self.readers.pool()).await? {
            return Ok(None);
        }
        let column = state::Entity::find().select_only().column(state::Column::WrappedDataKey);
        Ok(column.into_tuple::<Option<String>>().one(&self.readers).await?.flatten())
    }

    /// Replaces the wrapped data key. Fails with `Conflict` if another process replaced it first.
    pub async fn rewrap_data_key(&self, old: String, new: String) -> Result<()> {
        let update = state::Entity::update_many()
            .col_expr(state::Column::WrappedDataKey, Expr::val(new))
            .filter(state::Column::WrappedDataKey.eq(old));
        self.writer.update_one(update).await
    }

    /// Stores `wrapped` unless the database already has a data key, and returns the stored key.
    pub async fn establish_data_key(&self, wrapped: String) -> Result<String> {
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    state::Entity::update_many()
                        .col_expr(state::Column::WrappedDataKey, Expr::val(wrapped))
                        .filter(state::Column::WrappedDataKey.is_null())
                        .exec(transaction)
                        .await?;
                    read_state(transaction).await?.wrapped_data_key.ok_or(StoreError::Conflict)
                })
            })
            .await
    }

    /// Stores `sealed` unless the database already has a pairwise key, and returns the stored key.
    pub async fn establish_pairwise_key(&self, sealed: String) -> Result<String> {
        match read_state(&self.readers).await?.pairwise_key {
            Some(stored) => Ok(stored),
            None => {
                self.writer.write(|transaction| Box::pin(establish_pairwise_key(transaction, sealed))).await
            }
        }
    }

    /// All signing keys, oldest first.
    pub async fn signing_keys(&self) -> Result<Vec<SealedSigningKey>> {
        signing_keys(&self.readers).await
    }

    /// Calls `edit` with all signing keys while holding the registry lock, and stores what it changed.
    pub async fn edit_signing_keys(
        &self,
        now: Timestamp,
        edit: impl FnOnce(&mut Vec<SealedSigningKey>) + Send + 'static,
    ) -> Result<()> {
        let written = self.writer.write(move |transaction| {
            Box::pin(async move {
                lock_and_advance_generation(transaction).await?;
                let before = signing_keys(transaction).await?;
                let mut after = before.clone();
                edit(&mut after);
                if after == before {
                    // The error rolls back the new generation. The caller sees success.
                    return Err(StoreError::Conflict);
                }

                // An edited key is deleted and inserted again. Only a key that is gone gets a tombstone.
                for old in before.iter().filter(|old| !after.contains(old)) {
                    signing_key::Entity::delete_by_id(&old.kid).exec(transaction).await?;
                    if after.iter().all(|new| new.kid != old.kid) {
                        tombstones::set(transaction, tombstones::name_for_key(&old.kid), now).await?;
                    }
                }
                for new in after.into_iter().filter(|new| !before.contains(new)) {
                    signing_key::Entity::insert(to_row(new)?).exec_without_returning(transaction).await?;
                }
                Ok(())
            })
        });
        match written.await {
            Err(StoreError::Conflict) => Ok(()),
            outcome => outcome,
        }
    }
}

pub(in crate::store) async fn establish_pairwise_key(
    database: &impl ConnectionTrait,
    sealed: String,
) -> Result<String> {
    let unset = state::Entity::update_many().filter(state::Column::PairwiseKey.is_null());
    unset.col_expr(state::Column::PairwiseKey, Expr::val(sealed)).exec(database).await?;
    read_state(database).await?.pairwise_key.ok_or(StoreError::Conflict)
}

/// All signing keys, oldest first.
pub(in crate::store) async fn signing_keys(database: &impl ConnectionTrait) -> Result<Vec<SealedSigningKey>> {
    let rows = signing_key::Entity::find()
        .order_by_asc(signing_key::Column::CreatedAt)
        .order_by_asc(signing_key::Column::Kid)
        .all(database)
        .await?;
    rows.into_iter()
        .map(|row| {
            Ok(SealedSigningKey {
                kid: row.kid,
                algorithm: parse_variant(row.algorithm)?,
                sealed: row.sealed,
                public: serde_json::from_str(&row.public)?,
                created_at: Timestamp(row.created_at),
                schedule: KeySchedule {
                    signs_from: Timestamp(row.signs_from),
                    signs_until: row.signs_until.map(Timestamp),
                    longest_token_lifetime: Period::from_secs(row.kept_for.unsigned_abs()),
                    revoked_at: row.revoked_at.map(Timestamp),
                },
            })
        })
        .collect()
}
