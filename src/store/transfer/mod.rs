//! Backup, export and import.

mod backup;
pub(super) mod export;
pub(super) mod import;
