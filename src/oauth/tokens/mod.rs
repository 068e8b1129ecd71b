//! Issuing, finding and validating tokens.
//!
//! - Issuing: `issue` turns a grant's decision into tokens. It uses `claims_hook`, `formats`, `id_token` and
//!   `size_limit`.
//! - Validating: `record` finds a token, `validate` decides whether it is valid, and `lineage` checks the tokens
//!   that it was derived from. `explain` finds the cause if it is invalid. `bearer` validates the access token of a
//!   request.
//! - Sender-constrained tokens: `confirmation` binds a token to a key, `dpop` verifies proofs of possession, and
//!   `replay_cache` accepts each proof only once.

pub mod bearer;
mod claims_hook;
mod confirmation;
pub mod dpop;
pub(super) mod explain;
pub(super) mod formats;
pub(super) mod id_token;
mod invalid_reason;
pub(super) mod issue;
pub(super) mod lineage;
pub(super) mod record;
pub(super) mod replay_cache;
mod size_limit;
pub(super) mod validate;

pub(super) use confirmation::Confirmation;
pub(super) use invalid_reason::{InvalidReason, ValidationResult};
