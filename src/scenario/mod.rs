//! Runs a config or a plugin on the real engine, without a server and without the configured database.
//!
//! `suite` runs the config's `tests` for `grantry test`, and `conformance` checks a plugin for `grantry
//! plugin test`. Both use a [`Sandbox`].

pub mod conformance;
mod sandbox;
pub mod suite;

pub use sandbox::Sandbox;
