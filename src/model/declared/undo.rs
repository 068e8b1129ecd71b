//! What a change to the files took from an object, kept with it so that a revert can give it back.

use serde::{Deserialize, Serialize};

use crate::model::{
    Credential, Declaration, DeclaredObject, ObjectKind, ObjectNotes, Origin, Period, Timestamp,
};

/// The time in which a change can be reverted.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UndoPeriod {
    from: Timestamp,
    until: Timestamp,
}

impl UndoPeriod {
    pub fn starting(now: Timestamp, undo_window: Period) -> Self {
        Self { from: now, until: now + undo_window }
    }

    /// Lowering `undo_window` shortens a period that is running. Raising it lengthens none.
    pub fn is_running(self, undo_window: Period, now: Timestamp) -> bool {
        now < self.until.min(self.from + undo_window)
    }
}

/// A secret that the files cannot supply again: a generated one, or one in its `secret_overlap`. It
/// authenticates nobody while it is withdrawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithdrawnSecret {
    pub credential: Credential,
    pub undo: UndoPeriod,
}

/// An object as it was before a file took it over from an API.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreviousOwner {
    declaration: serde_json::Value,
    credentials: Vec<Credential>,
    origin: Origin,
    notes: ObjectNotes,
    pub undo: UndoPeriod,
}

impl PreviousOwner {
    pub fn new(declared: &DeclaredObject, undo: UndoPeriod) -> Self {
        Self {
            declaration: serde_json::json!(declared.declaration),
            credentials: declared.credentials.clone(),
            origin: declared.origin.clone(),
            notes: ObjectNotes {
                withdrawn_secrets: Vec::new(),
                previous_owner: None,
                ..declared.notes.clone()
            },
            undo,
        }
    }

    /// The object that was taken over, which is of this kind.
    pub fn declared(&self, kind: ObjectKind) -> serde_json::Result<DeclaredObject> {
        Ok(DeclaredObject {
            declaration: Declaration::from_json(kind, &self.declaration.to_string())?,
            credentials: self.credentials.clone(),
            origin: self.origin.clone(),
            notes: self.notes.clone(),
        })
    }
}
