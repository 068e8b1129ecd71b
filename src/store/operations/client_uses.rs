//! When each client, and each of its secrets, was last used. The times are only displayed, so they are written in the
//! background and may be lost.
//!
//! The last login of a local user is kept in the same way, as the last use of their password.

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

/// The uses that have not been written yet, by row name.
#[derive(Default)]
pub(in crate::store) struct ClientUseBuffer(Mutex<HashMap<String, (RecordId, Timestamp)>>);

/// The last uses of some clients and their secrets.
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

/// The primary key of the row for a client's secret, or for its uses without a secret.
fn row_name(client: RecordId, secret: Option<Digest>) -> String {
    format!("{} {}", client.0, secret.map(|digest| hex::encode(&digest.0[..8])).unwrap_or_default())
}

impl Store {
    /// Notes in memory that a client was used. `secret` is the fingerprint of the secret that it presented.
    pub fn buffer_client_use(&self, client: RecordId, secret: Option<Digest>, now: Timestamp) {
        let mut uses = self.buffers.clients.0.lock().unwrap_or_else(PoisonError::into_inner);
        uses.insert(row_name(client, secret), (client, now));
    }

    pub(in crate::store) async fn flush_client_uses(&self) -> Result<()> {
        use client_use::Column;
        let uses =
            std::mem::take(&mut *self.buffers.clients.0.lock().unwrap_or_else(PoisonError::into_inner));
        let mut uses = Vec::from_iter(uses);
        // Every replica writes the rows in the same order, so that two replicas cannot deadlock.
        uses.sort_unstable_by(|left, right| left.0.cmp(&right.0));
        for batch in uses.chunks(ROWS_PER_STATEMENT) {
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
                let time = Timestamp(row.used_at);
                let latest = uses.by_client.entry(RecordId(row.client)).or_insert(time);
                *latest = time.max(*latest);
                uses.by_name.insert(row.name, time);
            }
        }
        Ok(uses)
    }
}
