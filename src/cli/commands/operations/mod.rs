//! The commands that act on the database of a deployed server.

pub mod backup;
pub mod emergency;
pub mod keys;
pub mod secret;
pub mod transfer;
