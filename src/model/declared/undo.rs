//! What is kept of a change to the files, so that a revert can undo it.

use serde::{Deserialize, Serialize};

use crate::model::{Credential, Period, Timestamp};

/// The time during which a change can be reverted.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UndoPeriod {
    from: Timestamp,
    until: Timestamp,
}

impl UndoPeriod {
    pub fn starting(now: Timestamp, undo_window: Period) -> Self {
        Self { from: now, until: now + undo_window }
    }

    /// Whether the change can still be reverted. Lowering `undo_window` shortens a running period, but raising it
    /// does not lengthen one.
    pub fn is_running(self, undo_window: Period, now: Timestamp) -> bool {
        now < self.until.min(self.from + undo_window)
    }
}

/// A removed secret that the files cannot supply again: a generated secret, or one in its `secret_overlap`. It is not
/// accepted while it is withdrawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithdrawnSecret {
    pub credential: Credential,
    pub undo: UndoPeriod,
}
