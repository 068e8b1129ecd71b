//! The smaller types of a client's metadata.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::is_default;

/// What kind of program a client is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ApplicationType {
    Web,
    Native,
}

/// How users are named to a client (OpenID Connect Core section 8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SubjectType {
    Public,
    Pairwise,
}

/// The mobile application that a client is. The validation grant reports it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "App")]
pub struct MobileApp {
    /// Such as `exampleApp`.
    #[serde(skip_serializing_if = "is_default")]
    pub identifier: Option<String>,
    /// Such as `ios`.
    #[serde(skip_serializing_if = "is_default")]
    pub platform: Option<String>,
    /// Such as `"1.0"`.
    #[serde(skip_serializing_if = "is_default")]
    pub version: Option<String>,
}

/// A named value that is kept on a grant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Attribute")]
pub struct GrantAttribute {
    /// Unique within a grant.
    pub name: String,
    /// Up to 256 characters.
    pub value: String,
    /// The user cannot change it.
    #[serde(default)]
    pub readonly: bool,
    /// The user sees a mask in its place.
    #[serde(default)]
    pub sensitive: bool,
}

impl GrantAttribute {
    pub const MAX_LENGTH: usize = 256;
}
