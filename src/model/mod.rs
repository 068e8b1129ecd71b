//! Plain types and their rules.

mod algorithm;
mod client;
mod clock;
mod credential;
mod issuer;
mod list;
mod quantity;
pub mod random;
mod record;
mod revision;
mod scalar;
mod scope;
mod sites;
mod timestamp;
mod token;

pub use algorithm::Algorithm;
pub use client::{AuthMethod, Client, Introspection, Legacy, grant_type};
pub use clock::Clock;
pub use credential::{Credential, CredentialKind};
pub use issuer::{Issuer, is_loopback};
pub use list::{OneOrMany, Words};
pub use quantity::{ByteSize, Period};
pub use record::{Declaration, Declared, Epoch, Kind, Origin, Record, RecordId, Retirement};
pub use revision::{PluginDuties, Revision};
pub use scalar::from_scalar;
pub use scope::{Scope, is_reserved_scope};
pub use sites::{Blacklist, Whitelist};
pub use timestamp::Timestamp;
pub use token::{AccessClaims, Audience, Digest, JwtType, is_protocol_claim, token_format};

/// A free-form JSON object, such as a client's claims.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Defaults are left out of what is stored, so that a new field changes no revision.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
