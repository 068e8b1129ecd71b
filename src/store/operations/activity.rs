//! The numbers of issued tokens and refused requests over time. They are only displayed, so they are written in the
//! background and may be lost.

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

/// The counts that have not been written yet.
#[derive(Default)]
pub(in crate::store) struct ActivityBuffer {
    tokens: AtomicI64,
    refusals: AtomicI64,
}

/// The numbers of issued tokens and refused requests in half an hour.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Activity")]
pub struct ActivityInterval {
    start: Timestamp,
    tokens: i64,
    refusals: i64,
}

impl Store {
    pub fn buffer_issued_token_count(&self) {
        self.buffers.activity.tokens.fetch_add(1, Ordering::Relaxed);
    }

    pub fn buffer_refusal_count(&self) {
        self.buffers.activity.refusals.fetch_add(1, Ordering::Relaxed);
    }

    /// Adds the buffered counts to the interval that contains `now`.
    pub async fn flush_activity(&self, now: Timestamp) -> Result<()> {
        let tokens = self.buffers.activity.tokens.swap(0, Ordering::Relaxed);
        let refusals = self.buffers.activity.refusals.swap(0, Ordering::Relaxed);
        if tokens == 0 && refusals == 0 {
            return Ok(());
        }
        let row = ActiveModel {
            start: Set(now.0 / INTERVAL_SECONDS * INTERVAL_SECONDS),
            tokens: Set(tokens),
            refusals: Set(refusals),
        };
        let sums = [
            (Column::Tokens, Column::Tokens.into_expr().add(tokens)),
            (Column::Refusals, Column::Refusals.into_expr().add(refusals)),
        ];
        let add = OnConflict::column(Column::Start).values(sums).to_owned();
        self.writer.execute(Entity::insert(row).on_conflict(add).into_query()).await.map(drop)
    }

    /// Every interval of the last day, oldest first.
    pub async fn activity(&self, now: Timestamp) -> Result<Vec<ActivityInterval>> {
        self.flush_activity(now).await?;
        let rows = Entity::find().filter(Column::Start.gt((now - RETENTION).0)).all(&self.readers).await?;

        let first = (now - RETENTION).0 / INTERVAL_SECONDS + 1;
        let last = now.0 / INTERVAL_SECONDS;
        let starts = (first..=last).map(|number| number * INTERVAL_SECONDS);
        let intervals = starts.map(|start| {
            let (tokens, refusals) =
                rows.iter().find(|row| row.start == start).map_or((0, 0), |row| (row.tokens, row.refusals));
            ActivityInterval { start: Timestamp(start), tokens, refusals }
        });
        Ok(intervals.collect())
    }
}
