//! Drives the real binary over HTTP and the command line. Each test has a folder and a database of its own:
//! SQLite, or PostgreSQL under `tests/postgres.sh`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod harness;

mod client_authentication;
mod commands;
mod config_errors;
mod config_files;
mod durability;
mod http_limits;
mod introspection;
mod issuer;
mod plugin_calls;
mod plugin_loading;
mod project;
mod reload;
mod retirement;
mod storage;
mod tokens;
