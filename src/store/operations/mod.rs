//! Operating the server: the audit trail, statistics, heartbeats, the emergency stop and the sweeper.

pub(super) mod activity;
pub(super) mod audit;
pub(super) mod causes;
pub(super) mod client_uses;
pub(super) mod emergency_stop;
pub(super) mod refusals;
pub(super) mod repeats;
pub(super) mod replicas;
mod sweep;
