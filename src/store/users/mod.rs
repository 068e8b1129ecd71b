//! Users' accounts, sessions and approvals.

pub(super) mod accounts;
pub(super) mod approvals;
pub(super) mod listing;
pub(super) mod logouts;
pub(super) mod sessions;
