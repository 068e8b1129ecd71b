//! The HTTP server: listeners, dispatch to the routes, load limits, and request logs and metrics.

pub(super) mod dispatch;
pub(super) mod listener;
pub(super) mod load;
mod log_limit;
mod metrics;
mod observe;
pub(super) mod paths;
mod probes;
mod proxy;
mod refusal_log;
