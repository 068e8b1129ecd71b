//! When clients, and each of their secrets, were last used. It is only shown, so it is written in the
//! background and may be lost.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, EntityTrait, ExprTrait, QueryFilter, QueryTrait,
    sea_query::{Expr, OnConflict},
};

use crate::{
    model::{Credential, Digest, RecordId, Timestamp},
    store::{ROWS_PER_STATEMENT, Result, Store, db::entity::client_use},
};

#[derive(Default)]
pub(in crate::store) struct ClientUseBuffer(Mutex<HashMap<String, (RecordId, Timestamp)>>);

#[derive(Default)]
pub struct ClientUses {
    by_client: HashMap<RecordId, Timestamp>,
    by_name: HashMap<String, Timestamp>,
}

impl ClientUses {
    pub fn last_use_of_client(&self, id: RecordId) -> Option<Timestamp> {
        self.by_client.get(&id).copied()
    }

    pub fn last_use_of_secret(&self, id: RecordId, secret: &Credential) -> Option<Timestamp> {
        self.by_name.get(&row_name(id, Some(secret.fingerprint))).copied()
    }
}

fn row_name(client: RecordId, secret: Option<Digest>) -> String {
    format!("{} {}", client.0, secret.map(|digest| hex::encode(&digest.0[..8])).unwrap_or_default())
}

impl Store {
    pub fn buffer_client_use(&self, client: RecordId, secret: Option<Digest>, now: Timestamp) {
        let mut noted = self.buffers.clients.0.lock().unwrap_or_else(PoisonError::into_inner);
        noted.insert(row_name(client, secret), (client, now));
    }

    pub(in crate::store) async fn flush_client_uses(&self) -> Result<()> {
        use client_use::Column;
        let noted =
            std::mem::take(&mut *self.buffers.clients.0.lock().unwrap_or_else(PoisonError::into_inner));
        let mut noted = Vec::from_iter(noted);
        // In one order everywhere, so that two replicas cannot wait for each other's rows.
        noted.sort_unstable_by(|left, right| left.0.cmp(&right.0));
        for batch in noted.chunks(ROWS_PER_STATEMENT) {
            let rows = batch.iter().map(|(name, (client, time))| client_use::ActiveModel {
                name: Set(name.clone()),
                client: Set(client.0),
                used_at: Set(time.0),
            });
            let if_later = OnConflict::column(Column::Name)
                .update_column(Column::UsedAt)
                .action_and_where(Column::UsedAt.into_expr().lt(Expr::col(("excluded", Column::UsedAt))))
                .to_owned();
            self.writer
                .execute(client_use::Entity::insert_many(rows).on_conflict(if_later).into_query())
                .await?;
        }
        Ok(())
    }

    pub async fn client_uses(&self, clients: &[RecordId]) -> Result<ClientUses> {
        let mut uses = ClientUses::default();
        for batch in clients.chunks(ROWS_PER_STATEMENT) {
            let rows = client_use::Entity::find()
                .filter(client_use::Column::Client.is_in(batch.iter().map(|id| id.0)));
            for row in rows.all(&self.readers).await? {
                let (time, latest) = (Timestamp(row.used_at), uses.by_client.entry(RecordId(row.client)));
                latest.and_modify(|latest| *latest = time.max(*latest)).or_insert(time);
                uses.by_name.insert(row.name, time);
            }
        }
        Ok(uses)
    }
}
