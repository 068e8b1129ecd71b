//! The declared objects, their revisions and the keys: what a process loads into its registry.

pub(super) mod generations;
pub(super) mod keys;
pub(super) mod registry;
pub(super) mod revisions;
pub(super) mod tombstones;
