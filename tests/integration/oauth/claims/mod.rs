//! The scopes, audience, subject and user claims of a token.

mod api_roles;
mod audience;
mod openid_connect;
mod pairwise;
mod scopes;
