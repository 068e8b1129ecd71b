//! The objects that files and APIs declare, and the forms in which they are stored.
//!
//! A `Declaration` is what was written. A `DeclaredObject` adds its credentials and origin. A `Record` adds the state
//! of its database row. Clients are in `client`, and users and identity providers in `user`.

pub(super) mod api;
pub(super) mod credential;
pub(super) mod declaration;
pub(super) mod git;
pub(super) mod held_back;
pub(super) mod object;
pub(super) mod record;
pub(super) mod replica;
pub(super) mod revision;
pub(super) mod rule;
pub(super) mod scope;
pub(super) mod sites;
pub(super) mod undo;
