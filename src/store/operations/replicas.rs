//! The processes that serve from this database, and the revisions that they have served.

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
    pub async fn record_heartbeat(&self, own: &Replica) -> Result<()> {
        use replica::Column;
        let row = replica::ActiveModel {
            id: Set(own.id.clone()),
            report: Set(serde_json::to_string(own)?),
            expires_at: Set((own.seen_at + RETENTION).0),
        };
        let renew =
            OnConflict::column(Column::Id).update_columns([Column::Report, Column::ExpiresAt]).to_owned();
        let (link, upsert) =
            (self.writer.link(), replica::Entity::insert(row).on_conflict(renew).into_query());
        // It commits by itself, so a connection that goes silent keeps no lock from the next one.
        let write = async { Ok(link.pool().execute(&upsert).await.map(drop)?) };
        link.observe_write(link.with_timeout(SHORT_TIMEOUT, write)).await
    }

    /// Those of the last day, the last seen first.
    pub async fn replicas(&self, now: Timestamp) -> Result<Vec<Replica>> {
        let rows = replica::Entity::find().filter(replica::Column::ExpiresAt.gt(now.0));
        let rows = rows.order_by_desc(replica::Column::ExpiresAt).all(&self.readers).await?;
        rows.into_iter().map(|row| Ok(serde_json::from_str(&row.report)?)).collect()
    }
}
