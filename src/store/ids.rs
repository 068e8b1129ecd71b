//! The values by which one row refers to another.

use crate::model::{Epoch, Record, RecordId};

/// The owner that a token lives and dies with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordBinding {
    pub id: RecordId,
    pub epoch: Epoch,
}

impl RecordBinding {
    pub fn of(record: &Record) -> Self {
        Self { id: record.id, epoch: record.epoch }
    }

    pub(super) fn from_columns(id: i64, epoch: i64) -> Self {
        Self { id: RecordId(id), epoch: Epoch(epoch) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenId(pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GrantId(pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ApprovalId(pub i64);
