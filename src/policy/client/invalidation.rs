//! Finds the tokens and approvals that a change to a client makes invalid, such as making it public.

use super::key_table::{CLIENT_KEYS, OnChange, redirect_hosts_changed};
use crate::model::{Client, Declaration, DeclaredObject, Origin};

/// What a change to a client makes invalid.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Invalidation {
    /// All of the client's tokens, and its approvals with them.
    Tokens,
    /// Only the approvals that users gave the client.
    Approvals,
}

impl Invalidation {
    /// Applies the `on_change` column of `CLIENT_KEYS`. Returns `None` if nothing becomes invalid, or if the
    /// objects are not clients.
    pub fn between(old: &DeclaredObject, new: &DeclaredObject) -> Option<Self> {
        let (before, after) = as_clients(old, new)?;
        let is_self_registered = new.origin == Origin::Registration;

        let mut invalidation = None;
        for key in CLIENT_KEYS {
            match key.on_change {
                OnChange::EndsTokensIf(applies) if applies(before, after) => return Some(Self::Tokens),
                OnChange::EndsApprovalsIf(applies) if is_self_registered && applies(before, after) => {
                    invalidation = Some(Self::Approvals);
                }
                _ => {}
            }
        }
        invalidation
    }
}

/// Whether the object is a self-registered client whose codes go to other hosts than before.
pub fn has_new_redirect_destinations(old: &DeclaredObject, new: &DeclaredObject) -> bool {
    new.origin == Origin::Registration
        && as_clients(old, new).is_some_and(|(before, after)| redirect_hosts_changed(before, after))
}

fn as_clients<'d>(old: &'d DeclaredObject, new: &'d DeclaredObject) -> Option<(&'d Client, &'d Client)> {
    match (&old.declaration, &new.declaration) {
        (Declaration::Client(before), Declaration::Client(after)) => Some((before, after)),
        _ => None,
    }
}
