//! The values by which one row refers to another.

use crate::model::{Epoch, Record, RecordId};

/// A reference to a client or a local user, with the epoch that it had when the reference was made. A token, grant or
/// approval is valid only while its owner still has that epoch.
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

/// The id of a row in `tokens`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenId(pub i64);

/// The id of a row in `grants`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GrantId(pub i64);

/// The id of a row in `approvals`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ApprovalId(pub i64);
