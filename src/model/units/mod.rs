//! Small value types, and how each is written in a config file.

pub(super) mod issuer;
pub(super) mod list;
pub(super) mod network;
pub(super) mod quantity;
pub(super) mod scalar;
pub(super) mod timestamp;
