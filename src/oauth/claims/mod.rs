//! What a token may contain: its scopes, audience, subject and user claims.

pub(super) mod audience;
pub(super) mod scopes;
pub(super) mod subjects;
pub(super) mod user_access;
