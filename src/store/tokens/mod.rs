//! Tokens, grants, and short-lived values.

pub(super) mod grants;
pub(super) mod insert;
pub(super) mod issued;
pub(super) mod live;
pub(super) mod scan;
mod transient;
pub(super) mod usage;
