//! The items of the config's lists, such as clients and users, as they are written in files.

pub(super) mod client;
pub(super) mod plugin;
pub(super) mod rule;
pub(super) mod test;
pub(super) mod user;
