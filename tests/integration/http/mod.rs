//! The HTTP layer: the listener, the browser pages and the JSON APIs.

mod api;
mod browser;
mod compat;
mod cors;
mod server;
