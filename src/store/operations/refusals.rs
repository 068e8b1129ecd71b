//! Recent refusals. They are only displayed, so they are counted in memory and written in the background.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Mutex, PoisonError},
};

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, Condition, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    QueryTrait,
};

use super::repeats::{CountedRefusal, RefusalReport, RefusalTally};
use crate::{
    model::{Period, Timestamp},
    store::{
        Result, Store,
        db::{
            entity::refusal::{ActiveModel, Column, Entity, Model},
            search::{contains_each_word, search_text},
        },
    },
};

pub(in crate::store) const RETENTION: Period = Period::from_secs(3 * 86_400);
const MAX_ROWS: u64 = 10_000;
/// A refusal that returns after a longer pause starts a new row.
const MAX_PAUSE_BETWEEN_REPEATS: Period = Period::from_secs(3600);

/// The refusals that have not been written yet.
#[derive(Default)]
pub(in crate::store) struct RefusalBuffer(Mutex<RefusalTally>);

impl Store {
    /// Notes a refusal in memory. `network` is the one that the request came from.
    pub fn buffer_refusal(&self, report: RefusalReport, network: IpAddr) {
        self.buffers.refusals.0.lock().unwrap_or_else(PoisonError::into_inner).count(report, network);
    }

    /// Writes the buffered refusals, and deletes the oldest rows beyond `MAX_ROWS`.
    pub async fn flush_refusals(&self) -> Result<()> {
        let entries = self.buffers.refusals.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        if entries.is_empty() {
            return Ok(());
        }
        let now = self.clock.now();
        self.writer.write(move |transaction| Box::pin(add_to_rows(transaction, entries, now))).await?;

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

    /// Lists the refusals with an id below `before`, newest first, each with its id. `text` selects those that
    /// contain each of its words.
    pub async fn refusals(
        &self,
        text: Option<&str>,
        client_id: Option<&str>,
        before: i64,
        limit: u64,
        now: Timestamp,
    ) -> Result<Vec<(i64, CountedRefusal)>> {
        self.flush_refusals().await?;
        // NUL is replaced because PostgreSQL rejects it.
        let of_client = client_id.map(|id| Column::ClientId.eq(id.replace('\0', "\u{fffd}")));
        let condition = Condition::all()
            .add(Column::Id.lt(before))
            .add(Column::At.gt((now - RETENTION).0))
            .add_option(text.map(|text| contains_each_word(Column::FindableBy, text)))
            .add_option(of_client);
        let rows = Entity::find()
            .filter(condition)
            .order_by_desc(Column::Id)
            .limit(limit)
            .all(&self.readers)
            .await?;
        rows.iter().map(|row| Ok((row.id, to_counted(row)?))).collect()
    }
}

/// Stores each entry, together with the recent row that has the same fingerprint. That row is replaced, so that it gets
/// a new id and is listed first. If two replicas race, each writes a row, and the next repeat joins them.
async fn add_to_rows(
    transaction: &DatabaseTransaction,
    entries: Vec<(String, CountedRefusal)>,
    now: Timestamp,
) -> Result<()> {
    let mut replaced = Entity::delete_many()
        .filter(Column::Fingerprint.is_in(entries.iter().map(|(fingerprint, _)| fingerprint)))
        .filter(Column::At.gt((now - MAX_PAUSE_BETWEEN_REPEATS).0))
        .exec_with_returning(transaction)
        .await?;
    replaced.sort_unstable_by_key(|row| row.id);
    let mut earlier = HashMap::<String, CountedRefusal>::new();
    for row in replaced {
        let stored = to_counted(&row)?;
        let fingerprint = row.fingerprint.unwrap_or_default();
        let joined = join(earlier.remove(&fingerprint), stored);
        earlier.insert(fingerprint, joined);
    }

    let mut rows = Vec::new();
    for (fingerprint, entry) in entries {
        let joined = join(earlier.remove(&fingerprint), entry);
        rows.push(to_row(fingerprint, &joined)?);
    }
    Entity::insert_many(rows).exec_without_returning(transaction).await?;
    Ok(())
}

fn join(earlier: Option<CountedRefusal>, later: CountedRefusal) -> CountedRefusal {
    let Some(mut joined) = earlier else { return later };
    joined.add(later);
    joined
}

fn to_row(fingerprint: String, CountedRefusal { latest, repeats }: &CountedRefusal) -> Result<ActiveModel> {
    let details = [&latest.error, &latest.reason, &latest.ip];
    let searchable =
        details.into_iter().chain(&latest.client_id).chain(&repeats.ips).chain(&repeats.request_ids);
    Ok(ActiveModel {
        id: NotSet,
        at: Set(latest.at.0),
        client_id: Set(latest.client_id.clone()),
        findable_by: Set(search_text(searchable.map(String::as_str))),
        report: Set(serde_json::to_string(latest)?),
        fingerprint: Set(Some(fingerprint)),
        repeats: Set(Some(serde_json::to_string(repeats)?)),
    })
}

fn to_counted(row: &Model) -> Result<CountedRefusal> {
    let latest = serde_json::from_str(&row.report)?;
    Ok(match &row.repeats {
        Some(repeats) => CountedRefusal { latest, repeats: serde_json::from_str(repeats)? },
        // An earlier version stored one row for each request.
        None => CountedRefusal::single(latest),
    })
}
