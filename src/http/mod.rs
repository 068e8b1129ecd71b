//! The listener, the routes and what goes over the wire.

mod dispatch;
mod listener;
mod probes;
mod protocol;
mod reply;
mod request;
mod route;

pub use listener::serve;
