//! Drives the real binary over HTTP and the command line. Each test has a folder and a database of its own:
//! SQLite, or PostgreSQL under `tests/postgres.sh`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod harness;

mod apis;
mod authorization_errors;
mod client_authentication;
mod code_flow;
mod commands;
mod config_errors;
mod config_files;
mod consent;
mod console;
mod cors;
mod defaults;
mod durability;
mod fuzz_corpus;
mod header_provider;
mod http_limits;
mod introspection;
mod issuer;
mod language;
mod login;
mod logout;
mod openid;
mod operations;
mod outside;
mod pages;
mod passwords;
mod plugin_new;
mod plugins;
mod project;
mod protocol;
mod refresh;
mod released;
mod reload;
mod retirement;
mod rollout;
mod storage;
mod tokens;
mod upstream;
mod users;
mod weak_grants;
