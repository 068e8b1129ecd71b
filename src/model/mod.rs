//! The plain types that all other modules share, and the logic that needs nothing but those types.
//!
//! Nothing here starts a thread or does I/O. The doc comments of the types that derive `JsonSchema` are shown to
//! users, one at a time, in editors and in the OpenAPI document, so each must make sense alone.

mod attribution;
mod cause;
mod client;
mod declared;
pub mod random;
mod token;
mod units;
mod user;

pub use attribution::{Attribution, RevocationNote, RevocationOccasion, describe_emergency_stop};
pub use cause::{Decider, KeyLines, ObjectKey, RefusalCause};
pub use client::options::{AuthMethod, IntrospectionPermission, LegacyOption, TokenOverrides};
pub use client::pool::deduplicate_client;
pub use client::profile::{ApplicationType, GrantAttribute, MobileApp, SubjectType};
pub use client::response_type::ResponseType;
pub use client::{Client, grant_type};
pub use declared::api::{Api, ApiAuth};
pub use declared::credential::{Credential, CredentialKind, CredentialRole, SecretIdentity};
pub use declared::declaration::{Declaration, ObjectKind, Origin};
pub use declared::git::{AppliedCommit, GitState, GitStatus, INCOMPLETE_FOLDER_MARKER};
pub use declared::held_back::{HeldBackBan, HeldBackTeam, PlatformRestriction};
pub use declared::object::{DeclaredObject, ObjectNotes, PreviousOwner};
pub use declared::record::{Record, RecordId, Retirement};
pub use declared::replica::{ConfigState, HeldRevision, Replica};
pub use declared::revision::{PluginCapabilities, Revision};
pub use declared::rule::Rule;
pub use declared::scope::{
    ACCOUNT_SCOPE, ADMIN_SCOPE, Localized, OFFLINE_ACCESS, OPENID, Scope, StructuredScope, is_reserved_scope,
};
pub use declared::sites::{Blacklist, Whitelist};
pub use declared::undo::{UndoPeriod, WithdrawnSecret};
pub use token::algorithm::{
    ContentEncryption, JweAlgorithms, KeyEncryption, SigningAlgorithm, VerificationAlgorithm,
};
pub use token::epoch::Epoch;
pub use token::grant::{CodeTerms, GrantTerms, RequestedClaims};
pub use token::signing_key::{KeySchedule, KeyState, SealedSigningKey};
pub use token::{AccessClaims, Audience, Digest, JwtType, TokenKind, is_protocol_claim, token_format};
pub use units::issuer::{Issuer, is_loopback};
pub use units::list::{NameSet, OneOrMany, WordSet};
pub use units::network::{Network, is_public_address};
pub use units::quantity::{ByteSize, Period, Rate};
pub(crate) use units::scalar::display_as_serialized;
pub use units::scalar::from_scalar;
pub use units::timestamp::Timestamp;
pub use user::claims::{GROUPS_CLAIM, STANDARD_CLAIMS, is_introspection_member, is_token_or_login_claim};
pub use user::provider::{
    DEFAULT_REAUTHENTICATE_AFTER, LOCAL_PROVIDER, Provider, ProviderKind, RoleMapping, TrustedRoots,
};
pub use user::{ADMIN_ROLE, LocalUser, UserBinding, describe_user, fold_username};

/// The text that is shown in place of a secret.
pub const MASK: &str = "********";

/// The header value that the gateway check sends when there is no user or no scope. No object may have this name.
pub const GATEWAY_NO_VALUE: &str = "-";

/// A free-form JSON object, such as a client's claims.
pub type JsonObject = serde_json::Map<String, serde_json::Value>;

/// Keeps a default value out of the stored JSON, so that adding a field does not change any revision's hash.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The text of a JSON error without the value that serde quotes in it, which may be a secret.
pub fn redact_json_error(error: &serde_json::Error) -> String {
    let text = error.to_string();
    match text.split_once('"').zip(text.rsplit_once('"')) {
        Some(((before, _), (_, after))) => format!("{}{after}", before.trim_end()),
        None => text,
    }
}
