//! The admin API that is compatible with MITREid Connect.

mod approvals_and_tokens;
mod client_fields;
mod clients;
mod sites_and_scopes;
