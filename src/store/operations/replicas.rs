//! The heartbeats of the processes that serve from this database.

use sea_orm::{
    ActiveValue::Set, ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QueryTrait,
    sea_query::OnConflict,
};

use crate::{
    model::{Period, Replica, Timestamp},
    store::{
        Result, Store,
        db::{connection::SHORT_TIMEOUT, entity::replica},
    },
};

const RETENTION: Period = Period::from_secs(86_400);

impl Store {
    pub async fn record_heartbeat(&self, report: &Replica) -> Result<()> {
        use replica::Column;
        let row = replica::ActiveModel {
            id: Set(report.id.clone()),
            report: Set(serde_json::to_string(report)?),
            expires_at: Set((report.seen_at + RETENTION).0),
        };
        let renew =
            OnConflict::column(Column::Id).update_columns([Column::Report, Column::ExpiresAt]).to_owned();
        let upsert = replica::Entity::insert(row).on_conflict(renew).into_query();

        // Use no transaction, so that a dead connection holds no lock that the next heartbeat needs.
        let connection = self.writer.connection();
        let write = async { Ok(connection.pool().execute(&upsert).await.map(drop)?) };
        connection.observe_write(connection.with_timeout(SHORT_TIMEOUT, write)).await
    }

    /// The replicas that were seen in the last day, the most recently seen first.
    pub async fn replicas(&self, now: Timestamp) -> Result<Vec<Replica>> {
        let rows = replica::Entity::find().filter(replica::Column::ExpiresAt.gt(now.0));
        let rows = rows.order_by_desc(replica::Column::ExpiresAt).all(&self.readers).await?;
        rows.into_iter().map(|row| Ok(serde_json::from_str(&row.report)?)).collect()
    }
}
