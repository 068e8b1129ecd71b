//! Connections, table definitions, and the batching of reads and writes.
//!
//! `connect` opens the database. Every query passes through `connection`, which times it and fails it during an
//! outage that `watchdog` has detected. Writes go through `writer`, and the reads of token validation through
//! `batch_reader`.

pub(super) mod batch_reader;
mod clock;
pub(super) mod connect;
pub(super) mod connection;
pub(super) mod entity;
mod postgres_pool;
mod postgres_pooler;
pub(super) mod postgres_session;
mod postgres_url;
pub(super) mod search;
pub(super) mod sqlite_file;
mod sqlite_pool;
mod watchdog;
pub(super) mod writer;
