//! Coordination between replicas: heartbeats, and the decision whether a replica may apply its files.

pub(super) mod decision;
pub(super) mod heartbeat;
