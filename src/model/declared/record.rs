//! A declared object as a row of the database, with the state that no declaration sets.

use crate::model::{Attribution, DeclaredObject, Epoch, Timestamp};

/// The id of a declared object's row. Other rows refer to the object by this id, which is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId(pub i64);

/// Marks an object that was removed, but whose row still exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retirement {
    /// Until this time, declaring the object again makes its tokens valid again.
    pub undo_until: Timestamp,
}

impl Retirement {
    /// For an object that was deleted through an API, which cannot be undone.
    pub const FINAL: Self = Self { undo_until: Timestamp(0) };
    /// For a scope with `roles` or a usage limit that was removed from the files.
    ///
    /// The time is in the year 9999, so the sweeper never deletes the row. While the row exists, the scope is
    /// withheld: a client that was made through an admin API cannot get it, as it would then have no restrictions.
    pub const WITHHELD: Self = Self { undo_until: Timestamp(253_370_764_800) };
}

/// A declared object as it is stored.
#[derive(Clone, Debug)]
pub struct Record {
    pub id: RecordId,
    pub declared: DeclaredObject,
    pub epoch: Epoch,
    /// Whether an operator has disabled the object. No reload enables it again.
    pub disabled: bool,
    /// Who disabled it, if that is known.
    pub disabled_by: Option<Box<Attribution>>,
    pub retirement: Option<Retirement>,
    pub created_at: Timestamp,
    /// When a self-registered client is removed if it has not been used. Cleared at its first use.
    pub unused_until: Option<Timestamp>,
}

impl Record {
    pub fn new(id: RecordId, declared: DeclaredObject, epoch: Epoch, created_at: Timestamp) -> Self {
        Self {
            id,
            declared,
            epoch,
            disabled: false,
            disabled_by: None,
            retirement: None,
            created_at,
            unused_until: None,
        }
    }
}
