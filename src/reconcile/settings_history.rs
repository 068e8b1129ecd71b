//! Recording changes to `server` and `plugins`. They are in no revision, yet they decide who can get a token, so
//! the database keeps how they were last written.

use serde_json::{Value, json};

use super::{
    ReconcileError, WrittenSettings,
    review::{self, ReviewedChange},
};
use crate::{
    config::ConfigTree,
    store::{Store, StoreError},
};

/// The longest list of fields in an audit event. The history has them all.
const MAX_DETAIL_LENGTH: usize = 8000;

/// How `server` and `plugins` differ from what the database last recorded.
#[derive(Default)]
pub struct SettingsUpdate {
    pub changes: Vec<ReviewedChange>,
    /// What to record. `None` if the database has it already.
    pub(super) record: Option<Value>,
}

impl SettingsUpdate {
    /// Where nothing is recorded yet, the files are recorded as they are and count as no change.
    pub async fn compute(written: &WrittenSettings, store: &Store) -> Result<Self, StoreError> {
        let Some(recorded) = recorded_settings(store).await? else {
            return Ok(Self { changes: Vec::new(), record: Some(json!(written)) });
        };
        let changes = review::settings_changes(&recorded, written);
        let is_same = changes.is_empty() && recorded.server.is_some() == written.server.is_some();
        Ok(Self { changes, record: if is_same { None } else { Some(json!(written)) } })
    }

    /// Each changed field, for the audit trail.
    pub(super) fn audit_detail(&self) -> String {
        let fields = self.changes.iter().flat_map(|change| {
            change.fields.iter().map(move |field| {
                format!(
                    "; {} {}: {}: {} -> {}",
                    change.kind, change.name, field.field, field.before, field.after
                )
            })
        });
        let mut detail: String = fields.collect();
        if detail.len() > MAX_DETAIL_LENGTH {
            detail.truncate(detail.floor_char_boundary(MAX_DETAIL_LENGTH));
            detail.push_str("...");
        }
        detail
    }
}

async fn recorded_settings(store: &Store) -> Result<Option<WrittenSettings>, StoreError> {
    Ok(store.recorded_settings().await?.map(serde_json::from_value).transpose()?)
}

/// Fails for files without the `server` that this database was last served with.
pub async fn ensure_server_not_removed(tree: &ConfigTree, store: &Store) -> Result<(), ReconcileError> {
    match recorded_settings(store).await?.and_then(|recorded| recorded.check_server_not_removed(tree)) {
        Some(refusal) => Err(refusal.into()),
        None => Ok(()),
    }
}
