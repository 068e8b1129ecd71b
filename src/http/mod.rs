//! The listener, the routes and what goes over the wire.

mod api;
mod browser;
mod compat;
mod cors;
mod dpop;
mod protocol;
mod reply;
mod request;
mod route;
mod server;

pub use server::listener::{Listeners, Tls, serve};
