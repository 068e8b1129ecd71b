//! What a client was given as the one that it no longer is.

use super::destinations;
use crate::model::{Declaration, Declared, Origin};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lapse {
    /// It has become public, so its refresh tokens would need no credential. Its approvals end with them.
    Tokens,
    /// A stranger's client has moved, and its users approved the destination that they were shown.
    Approvals,
}

impl Lapse {
    pub fn between(old: &Declared, new: &Declared) -> Option<Self> {
        let (Declaration::Client(before), Declaration::Client(after)) = (&old.declaration, &new.declaration)
        else {
            return None;
        };
        if after.is_public() && !before.is_public() {
            return Some(Self::Tokens);
        }
        (new.origin == Origin::Registration && destinations(after) != destinations(before))
            .then_some(Self::Approvals)
    }
}
