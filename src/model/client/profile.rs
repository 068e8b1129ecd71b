//! The descriptive values of a client's metadata.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::is_default;

/// Whether a client is a web application or a native one, such as a desktop or mobile app.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ApplicationType {
    Web,
    Native,
}

/// Whether a client sees the same `sub` for a user as all other clients (`public`), or a `sub` for its sector alone
/// (`pairwise`). See OpenID Connect Core section 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SubjectType {
    Public,
    Pairwise,
}

/// The mobile app that a client represents. The validation grant reports these values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "App")]
pub struct MobileApp {
    /// The identifier of the mobile app, such as `exampleApp`.
    #[serde(skip_serializing_if = "is_default")]
    pub identifier: Option<String>,
    /// The platform of the mobile app, such as `ios`.
    #[serde(skip_serializing_if = "is_default")]
    pub platform: Option<String>,
    /// The version of the mobile app, such as `"1.0"`.
    #[serde(skip_serializing_if = "is_default")]
    pub version: Option<String>,
}

/// A named value that is stored with a grant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Attribute")]
pub struct GrantAttribute {
    /// The attribute's name, which is unique within a grant.
    pub name: String,
    /// The attribute's value, of up to 256 characters.
    pub value: String,
    /// If true, the user cannot change the attribute.
    #[serde(default)]
    pub readonly: bool,
    /// If true, the user sees a mask in place of the attribute's value.
    #[serde(default)]
    pub sensitive: bool,
}

impl GrantAttribute {
    pub const MAX_LENGTH: usize = 256;
}
