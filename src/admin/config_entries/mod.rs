//! Reads and writes clients, scopes, whitelist entries and blacklist entries in the keys of the config files.
//!
//! Unlike the vendors' APIs, this one is as strict as a file: it refuses an unknown key and an undeclared scope. What
//! it stores can therefore be moved to a file unchanged.
//!
//! `edits` turns a request into edits, with the help of `secrets`, `problems` and `scope_references`. `view` describes a
//! stored object, and `preview` describes edits that are not stored.

mod edits;
mod preview;
mod problems;
mod scope_references;
pub(super) mod secrets;
mod view;

use std::sync::Arc;

pub use preview::{EditPlan, preview};
pub(super) use problems::file_clients_blacklisted_by;
pub use secrets::NewSecret;
pub use view::{EntryPage, EntryView, etag_of, find_page};

use super::{AdminError, write::try_write};
use crate::{
    config::{FieldProblem, JsonEntry},
    model::{ObjectKind, Record, RecordId},
    reconcile::LiveEngine,
    telemetry::Actor,
};

/// A request to change one object.
pub enum EntryRequest {
    Create(JsonEntry),
    Replace(Target, JsonEntry),
    Delete(Target),
}

/// The stored object that a request changes.
pub struct Target {
    pub kind: ObjectKind,
    pub id: RecordId,
    /// The request fails unless the object has one of these entity tags. `None` accepts any.
    pub etags: Option<Vec<String>>,
}

/// Why a request failed.
#[derive(Debug)]
pub enum EntryError {
    /// A key has an invalid value.
    Invalid(FieldProblem),
    /// The object's name cannot be used.
    NameConflict(FieldProblem),
    /// A file or a metadata document defines the object. The text says which.
    ReadOnly(String),
    /// The object has changed since the caller read it.
    Stale,
    Other(AdminError),
}

impl<E: Into<AdminError>> From<E> for EntryError {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

/// The result of a request that was carried out.
pub struct Saved {
    /// The object as it is stored. `None` after a deletion.
    pub record: Option<Arc<Record>>,
    pub new_secrets: Vec<NewSecret>,
}

/// Carries out the request in one transaction. A request that changes nothing writes nothing.
pub async fn apply(live: &LiveEngine, by: &Actor, request: &EntryRequest) -> Result<Saved, EntryError> {
    let mut new_secrets = Vec::new();
    let written = try_write(live, by, |engine| {
        let planned = edits::plan(engine, by, request)?;
        new_secrets = planned.new_secrets;
        Ok::<_, EntryError>(planned.edits)
    });
    let engine = written.await.map_err(|error| request.attribute_name_conflict(error))?;

    let record = request.entry().and_then(|entry| {
        let (kind, name) = entry.declaration.key();
        engine.registry.records.named(kind, name).cloned()
    });
    Ok(Saved { record, new_secrets })
}

impl EntryRequest {
    fn entry(&self) -> Option<&JsonEntry> {
        match self {
            Self::Create(entry) | Self::Replace(_, entry) => Some(entry),
            Self::Delete(_) => None,
        }
    }

    /// Points a conflict at the key that names the object. The conflicts that the shared write path finds for a new or
    /// replaced object are all about its name.
    fn attribute_name_conflict(&self, error: EntryError) -> EntryError {
        match (error, self.entry()) {
            (EntryError::Other(AdminError::Conflict(message)), Some(entry)) => {
                let field = name_key(entry.declaration.key().0).to_owned();
                EntryError::NameConflict(FieldProblem { field, message })
            }
            (error, _) => error,
        }
    }
}

/// The config key that names an object of this kind.
fn name_key(kind: ObjectKind) -> &'static str {
    match kind {
        ObjectKind::Client | ObjectKind::Whitelist => "client_id",
        ObjectKind::Blacklist => "uri",
        _ => "name",
    }
}
