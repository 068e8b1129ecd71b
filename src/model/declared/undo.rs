//! What a change to the files took from an object, kept with it so that a revert can give it back.

use serde::{Deserialize, Serialize};

use crate::model::{Credential, Period, Timestamp};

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
