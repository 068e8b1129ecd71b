//! What a client was given as the one that it no longer is.

use crate::{
    model::{Client, Declaration, DeclaredObject, Origin},
    policy::redirect_destinations,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Invalidation {
    /// It has become public, so its refresh tokens would need no credential. Its approvals end with them.
    Tokens,
    /// A stranger's client has moved, and its users approved the destination that they were shown.
    Approvals,
}

impl Invalidation {
    pub fn between(old: &DeclaredObject, new: &DeclaredObject) -> Option<Self> {
        let (before, after) = clients(old, new)?;
        if after.is_public() && !before.is_public() {
            return Some(Self::Tokens);
        }
        has_new_redirect_destinations(old, new).then_some(Self::Approvals)
    }
}

/// Whether it is a self-registered client whose codes now go elsewhere.
pub fn has_new_redirect_destinations(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    new.origin == Origin::Registration
        && clients(old, new)
            .is_some_and(|(before, after)| redirect_destinations(before) != redirect_destinations(after))
}

fn clients<'d>(old: &'d DeclaredObject, new: &'d DeclaredObject) -> Option<(&'d Client, &'d Client)> {
    match (&old.declaration, &new.declaration) {
        (Declaration::Client(before), Declaration::Client(after)) => Some((before, after)),
        _ => None,
    }
}
