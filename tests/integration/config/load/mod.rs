//! Finding, reading and merging config files.

mod files;
mod skipped_files;
mod vars;
