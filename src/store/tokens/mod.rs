//! Tokens and grants, and the short-lived values that are used on the way to a token.
//!
//! `grants` issues the tokens of a grant, `issued` finds and revokes single tokens, and `live` and `scan` list them.

pub(super) mod grants;
pub(super) mod insert;
pub(super) mod issued;
pub(super) mod live;
pub(super) mod scan;
mod transient;
pub(super) mod usage;
