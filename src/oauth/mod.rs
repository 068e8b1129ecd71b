//! The protocol, free of HTTP types.

pub mod authorize;
mod catch_up;
mod claims;
pub mod client_auth;
mod dialect;
pub mod endpoints;
mod engine;
mod grants;
mod loggable;
mod parameters;
mod plugin_host;
mod quota;
mod refusal;
pub mod tokens;

use std::net::IpAddr;

pub use claims::scopes::split as split_scopes;
pub use claims::user_access::user_by_basic;
pub use client_auth::assertion::JWT_BEARER;
pub use client_auth::claimed_client_id;
pub use dialect::Dialect;
pub use engine::{Engine, Services, Setup};
pub use loggable::{loggable, looks_random};
pub use parameters::Parameters;
pub use plugin_host::PluginHost;
pub use quota::Quota;
pub use refusal::{ErrorCode, Refusal, USER_DENIED};
pub use tokens::lineage::ancestors_are_valid;
pub use tokens::validate::{TokenUse, refresh_expiry, scopes_under_plan, validate};

use crate::telemetry::Actor;
use loggable::loggable_uri;

/// Who is asking, as far as the connection tells.
pub struct Caller {
    pub request_id: String,
    pub ip: IpAddr,
}

impl Caller {
    pub fn as_actor(&self, by: &str, via: &str) -> Actor {
        let (request_id, ip) = (Some(self.request_id.clone()), Some(self.ip.to_string()));
        Actor { by: by.to_owned(), via: via.to_owned(), through: None, request_id, ip }
    }
}

/// A request that a client makes itself, and not through a browser.
#[derive(Clone, Copy)]
pub struct ClientRequest<'a> {
    pub caller: &'a Caller,
    pub method: &'a str,
    /// What the client called, without its query.
    pub url: &'a str,
    /// The `Authorization` header.
    pub authorization: Option<&'a [u8]>,
    /// The `DPoP` header. Empty if it is repeated.
    pub dpop_proof: Option<&'a [u8]>,
    pub parameters: &'a Parameters,
}
