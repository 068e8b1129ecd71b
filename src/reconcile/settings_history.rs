//! Records changes to `server` and `plugins`. These sections are not part of a revision, but they decide who
//! can get a token, so the database keeps them as they were last written.

use serde_json::{Value, json};

use super::{
    ReconcileError, WrittenSettings,
    review::{self, FieldChange, ReviewedChange},
};
use crate::{
    config::ConfigTree,
    store::{Store, StoreError},
};

/// The maximum length in bytes of the field list in an audit event. The history has the whole list.
const MAX_DETAIL_LENGTH: usize = 8000;

/// How `server` and `plugins` differ from what the database last recorded.
#[derive(Default)]
pub struct SettingsUpdate {
    pub changes: Vec<ReviewedChange>,
    /// The settings to store. `None` if the database already has them.
    pub(super) settings_to_store: Option<Value>,
}

impl SettingsUpdate {
    /// Compares `written` with the recorded settings. If none are recorded, `written` is recorded and counts
    /// as no change.
    pub async fn compute(written: &WrittenSettings, store: &Store) -> Result<Self, StoreError> {
        let Some(recorded) = recorded_settings(store).await? else {
            return Ok(Self { changes: Vec::new(), settings_to_store: Some(json!(written)) });
        };
        let changes = review::settings_changes(&recorded, written);
        // A `server` section that sets only unrecorded keys, such as `listen`, has no fields to differ in. Whether the
        // section exists must still be recorded, because `ensure_server_not_removed` depends on that.
        let is_same = changes.is_empty() && recorded.server.is_some() == written.server.is_some();
        Ok(Self { changes, settings_to_store: if is_same { None } else { Some(json!(written)) } })
    }

    /// Lists each changed field with its old and new value, for the audit event.
    pub(super) fn audit_detail(&self) -> String {
        let mut detail = String::new();
        for ReviewedChange { kind, name, fields, .. } in &self.changes {
            for FieldChange { field, before, after, .. } in fields {
                detail.push_str(&format!("; {kind} {name}: {field}: {before} -> {after}"));
            }
        }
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

/// Fails if the database has a recorded `server` section and the files have none.
pub async fn ensure_server_not_removed(tree: &ConfigTree, store: &Store) -> Result<(), ReconcileError> {
    match recorded_settings(store).await?.and_then(|recorded| recorded.check_server_not_removed(tree)) {
        Some(error) => Err(error.into()),
        None => Ok(()),
    }
}
