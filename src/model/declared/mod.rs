//! The objects that files and APIs declare, and how they are stored and revised.

pub(super) mod api;
pub(super) mod credential;
pub(super) mod declaration;
pub(super) mod object;
pub(super) mod record;
pub(super) mod replica;
pub(super) mod revision;
pub(super) mod rule;
pub(super) mod scope;
pub(super) mod sites;
pub(super) mod undo;
