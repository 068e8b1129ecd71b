//! Drives the real binary over HTTP and the command line. Each test has a folder and a database of its own:
//! SQLite, or PostgreSQL under `tests/postgres.sh`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod harness;

mod admin;
mod cli;
mod config;
mod fuzz;
mod http;
mod identity;
mod keyring;
mod oauth;
mod pages;
mod plugin;
mod policy;
mod project;
mod reconcile;
mod released;
mod scenario;
mod store;
mod telemetry;
