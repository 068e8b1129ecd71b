//! Users, and how they are found: local users, and the accounts of providers and plugins.

pub(super) mod assertion;
mod lookup;
pub(super) mod missing_claims;
mod plugin;
pub(super) mod user;
