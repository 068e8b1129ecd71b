//! Coordination between replicas: heartbeats, and the decision whether a replica may apply its files.
//!
//! Replicas receive new files at different moments, and a replica with stale files must not roll the others back.
//! Each replica therefore writes the revision of its files to the database (`heartbeat`). Before it applies its
//! files, it reads what the others wrote (`snapshot`) and decides whether to apply or wait (`decision`). Files that
//! come from a Git repository are ordered by their commits instead (`commit_order`).

pub(super) mod commit_order;
pub(super) mod decision;
pub(super) mod heartbeat;
pub(super) mod snapshot;
