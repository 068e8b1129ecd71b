//! The uses of tokens: enforcing usage limits, and recording when each token was last used.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Mutex, PoisonError},
};

use sea_orm::{ColumnTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait, sea_query::Expr};

use crate::{
    model::Timestamp,
    store::{ROWS_PER_STATEMENT, Result, Store, TokenId, db::entity::token},
};

/// The last uses that have not been written yet, by token id. They are only displayed, so they may be lost.
#[derive(Default)]
pub struct TokenUseBuffer(Mutex<HashMap<i64, Timestamp>>);

impl Store {
    /// Consumes one use of a token with a usage limit, and returns the new count. `None` if no use was left.
    pub async fn consume_token_use(&self, id: TokenId) -> Result<Option<i64>> {
        use token::Column;
        let mut update = token::Entity::update_many()
            .col_expr(Column::Uses, Expr::col(Column::Uses).add(1))
            .filter(Column::Id.eq(id.0))
            .filter(Expr::col(Column::Uses).lt(Expr::col(Column::UseLimit)))
            .into_query();
        update.returning_col(Column::Uses);
        self.writer.execute_returning(update).await
    }

    /// Notes in memory that a token was used.
    pub fn buffer_token_use(&self, id: TokenId, now: Timestamp) {
        self.buffers.tokens.0.lock().unwrap_or_else(PoisonError::into_inner).insert(id.0, now);
    }

    /// Writes the buffered uses of tokens and clients.
    pub async fn flush_token_and_client_uses(&self) -> Result<()> {
        let uses = std::mem::take(&mut *self.buffers.tokens.0.lock().unwrap_or_else(PoisonError::into_inner));
        let mut by_time = BTreeMap::<_, Vec<_>>::new();
        for (id, time) in uses {
            by_time.entry(time).or_default().push(id);
        }

        for (time, ids) in by_time {
            for ids in ids.chunks(ROWS_PER_STATEMENT) {
                let update = token::Entity::update_many().col_expr(token::Column::UsedAt, Expr::val(time.0));
                self.writer
                    .execute(update.filter(token::Column::Id.is_in(ids.to_vec())).into_query())
                    .await?;
            }
        }
        self.flush_client_uses().await
    }
}
