//! The commands that act on the database of a deployed server.

pub(in crate::cli) mod backup;
pub(in crate::cli) mod emergency;
pub(in crate::cli) mod keys;
pub(in crate::cli) mod secret;
pub(in crate::cli) mod transfer;
