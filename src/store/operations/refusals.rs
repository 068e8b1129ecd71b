//! Recent refusals. They are only displayed, so they are buffered in memory and written in the background. During a
//! flood, only a sample is kept.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Mutex, PoisonError},
};

use schemars::JsonSchema;
use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
};
use serde::{Deserialize, Serialize};

use crate::{
    model::{Period, Timestamp},
    store::{
        Result, Store,
        db::{
            entity::refusal::{ActiveModel, Column, Entity},
            search::{like_containing, search_text},
        },
    },
};

pub(in crate::store) const RETENTION: Period = Period::from_secs(3 * 86_400);
const MAX_ROWS: u64 = 10_000;
const MAX_BUFFERED: usize = 500;
/// The limit for one client from one network, so that one flood does not push out all other refusals.
const MAX_PER_MINUTE: u32 = 30;

/// A request that was refused, and why.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RefusalReport {
    pub at: Timestamp,
    pub request_id: String,
    pub method: String,
    pub path: String,
    pub status: u16,
    /// The error code of the response, or `inactive` for an introspection.
    pub error: String,
    /// The full reason, which the response may have left out.
    pub reason: String,
    /// The file and line of the config that caused the refusal.
    pub source: Option<String>,
    /// The client that the request named, if a client with that id exists.
    pub client_id: Option<String>,
    pub ip: String,
}

/// The refusals that have not been written yet.
#[derive(Default)]
pub(in crate::store) struct RefusalBuffer(Mutex<BufferedRefusals>);

#[derive(Default)]
struct BufferedRefusals {
    reports: Vec<RefusalReport>,
    /// The minute that `counts` is for, counted from the Unix epoch.
    minute: i64,
    /// How many refusals were kept in that minute, by `client_id` and network.
    counts: HashMap<(Option<String>, IpAddr), u32>,
}

impl Store {
    /// Notes a refusal in memory. `report` is called only if the refusal is kept.
    pub fn buffer_refusal(
        &self,
        client_id: Option<&str>,
        network: IpAddr,
        now: Timestamp,
        report: impl FnOnce() -> RefusalReport,
    ) {
        let mut buffer = self.buffers.refusals.0.lock().unwrap_or_else(PoisonError::into_inner);
        let minute = now.0 / 60;
        if buffer.minute != minute {
            buffer.minute = minute;
            buffer.counts.clear();
        }
        if buffer.reports.len() < MAX_BUFFERED {
            let count = buffer.counts.entry((client_id.map(str::to_owned), network)).or_default();
            if *count < MAX_PER_MINUTE {
                *count += 1;
                buffer.reports.push(report());
            }
        }
    }

    /// Writes the buffered refusals, and deletes the oldest rows beyond `MAX_ROWS`.
    pub async fn flush_refusals(&self) -> Result<()> {
        let reports = std::mem::take(
            &mut self.buffers.refusals.0.lock().unwrap_or_else(PoisonError::into_inner).reports,
        );
        if reports.is_empty() {
            return Ok(());
        }
        let rows = reports.iter().map(|report| {
            let searchable = [
                &report.request_id,
                report.client_id.as_deref().unwrap_or_default(),
                &report.error,
                &report.reason,
                &report.ip,
            ];
            Ok(ActiveModel {
                id: NotSet,
                at: Set(report.at.0),
                client_id: Set(report.client_id.clone()),
                findable_by: Set(search_text(searchable)),
                report: Set(serde_json::to_string(report)?),
            })
        });
        self.writer.execute(Entity::insert_many(rows.collect::<Result<Vec<_>>>()?).into_query()).await?;

        let first_too_many = Entity::find()
            .select_only()
            .column(Column::Id)
            .order_by_desc(Column::Id)
            .offset(MAX_ROWS)
            .limit(1);
        if let Some(id) = first_too_many.into_tuple::<i64>().one(&self.readers).await? {
            self.writer.execute(Entity::delete_many().filter(Column::Id.lte(id)).into_query()).await?;
        }
        Ok(())
    }

    /// Lists the refusals with an id below `before`, newest first, each with its id.
    pub async fn refusals(
        &self,
        text: Option<&str>,
        client_id: Option<&str>,
        before: i64,
        limit: u64,
        now: Timestamp,
    ) -> Result<Vec<(i64, RefusalReport)>> {
        self.flush_refusals().await?;
        // NUL is replaced because PostgreSQL rejects it.
        let of_client = client_id.map(|id| Column::ClientId.eq(id.replace('\0', "\u{fffd}")));
        let condition = Condition::all()
            .add(Column::Id.lt(before))
            .add(Column::At.gt((now - RETENTION).0))
            .add_option(text.map(|text| Column::FindableBy.like(like_containing(text))))
            .add_option(of_client);
        let rows = Entity::find()
            .filter(condition)
            .order_by_desc(Column::Id)
            .limit(limit)
            .all(&self.readers)
            .await?;
        rows.into_iter().map(|row| Ok((row.id, serde_json::from_str(&row.report)?))).collect()
    }
}
