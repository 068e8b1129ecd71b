//! A declared object as a row of the database, with the state that no declaration sets.

use crate::model::{DeclaredObject, Epoch, Timestamp};

/// Rows refer to an object by this, never by name. It is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId(pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retirement {
    /// Until then, putting the object back revives its tokens.
    pub undo_until: Timestamp,
}

impl Retirement {
    /// Of what was deleted through an API.
    pub const FINAL: Self = Self { undo_until: Timestamp(0) };
    /// Of a scope with `roles` or a usage limit that left the files. Its row is never swept, since it is what
    /// keeps the APIs' clients from having the bare name without those restrictions. The time is the year 9999.
    pub const WITHHELD: Self = Self { undo_until: Timestamp(253_370_764_800) };
}

/// A stored object.
#[derive(Clone, Debug)]
pub struct Record {
    pub id: RecordId,
    pub declared: DeclaredObject,
    pub epoch: Epoch,
    /// Switched off by an operator. No reload undoes it.
    pub disabled: bool,
    pub retirement: Option<Retirement>,
    pub created_at: Timestamp,
    /// Set for a client that registered itself, until it is first used.
    pub unused_until: Option<Timestamp>,
}

impl Record {
    pub fn new(id: RecordId, declared: DeclaredObject, epoch: Epoch, created_at: Timestamp) -> Self {
        Self { id, declared, epoch, disabled: false, retirement: None, created_at, unused_until: None }
    }
}
