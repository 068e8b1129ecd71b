//! Finds and reads the config files, and builds a `ConfigTree` from them.

pub(super) mod discover;
pub(super) mod git;
mod ignore_file;
pub(super) mod inputs;
pub(super) mod parse;
mod sections;
pub(super) mod skipped;
pub(super) mod source_file;
mod storage_fallback;
mod test_secrets;
pub(super) mod vars;
