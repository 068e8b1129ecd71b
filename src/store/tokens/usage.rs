//! Counting and noting the uses of tokens and clients.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Mutex, PoisonError},
};

use sea_orm::{
    ColumnTrait, ConnectionTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait, sea_query::Expr,
};

use crate::{
    model::Timestamp,
    store::{Result, Store, TokenId, db::entity::token},
};

/// When tokens were last used. It is only shown, so it is written in the background and may be lost.
#[derive(Default)]
pub struct TokenUseBuffer(Mutex<HashMap<i64, Timestamp>>);

impl Store {
    /// Spends one use of a token with a limit, and gives the count with it. `None` if none was left.
    pub async fn consume_token_use(&self, id: TokenId) -> Result<Option<i64>> {
        use token::Column;
        let mut update = token::Entity::update_many()
            .col_expr(Column::Uses, Expr::col(Column::Uses).add(1))
            .filter(Column::Id.eq(id.0))
            .filter(Expr::col(Column::Uses).lt(Expr::col(Column::UseLimit)))
            .into_query();
        update.returning_col(Column::Uses);
        self.writer
            .write(|transaction| {
                Box::pin(async move {
                    Ok(transaction
                        .query_one(&update)
                        .await?
                        .map(|row| row.try_get_by_index(0))
                        .transpose()?)
                })
            })
            .await
    }

    pub fn buffer_token_use(&self, id: TokenId, now: Timestamp) {
        self.buffers.tokens.0.lock().unwrap_or_else(PoisonError::into_inner).insert(id.0, now);
    }

    pub async fn flush_buffers(&self, now: Timestamp) -> Result<()> {
        self.flush_uses().await?;
        self.flush_refusals().await?;
        self.flush_activity(now).await
    }

    pub async fn flush_uses(&self) -> Result<()> {
        let noted =
            std::mem::take(&mut *self.buffers.tokens.0.lock().unwrap_or_else(PoisonError::into_inner));
        let mut by_time = BTreeMap::<_, Vec<_>>::new();
        noted.into_iter().for_each(|(id, time)| by_time.entry(time).or_default().push(id));
        for (time, ids) in by_time {
            for ids in ids.chunks(500) {
                let update = token::Entity::update_many().col_expr(token::Column::UsedAt, Expr::val(time.0));
                self.writer
                    .execute(update.filter(token::Column::Id.is_in(ids.to_vec())).into_query())
                    .await?;
            }
        }
        self.flush_client_uses().await
    }
}
