//! The HTTP server: listeners, dispatch to the routes, load limits, and request logs and metrics.
//!
//! `listener` accepts connections and passes each request to `dispatch`. That finds the client's address (`proxy`),
//! applies the limits (`load`), runs the route, and records the outcome (`observe`, `refusal_log`). `probes` and
//! `metrics` are the endpoints for monitoring.

mod dispatch;
pub mod listener;
pub mod load;
mod log_limit;
mod metrics;
mod observe;
pub mod probes;
mod proxy;
mod refusal_log;

/// Which routes a listener serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListenerRole {
    /// The only listener. It serves every route.
    Combined,
    /// The main listener when there are two. Of the management API, it serves only the token endpoint.
    Main,
    /// The listener of `server.management.listen`. It serves the management API and the probes.
    Management,
}
