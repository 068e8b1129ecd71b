//! Issuing, finding and validating tokens.

pub mod bearer;
mod claims_hook;
pub mod dpop;
pub(super) mod formats;
pub(super) mod id_token;
pub(super) mod issue;
pub(super) mod lineage;
pub(super) mod record;
mod size_limit;
pub(super) mod validate;
