//! The items of the config's lists as they are written in files.
//!
//! An entry type exists where a file has more than the stored model, such as the source of a secret. Scopes,
//! whitelists, blacklists and APIs decode straight into their types in `model`.

mod client;
mod plugin;
mod provider;
mod rule;
mod test;
mod user;

pub use client::ClientEntry;
pub use plugin::{Hook, Isolation, PluginEntry};
pub use provider::ProviderEntry;
pub use rule::RuleEntry;
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};
pub use test::{Expectation, ExpectedConsent, TestEntry, TestRequest, TestUser};
pub use user::UserEntry;

use super::{
    SourceLocation,
    syntax::{Node, SyntaxError, decode_allowing_keys, decode_known_keys},
};

/// An item of a list, with the location at which it is declared.
#[derive(Clone)]
pub struct Located<T> {
    pub value: T,
    pub location: SourceLocation,
}

impl<T> Located<T> {
    pub(super) fn new(value: T, location: &SourceLocation) -> Self {
        Self { value, location: location.clone() }
    }
}

/// The `adopt` key. It is never stored, so `SourceLocation::has_adopt_flag` reads it from the file.
#[derive(Deserialize, JsonSchema)]
pub(super) struct Adoption {
    /// Set to `true` to let this file take over an object of the same name that was created through an API. Without it, such an object makes the reload fail.
    #[expect(dead_code, reason = "decoded only for its errors and its schema")]
    adopt: Option<bool>,
}

/// Decodes an item that may also have the key `adopt`.
pub(super) fn decode_adoptable<T: DeserializeOwned>(node: &Node) -> Result<T, SyntaxError> {
    let value = decode_allowing_keys(node, &["adopt"])?;
    // This only checks that `adopt` is a boolean.
    decode_known_keys::<Adoption>(node)?;
    Ok(value)
}
