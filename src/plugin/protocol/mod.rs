//! The plugin contract: its methods, their params and results, and their JSON Schema.

pub mod message;
pub(super) mod reply;
pub(super) mod schema;
pub mod service;
pub mod verdict;
