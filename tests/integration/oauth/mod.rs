//! OAuth 2.0 and OpenID Connect.
//!
//! A prefix of a test's name, such as `rfc9449_4_3`, is the section of the specification that requires the behaviour.

mod authorize;
mod claims;
mod client_auth;
mod endpoints;
mod grants;
mod tokens;
mod unusual_requests;
