//! Deleting what has expired. Nothing depends on this having run.

use sea_orm::{
    ColumnTrait, Condition, DatabaseTransaction, EntityTrait, QueryFilter, QuerySelect, QueryTrait,
    sea_query::Expr,
};

use super::{
    Result, Store,
    entity::{declaration, revision, revocation, state, token},
    registry::next_generation,
};
use crate::model::Timestamp;

/// Small, so that requests' writes get their turn between batches.
const BATCH: u64 = 500;
/// A replica whose clock is behind must still find the revocation of a token that it takes for live.
const CLOCK_SKEW: i64 = 300;
const REVISION_HISTORY: i64 = 90 * 86_400;

impl Store {
    /// Deletes one batch from each table, and says how many rows went.
    pub async fn sweep_batch(&self, now: Timestamp) -> Result<u64> {
        let cutoff = now.0 - CLOCK_SKEW;
        let newest = revision::Entity::find().select_only().expr(revision::Column::Id.max()).into_query();
        let old_revisions = Condition::all()
            .add(revision::Column::AppliedAt.lt(now.0 - REVISION_HISTORY))
            .add(revision::Column::Id.not_in_subquery(newest));
        Ok(self.delete_batch::<token::Entity>(token::Column::Id, token::Column::ExpiresAt.lt(cutoff)).await?
            + self
                .delete_batch::<revocation::Entity>(
                    revocation::Column::Jti,
                    revocation::Column::ExpiresAt.lt(cutoff),
                )
                .await?
            + self.delete_batch::<revision::Entity>(revision::Column::Id, old_revisions).await?
            + self.delete_retired(cutoff).await?)
    }

    async fn delete_batch<E: EntityTrait>(
        &self,
        key: E::Column,
        expired: impl Into<Condition>,
    ) -> Result<u64> {
        let batch = E::find().select_only().column(key).filter(expired.into()).limit(BATCH).into_query();
        self.writer.execute(E::delete_many().filter(key.in_subquery(batch)).into_query()).await
    }

    /// A disabled object keeps its row, so that it is still disabled should its name return.
    async fn delete_retired(&self, cutoff: i64) -> Result<u64> {
        let expired = declaration::Entity::find()
            .filter(declaration::Column::UndoUntil.lt(cutoff))
            .filter(declaration::Column::Disabled.eq(false))
            .limit(BATCH);
        if expired.clone().one(&self.readers).await?.is_none() {
            return Ok(0);
        }
        self.writer.write(|transaction| Box::pin(delete_declarations(transaction, expired))).await
    }
}

async fn delete_declarations(
    transaction: &DatabaseTransaction,
    expired: sea_orm::Select<declaration::Entity>,
) -> Result<u64> {
    next_generation(transaction).await?;
    let rows = expired.all(transaction).await?;
    let Some(swept) = rows.iter().map(|row| row.generation).max() else { return Ok(0) };
    state::Entity::update_many()
        .col_expr(state::Column::SweptGeneration, Expr::val(swept))
        .filter(state::Column::SweptGeneration.lt(swept))
        .exec(transaction)
        .await?;
    let ids = declaration::Column::Id.is_in(rows.iter().map(|row| row.id));
    Ok(declaration::Entity::delete_many().filter(ids).exec(transaction).await?.rows_affected)
}
