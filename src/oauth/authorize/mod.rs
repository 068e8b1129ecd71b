//! The authorization endpoint (RFC 6749 section 3.1, OpenID Connect Core section 3.1.2).
//!
//! A request in progress is stored nowhere. Each page carries it along, and each step checks it afresh against
//! the config of that moment, so neither a reload nor an expired form loses it.

mod consent;
mod redirect;
mod request;
mod respond;

pub use consent::Step;
pub use redirect::with_query;
pub use request::{Authorization, for_another_user};

use super::Refusal;

/// How a refusal gets to the user.
pub enum Rejection {
    /// Nothing says that the redirect URI is the client's.
    Page(Refusal),
    /// `idp` names no provider that this client can use.
    NoProvider(Refusal),
    /// Holds the URL, which has the error in it.
    Redirect(String, Refusal),
}
