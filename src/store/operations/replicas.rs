//! The processes that serve from this database, and the revisions that they have served.

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, ConnectionTrait, DatabaseTransaction, DbBackend, EntityTrait, QueryFilter, QueryOrder,
    QuerySelect, QueryTrait,
    sea_query::OnConflict,
};
use serde_json::Value;

use crate::{
    model::{Period, Replica, Revision, Timestamp},
    store::{
        Result, Store,
        db::{
            connection::SHORT_TIMEOUT,
            entity::{replica, revision},
        },
    },
};

const RETENTION: Period = Period::from_secs(86_400);

/// How a revision came to be served.
#[derive(Clone, Default)]
pub struct Provenance {
    /// Its name. `None` for `grantry apply`.
    pub replica: Option<String>,
    pub commit: Option<String>,
    /// What changed, for people.
    pub summary: Value,
    /// `server` and `plugins` as they are written, if those have changed.
    pub settings: Option<Value>,
}

pub struct AppliedRevision {
    /// Rises with each.
    pub number: i64,
    pub hash: String,
    pub at: Timestamp,
    pub provenance: Provenance,
}

impl Store {
    /// Whether processes on other machines can use it.
    pub fn is_shared(&self) -> bool {
        self.readers.get_database_backend() == DbBackend::Postgres
    }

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

    /// The served one first.
    pub async fn revision_history(&self, most: u64) -> Result<Vec<AppliedRevision>> {
        let rows = revision::Entity::find().order_by_desc(revision::Column::Id).limit(most);
        let applied = rows.all(&self.readers).await?.into_iter().map(|row| {
            let summary = serde_json::from_str(&row.summary)?;
            let provenance =
                Provenance { replica: row.replica, commit: row.git_commit, summary, settings: None };
            Ok(AppliedRevision { number: row.id, hash: row.hash, at: Timestamp(row.applied_at), provenance })
        });
        applied.collect()
    }

    pub async fn has_served(&self, hash: &str) -> Result<bool> {
        let rows = revision::Entity::find().select_only().column(revision::Column::Id);
        let query = rows.filter(revision::Column::Hash.eq(hash)).limit(1).into_query();
        Ok(self.readers.query_one(&query).await?.is_some())
    }
}

/// Adds to the history. If `new` is served already, only its settings are added.
pub(in crate::store) async fn add_revision(
    transaction: &DatabaseTransaction,
    (new, provenance): (Revision, Provenance),
    now: Timestamp,
) -> Result<()> {
    let served = revision::Entity::find().order_by_desc(revision::Column::Id).one(transaction).await?;
    if let Some(served) = served.filter(|served| served.hash == new.hash) {
        return crate::store::declared::settings_history::add(transaction, &served, provenance, now).await;
    }
    let row = revision::ActiveModel {
        id: NotSet,
        hash: Set(new.hash),
        plugins: Set(serde_json::to_string(&new.plugins)?),
        applied_at: Set(now.0),
        replica: Set(provenance.replica.clone()),
        git_commit: Set(provenance.commit.clone()),
        summary: Set(provenance.summary.to_string()),
    };
    let added = revision::Entity::insert(row).exec_with_returning(transaction).await?;
    // The revision's own summary lists the changes to the settings.
    crate::store::declared::settings_history::add(
        transaction,
        &added,
        Provenance { summary: Value::Null, ..provenance },
        now,
    )
    .await
}
