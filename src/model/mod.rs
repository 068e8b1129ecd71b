//! Plain types and their rules.

mod algorithm;
mod api;
mod claims;
mod client;
mod client_options;
mod client_profile;
mod clock;
mod credential;
mod grant;
mod issuer;
mod key_schedule;
mod list;
mod network;
mod open_issuers;
mod priority;
mod provider;
mod quantity;
pub mod random;
mod record;
mod replica;
mod response_type;
mod revision;
mod rule;
mod scalar;
mod scope;
mod sites;
mod timestamp;
mod token;
mod undo;
mod user;

pub use algorithm::{
    ContentEncryption, JweAlgorithms, KeyEncryption, SigningAlgorithm, VerificationAlgorithm,
};
pub use api::{Api, ApiAuth};
pub use claims::{GROUPS_CLAIM, STANDARD_CLAIMS, is_introspection_member, is_login_claim};
pub use client::{Client, grant_type};
pub use client_options::{AuthMethod, IntrospectionPermission, LegacyOption, TokenOverrides};
pub use client_profile::{ApplicationType, GrantAttribute, MobileApp, SubjectType};
pub use clock::Clock;
pub use credential::{Credential, CredentialKind, CredentialRole, SecretIdentity};
pub use grant::{CodeTerms, GrantTerms, RequestedClaims};
pub use issuer::{Issuer, is_loopback};
pub use key_schedule::{KeySchedule, KeyState};
pub use list::{NameSet, OneOrMany, WordSet};
pub use network::{Network, is_public_address};
pub use priority::at_low_priority;
pub use provider::{
    DEFAULT_REAUTHENTICATE_AFTER, LOCAL_PROVIDER, Provider, ProviderKind, RoleMapping, TrustedRoots,
};
pub use quantity::{ByteSize, Period, Rate};
pub use record::{
    Declaration, DeclaredObject, Epoch, ObjectKind, ObjectNotes, Origin, Record, RecordId, Retirement,
};
pub use replica::{ConfigState, HeldRevision, Replica};
pub use response_type::ResponseType;
pub use revision::{PluginCapabilities, Revision};
pub use rule::Rule;
pub(crate) use scalar::display_as_serialized;
pub use scalar::from_scalar;
pub use scope::{
    ACCOUNT_SCOPE, ADMIN_SCOPE, Localized, OFFLINE_ACCESS, OPENID, Scope, StructuredScope, is_reserved_scope,
};
pub use sites::{Blacklist, Whitelist};
pub use timestamp::Timestamp;
pub use token::{AccessClaims, Audience, Digest, JwtType, TokenKind, is_protocol_claim, token_format};
pub use undo::{PreviousOwner, UndoPeriod, WithdrawnSecret};
pub use user::{ADMIN_ROLE, LocalUser, UserBinding, fold_username};

/// What is shown in place of a secret.
pub const MASK: &str = "********";

/// What the gateway check sends where there is no user or no scope. Nothing may have this name.
pub const NO_VALUE: &str = "-";

/// A free-form JSON object, such as a client's claims.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Defaults are left out of what is stored, so that a new field changes no revision.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Serde quotes a string of the wrong type, and that may be a secret.
pub fn redact_json_error(error: &serde_json::Error) -> String {
    let text = error.to_string();
    match text.split_once('"').zip(text.rsplit_once('"')) {
        Some(((before, _), (_, after))) => format!("{}{after}", before.trim_end()),
        None => text,
    }
}
