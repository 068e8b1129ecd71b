//! The history of the config: the revisions that were applied, and the changes to `server` and `plugins`.

use std::cmp::Reverse;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
    QueryTrait,
};
use serde_json::Value;

use crate::{
    model::{Period, Revision, Timestamp},
    store::{
        Result, Store,
        db::entity::{revision, settings_change},
    },
};

/// How long changes to the settings are kept. Revisions are kept equally long. The latest change is kept however old
/// it is.
const SETTINGS_RETENTION: Period = Period::from_secs(90 * 86_400);

/// Who applied a revision, and what it changed.
#[derive(Clone, Default)]
pub struct Provenance {
    /// The name of the replica that applied it. `None` for `grantry apply`.
    pub replica: Option<String>,
    pub commit: Option<String>,
    /// What changed, for display.
    pub summary: Value,
    /// `server` and `plugins` as they were written, if they have changed.
    pub changed_settings: Option<Value>,
}

/// An entry in the history of the config.
pub struct AppliedRevision {
    /// The revision's position in the history. Later revisions have higher numbers.
    pub number: i64,
    pub hash: String,
    pub at: Timestamp,
    pub provenance: Provenance,
}

impl Store {
    /// The latest revisions, starting with the one that is served.
    pub async fn revision_history(&self, limit: u64) -> Result<Vec<AppliedRevision>> {
        let rows = revision::Entity::find().order_by_desc(revision::Column::Id).limit(limit);
        let applied = rows.all(&self.readers).await?.into_iter().map(|row| {
            let summary = serde_json::from_str(&row.summary)?;
            let provenance =
                Provenance { replica: row.replica, commit: row.git_commit, summary, changed_settings: None };
            Ok(AppliedRevision { number: row.id, hash: row.hash, at: Timestamp(row.applied_at), provenance })
        });
        applied.collect()
    }

    /// Whether the history contains a revision with this hash.
    pub async fn has_ever_served_revision(&self, hash: &str) -> Result<bool> {
        let rows = revision::Entity::find().select_only().column(revision::Column::Id);
        let query = rows.filter(revision::Column::Hash.eq(hash)).limit(1).into_query();
        Ok(self.readers.query_one(&query).await?.is_some())
    }

    /// The latest `server` and `plugins`, for comparison only: nothing is served from them. `None` if none are
    /// recorded yet, as in a database that only an older Grantry has written.
    pub async fn recorded_settings(&self) -> Result<Option<Value>> {
        let row = settings_change::Entity::find()
            .order_by_desc(settings_change::Column::Id)
            .one(&self.readers)
            .await?;
        Ok(row.map(|row| serde_json::from_str(&row.written)).transpose()?)
    }

    /// The latest revisions, and the changes to the settings that came without a new revision, newest first.
    pub async fn history_with_settings(&self, limit: u64) -> Result<Vec<AppliedRevision>> {
        let rows = settings_change::Entity::find()
            .filter(settings_change::Column::Summary.is_not_null())
            .order_by_desc(settings_change::Column::Id)
            .limit(limit);
        let mut history = Vec::new();
        for row in rows.all(&self.readers).await? {
            let summary = serde_json::from_str(&row.summary.unwrap_or_default())?;
            let provenance =
                Provenance { replica: row.replica, commit: row.git_commit, summary, changed_settings: None };
            history.push(AppliedRevision {
                number: row.revision,
                hash: row.hash,
                at: Timestamp(row.applied_at),
                provenance,
            });
        }
        history.extend(self.revision_history(limit).await?);
        // The sort is stable, so the changes that were made under a revision stay ahead of it.
        history.sort_by_key(|entry| Reverse(entry.number));
        history.truncate(limit as usize);
        Ok(history)
    }
}

/// Adds a revision to the history. If it is already served, only the change to its settings is added.
pub(super) async fn add_revision(
    transaction: &DatabaseTransaction,
    (new, provenance): (Revision, Provenance),
    now: Timestamp,
) -> Result<()> {
    let served = revision::Entity::find().order_by_desc(revision::Column::Id).one(transaction).await?;
    if let Some(served) = served.filter(|served| served.hash == new.hash) {
        return add_settings(transaction, &served, provenance, now).await;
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
    add_settings(transaction, &added, Provenance { summary: Value::Null, ..provenance }, now).await
}

/// Records the settings in `provenance`, if it has any, under the served revision.
async fn add_settings(
    transaction: &DatabaseTransaction,
    served: &revision::Model,
    provenance: Provenance,
    now: Timestamp,
) -> Result<()> {
    let Some(written) = provenance.changed_settings else { return Ok(()) };
    settings_change::Entity::delete_many()
        .filter(settings_change::Column::AppliedAt.lt((now - SETTINGS_RETENTION).0))
        .exec(transaction)
        .await?;
    let lists_changes = provenance.summary["total"].as_u64().is_some_and(|total| total > 0);
    let row = settings_change::ActiveModel {
        id: NotSet,
        revision: Set(served.id),
        hash: Set(served.hash.clone()),
        written: Set(written.to_string()),
        summary: Set(lists_changes.then(|| provenance.summary.to_string())),
        applied_at: Set(now.0),
        replica: Set(provenance.replica),
        git_commit: Set(provenance.commit),
    };
    Ok(settings_change::Entity::insert(row).exec_without_returning(transaction).await.map(drop)?)
}
