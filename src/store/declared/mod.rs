//! What a process loads into memory: the declared objects, the served revision and the keys.
//!
//! Every write to these takes the registry lock by calling `generations::next_generation`.

pub(super) mod generations;
pub(super) mod keys;
pub(super) mod registry;
pub(super) mod revisions;
pub(super) mod tombstones;
