//! The commands that write, check and apply a config.

pub mod apply;
pub mod check;
pub mod init;
pub mod plan;
pub mod schema;
pub mod test;
