//! The authorization endpoint (RFC 6749 section 3.1, OpenID Connect Core section 3.1.2).
//!
//! Each page carries a request along, and each step checks it afresh against the config of that moment, so
//! neither a reload nor an expired form loses it. Only pushed and device requests are stored.

mod claims_request;
mod consent;
pub(super) mod device_store;
mod params;
pub(super) mod pkce;
mod pushed;
mod pushed_store;
mod redirect;
mod request;
mod request_object;
mod respond;
mod source;

pub use consent::ConsentStep;
pub(super) use pushed::check_storage_limits;
pub use pushed::{PushedRequestResponse, push};
pub use redirect::with_query;
pub use request::{AuthorizationRequest, Recipient, for_another_user};
pub(super) use source::device_request_parameters;

use super::Refusal;

/// How a response, or an error, gets to the client.
pub enum ResponseDelivery {
    Redirect(String),
    /// OAuth 2.0 Form Post Response Mode.
    FormPost {
        action: String,
        fields: Vec<(&'static str, String)>,
    },
    /// The device asks for it. The user is only told how it went.
    Device,
}

/// How a refusal gets to the user.
pub enum AuthorizationError {
    /// Nothing says that the redirect URI is the client's.
    Page(Refusal),
    /// `idp` names no provider that this client can use.
    NoProvider(Refusal),
    /// A stored request is gone. Holds the URL at which the client starts another.
    Stale(Refusal, Option<String>),
    Delivered(ResponseDelivery, Refusal),
}

impl From<AuthorizationError> for Refusal {
    fn from(rejection: AuthorizationError) -> Self {
        use AuthorizationError::*;
        let (Page(refusal) | NoProvider(refusal) | Stale(refusal, _) | Delivered(_, refusal)) = rejection;
        refusal
    }
}
