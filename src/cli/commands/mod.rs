//! The commands. Each file has the flags of its command and the function that runs it.
//!
//! The doc comments on clap's types are the text of `--help`.

pub mod completions;
pub mod config;
pub mod operations;
pub mod plugin;
pub mod serve;
