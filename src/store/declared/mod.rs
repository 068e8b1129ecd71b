//! What a process loads into memory: the declared objects, the served revision and the keys.
//!
//! Every write to these first calls `generations::lock_and_advance_generation`. That locks the single row of the table `state`
//! until the transaction ends, which is called the registry lock.

mod applied_commit;
pub(super) mod generations;
pub(super) mod keys;
pub(super) mod lines;
pub(super) mod registry;
pub(super) mod revisions;
pub(super) mod tombstones;
pub(super) mod writes;
