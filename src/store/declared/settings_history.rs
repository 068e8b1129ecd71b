//! How `server` and `plugins` were written, each time that they changed. Nothing is served from here.

use std::cmp::Reverse;

use sea_orm::{
    ActiveValue::{NotSet, Set},
    ColumnTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};
use serde_json::Value;

use crate::{
    model::{Period, Timestamp},
    store::{
        AppliedRevision, Provenance, Result, Store,
        db::entity::{
            revision,
            settings_change::{ActiveModel, Column, Entity},
        },
    },
};

/// As long as revisions are. The latest row is kept however old it is.
const RETENTION: Period = Period::from_secs(90 * 86_400);

impl Store {
    /// The latest. `None` until a version that records them has applied files.
    pub async fn recorded_settings(&self) -> Result<Option<Value>> {
        let row = Entity::find().order_by_desc(Column::Id).one(&self.readers).await?;
        Ok(row.map(|row| serde_json::from_str(&row.written)).transpose()?)
    }

    /// The revisions, and the changes to the settings that came with no new revision. The latest is first.
    pub async fn history_with_settings(&self, most: u64) -> Result<Vec<AppliedRevision>> {
        let rows = Entity::find().filter(Column::Summary.is_not_null()).order_by_desc(Column::Id).limit(most);
        let mut history = Vec::new();
        for row in rows.all(&self.readers).await? {
            let summary = serde_json::from_str(&row.summary.unwrap_or_default())?;
            let provenance =
                Provenance { replica: row.replica, commit: row.git_commit, summary, settings: None };
            history.push(AppliedRevision {
                number: row.revision,
                hash: row.hash,
                at: Timestamp(row.applied_at),
                provenance,
            });
        }
        history.extend(self.revision_history(most).await?);
        // The sort is stable, so the changes that were made under a revision stay ahead of it.
        history.sort_by_key(|entry| Reverse(entry.number));
        history.truncate(most as usize);
        Ok(history)
    }
}

/// Adds the settings of `provenance`, if it has any, under the revision that is served.
pub(in crate::store) async fn add(
    transaction: &DatabaseTransaction,
    served: &revision::Model,
    provenance: Provenance,
    now: Timestamp,
) -> Result<()> {
    let Some(written) = provenance.settings else { return Ok(()) };
    Entity::delete_many().filter(Column::AppliedAt.lt((now - RETENTION).0)).exec(transaction).await?;
    let lists_changes = provenance.summary["total"].as_u64().is_some_and(|total| total > 0);
    let row = ActiveModel {
        id: NotSet,
        revision: Set(served.id),
        hash: Set(served.hash.clone()),
        written: Set(written.to_string()),
        summary: Set(lists_changes.then(|| provenance.summary.to_string())),
        applied_at: Set(now.0),
        replica: Set(provenance.replica),
        git_commit: Set(provenance.commit),
    };
    Ok(Entity::insert(row).exec_without_returning(transaction).await.map(drop)?)
}
