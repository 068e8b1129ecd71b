//! Plain types and their rules.

mod algorithm;
mod claims;
mod client;
mod clock;
mod credential;
mod grant;
mod issuer;
mod list;
mod network;
mod provider;
mod quantity;
pub mod random;
mod record;
mod response_type;
mod revision;
mod scalar;
mod scope;
mod sites;
mod timestamp;
mod token;
mod user;

pub use algorithm::Algorithm;
pub use claims::{GROUPS_CLAIM, STANDARD_CLAIMS, is_login_claim};
pub use client::{AuthMethod, Client, Introspection, Legacy, grant_type};
pub use clock::Clock;
pub use credential::{Credential, CredentialKind};
pub use grant::{CodeTerms, Terms};
pub use issuer::{Issuer, is_loopback};
pub use list::{Names, OneOrMany, Words};
pub use network::Network;
pub use provider::{LOCAL_PROVIDER, Provider, ProviderKind, RoleMapping};
pub use quantity::{ByteSize, Period};
pub use record::{Declaration, Declared, Epoch, Kind, Origin, Record, RecordId, Retirement};
pub use response_type::ResponseType;
pub use revision::{PluginDuties, Revision};
pub use scalar::from_scalar;
pub use scope::{Localized, OFFLINE_ACCESS, OPENID, Scope, is_reserved_scope};
pub use sites::{Blacklist, Whitelist};
pub use timestamp::Timestamp;
pub use token::{AccessClaims, Audience, Digest, JwtType, TokenKind, is_protocol_claim, token_format};
pub use user::{ADMIN_ROLE, LocalUser, UserBinding, fold_username};

/// A free-form JSON object, such as a client's claims.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Defaults are left out of what is stored, so that a new field changes no revision.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
