//! Keys, which arrive here sealed.

use sea_orm::{
    ActiveValue::Set, ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, sea_query::Expr,
};

use super::{
    Result, Store, StoreError,
    entity::{signing_key, state},
    from_name,
    registry::{next_generation, read_state},
};
use crate::model::{Algorithm, Timestamp};

#[derive(Clone, Debug)]
pub struct SealedSigningKey {
    pub kid: String,
    pub algorithm: Algorithm,
    /// `None` for another server's key, which only verifies.
    pub sealed: Option<String>,
    /// As a JWK.
    pub public: serde_json::Value,
    pub created_at: Timestamp,
}

impl SealedSigningKey {
    pub fn signs(&self, algorithm: Algorithm) -> bool {
        self.algorithm == algorithm && self.sealed.is_some()
    }
}

pub(super) fn to_row(key: SealedSigningKey) -> Result<signing_key::ActiveModel> {
    Ok(signing_key::ActiveModel {
        kid: Set(key.kid),
        algorithm: Set(key.algorithm.to_string()),
        sealed: Set(key.sealed),
        public: Set(serde_json::to_string(&key.public)?),
        created_at: Set(key.created_at.0),
    })
}

impl Store {
    pub async fn wrapped_data_key(&self) -> Result<Option<String>> {
        Ok(read_state(&self.readers).await?.wrapped_data_key)
    }

    /// Stores `wrapped` unless another process was first, and returns the one that holds.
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

    /// Likewise.
    pub async fn establish_pairwise_key(&self, sealed: String) -> Result<String> {
        match read_state(&self.readers).await?.pairwise_key {
            Some(known) => Ok(known),
            None => {
                self.writer.write(|transaction| Box::pin(establish_pairwise_key(transaction, sealed))).await
            }
        }
    }

    pub async fn signing_keys(&self) -> Result<Vec<SealedSigningKey>> {
        signing_keys(&self.readers).await
    }

    /// Stores `key` unless there is one of its algorithm, so that racing processes end up with one.
    pub async fn establish_signing_key(&self, key: SealedSigningKey) -> Result<()> {
        self.writer
            .write(move |transaction| {
                Box::pin(async move {
                    next_generation(transaction).await?;
                    if !signing_keys(transaction).await?.iter().any(|other| other.signs(key.algorithm)) {
                        signing_key::Entity::insert(to_row(key)?).exec_without_returning(transaction).await?;
                    }
                    Ok(())
                })
            })
            .await
    }
}

pub(super) async fn establish_pairwise_key(
    database: &impl ConnectionTrait,
    sealed: String,
) -> Result<String> {
    let unset = state::Entity::update_many().filter(state::Column::PairwiseKey.is_null());
    unset.col_expr(state::Column::PairwiseKey, Expr::val(sealed)).exec(database).await?;
    read_state(database).await?.pairwise_key.ok_or(StoreError::Conflict)
}

/// Oldest first.
pub(super) async fn signing_keys(database: &impl ConnectionTrait) -> Result<Vec<SealedSigningKey>> {
    let rows = signing_key::Entity::find()
        .order_by_asc(signing_key::Column::CreatedAt)
        .order_by_asc(signing_key::Column::Kid)
        .all(database)
        .await?;
    rows.into_iter()
        .map(|row| {
            Ok(SealedSigningKey {
                kid: row.kid,
                algorithm: from_name(row.algorithm)?,
                sealed: row.sealed,
                public: serde_json::from_str(&row.public)?,
                created_at: Timestamp(row.created_at),
            })
        })
        .collect()
}
