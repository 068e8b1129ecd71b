//! The listener, the routes and what goes over the wire.

mod api;
mod browser;
mod cors;
mod dispatch;
mod dpop;
mod listener;
mod load;
mod log_ration;
mod metrics;
mod observe;
mod paths;
mod probes;
mod protocol;
mod proxy;
mod refusal_log;
mod reply;
mod request;
mod route;

pub use listener::{Listeners, Tls, serve};
