//! What a token may contain: its `scopes`, its `audience`, its subject (`subjects`), and what a user may give a
//! client (`user_access`).

pub(super) mod audience;
pub(super) mod scopes;
pub(super) mod subjects;
pub(super) mod user_access;
