//! What a client was given as the one that it no longer is.

use super::destinations;
use crate::model::{Client, Declaration, Declared, Origin};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lapse {
    /// It has become public, so its refresh tokens would need no credential. Its approvals end with them.
    Tokens,
    /// A stranger's client has moved, and its users approved the destination that they were shown.
    Approvals,
}

impl Lapse {
    pub fn between(old: &Declared, new: &Declared) -> Option<Self> {
        let (before, after) = clients(old, new)?;
        if after.is_public() && !before.is_public() {
            return Some(Self::Tokens);
        }
        has_moved(old, new).then_some(Self::Approvals)
    }
}

/// Whether it is a self-registered client whose codes now go elsewhere.
pub fn has_moved(old: &Declared, new: &Declared) -> bool {
    new.origin == Origin::Registration
        && clients(old, new).is_some_and(|(before, after)| destinations(before) != destinations(after))
}

fn clients<'d>(old: &'d Declared, new: &'d Declared) -> Option<(&'d Client, &'d Client)> {
    match (&old.declaration, &new.declaration) {
        (Declaration::Client(before), Declaration::Client(after)) => Some((before, after)),
        _ => None,
    }
}
