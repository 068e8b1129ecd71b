//! What is stored about users: accounts, sessions, approvals and pending logouts. Local users are declared objects.

pub(super) mod accounts;
pub(super) mod approvals;
pub(super) mod listing;
pub(super) mod logouts;
pub(super) mod sessions;
