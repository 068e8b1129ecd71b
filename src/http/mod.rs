//! The HTTP layer: listeners, routes, and the request and response formats of each API.
//!
//! `server` accepts connections and passes each request to a route of the table in `routes`. The handlers are in
//! `protocol` (OAuth endpoints for clients), `browser` (pages for users), `api` (Grantry's JSON APIs) and `compat`
//! (other vendors' APIs). `webhook` is the handler for Git hosts. The other files are shared by all handlers.

mod api;
mod browser;
mod compat;
mod cors;
mod dpop;
mod openapi;
mod path_pattern;
mod protocol;
mod reply;
mod request;
mod route;
mod routes;
mod server;
mod webhook;

pub use server::listener::{Listeners, Tls, serve};
