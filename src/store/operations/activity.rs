//! How many tokens were issued and requests refused. It is only shown, so it is written in the background and
//! may be lost.

use std::sync::atomic::{AtomicI64, Ordering};

use schemars::JsonSchema;
use sea_orm::{
    ActiveValue::Set, ColumnTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait, sea_query::OnConflict,
};
use serde::Serialize;

use crate::{
    model::{Period, Timestamp},
    store::{
        Result, Store,
        db::entity::activity::{ActiveModel, Column, Entity},
    },
};

pub(in crate::store) const RETENTION: Period = Period::from_secs(86_400);
const INTERVAL_SECONDS: i64 = 1800;

#[derive(Default)]
pub(in crate::store) struct ActivityBuffer {
    tokens: AtomicI64,
    refusals: AtomicI64,
}

/// Half an hour.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Activity")]
pub struct ActivityInterval {
    start: Timestamp,
    tokens: i64,
    refusals: i64,
}

impl Store {
    pub fn count_token(&self) {
        self.buffers.activity.tokens.fetch_add(1, Ordering::Relaxed);
    }

    pub fn count_refusal(&self) {
        self.buffers.activity.refusals.fetch_add(1, Ordering::Relaxed);
    }

    pub async fn flush_activity(&self, now: Timestamp) -> Result<()> {
        let ActivityBuffer { tokens, refusals } = &self.buffers.activity;
        let counts = [tokens, refusals].map(|count| count.swap(0, Ordering::Relaxed));
        if counts == [0, 0] {
            return Ok(());
        }
        let row = ActiveModel {
            start: Set(now.0 / INTERVAL_SECONDS * INTERVAL_SECONDS),
            tokens: Set(counts[0]),
            refusals: Set(counts[1]),
        };
        let sums = [Column::Tokens, Column::Refusals]
            .into_iter()
            .zip(counts)
            .map(|(column, more)| (column, column.into_expr().add(more)));
        let add = OnConflict::column(Column::Start).values(sums).to_owned();
        self.writer.execute(Entity::insert(row).on_conflict(add).into_query()).await.map(drop)
    }

    /// Every stretch of the last day, the oldest first.
    pub async fn activity(&self, now: Timestamp) -> Result<Vec<ActivityInterval>> {
        self.flush_activity(now).await?;
        let rows = Entity::find().filter(Column::Start.gt((now - RETENTION).0)).all(&self.readers).await?;
        let starts = ((now - RETENTION).0 / INTERVAL_SECONDS + 1..=now.0 / INTERVAL_SECONDS)
            .map(|number| number * INTERVAL_SECONDS);
        let stretches = starts.map(|start| {
            let (tokens, refusals) =
                rows.iter().find(|row| row.start == start).map_or((0, 0), |row| (row.tokens, row.refusals));
            ActivityInterval { start: Timestamp(start), tokens, refusals }
        });
        Ok(stretches.collect())
    }
}
