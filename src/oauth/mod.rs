//! The protocol, free of HTTP types.

mod assertion;
mod audience;
mod authenticate;
pub mod authorize;
pub mod backchannel;
pub mod basic;
pub mod bearer;
mod client_keys;
pub mod device;
mod dialect;
pub mod discovery;
pub mod dpop;
mod engine;
mod formats;
pub mod gateway;
mod grants;
mod hooks;
mod host;
mod id_token;
pub mod inspect;
pub mod introspect;
mod issue;
mod known;
mod lineage;
mod loggable;
pub mod logout;
mod parameters;
mod people;
mod pkce;
mod quota;
mod rate_limit;
mod refusal;
pub mod revoke;
mod scopes;
mod subjects;
pub mod token;
mod token_size;
pub mod userinfo;
mod validate;

use std::net::IpAddr;

pub use assertion::JWT_BEARER;
pub use authenticate::claimed_client_id;
pub use dialect::Dialect;
pub use engine::{Engine, Services, Setup};
pub use host::PluginHost;
pub use lineage::ancestors_are_valid;
use loggable::loggable_uri;
pub use loggable::{loggable, looks_random};
pub use parameters::Parameters;
pub use people::user_by_basic;
pub use quota::Quota;
pub use refusal::{ErrorCode, Refusal, USER_DENIED};
pub use scopes::split as split_scopes;
pub use validate::{TokenUse, refresh_expiry, scopes_under_plan, validate};

use crate::telemetry::Actor;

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
