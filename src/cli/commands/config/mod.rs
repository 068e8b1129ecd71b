//! The commands that write, check and apply a config.

pub(in crate::cli) mod apply;
pub(in crate::cli) mod check;
pub(in crate::cli) mod init;
pub(in crate::cli) mod plan;
pub(in crate::cli) mod schema;
pub(in crate::cli) mod test;
