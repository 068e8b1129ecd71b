//! The listener, the routes and what goes over the wire.

mod api;
mod browser;
mod cors;
mod dispatch;
mod dpop;
mod listener;
mod paths;
mod probes;
mod protocol;
mod proxy;
mod reply;
mod request;
mod route;

pub use listener::serve;
