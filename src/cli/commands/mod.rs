//! The commands, one file for each.

pub(super) mod completions;
pub(super) mod config;
pub(super) mod operations;
pub(super) mod plugin;
pub(super) mod serve;
