//! The authorization endpoint (RFC 6749 section 3.1, OpenID Connect Core section 3.1.2).
//!
//! The login and consent pages carry the request along, and each step checks it again under the current config. A
//! reload or an expired form therefore does not lose it. Only pushed and device requests are stored.
//!
//! 1. `source` finds the parameters: in the query, a `request_object`, the `pushed_store` or the `device_store`.
//! 2. `request` checks them, using `redirect`, `params`, `pkce` and `claims_request`.
//! 3. `consent` decides whether to ask the user, and handles the answer.
//! 4. `respond` issues the code or the tokens, and `delivery` holds the response.

mod claims_request;
mod consent;
mod delivery;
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

pub use consent::{ApprovedScopes, ConsentStep, is_declined};
pub use delivery::ResponseDelivery;
pub use device_store::EndedDeviceRequest;
pub(super) use pushed::check_size_and_consume_quota;
pub use pushed::{PushedRequestResponse, push};
pub use redirect::with_query;
pub use request::{AuthorizationRequest, Recipient, with_account_switch};
pub(super) use source::device_request_parameters;
pub use source::{FLOW_ID, LANGUAGE_PARAMETERS};

use super::Refusal;

/// A refused authorization request, and how the refusal is reported.
pub enum AuthorizationError {
    /// On an error page, because the redirect URI is not verified or not trusted (RFC 6749 section 4.1.2.1).
    Page(Refusal),
    /// `idp` names no provider that this client can use.
    NoProvider(Refusal),
    /// The device does not wait for an answer any more.
    DeviceEnded(EndedDeviceRequest),
    /// A signed or pushed request has expired or was answered. Holds the client's URL for starting a new login, if it has one.
    Stale(Refusal, Option<String>),
    /// To the client, as an error response.
    Delivered(ResponseDelivery, Refusal),
}

impl From<AuthorizationError> for Refusal {
    fn from(error: AuthorizationError) -> Self {
        use AuthorizationError::*;
        match error {
            Page(refusal) | NoProvider(refusal) | Stale(refusal, _) | Delivered(_, refusal) => refusal,
            DeviceEnded(ended) => ended.refusal(),
        }
    }
}
