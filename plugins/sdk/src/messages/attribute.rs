//! A named value on a grant.

use std::fmt;
use std::ops::Not;

use serde::{Deserialize, Serialize};

/// A named value that is kept on a grant. The user sees it, and the `claims` hook gets it at every refresh.
///
/// ```
/// # use grantry_plugin::{Allow, Attribute};
/// let allow = Allow::new().user("u-17").attribute(Attribute::new("device", "kiosk 4").readonly());
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
#[must_use]
pub struct Attribute {
    /// The name, which is unique within a grant.
    pub name: String,
    /// The value, of up to 256 characters.
    pub value: String,
    /// Whether the user is prevented from changing the attribute.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub readonly: bool,
    /// Whether the value is masked for the user, and left out of `Debug`.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub sensitive: bool,
}

impl Attribute {
    /// An attribute that the user can see and change.
    pub fn new(name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { name: name.into(), value: value.into(), readonly: false, sensitive: false }
    }

    /// Prevents the user from changing the attribute.
    pub fn readonly(self) -> Self {
        Self { readonly: true, ..self }
    }

    /// Hides the value from the user.
    pub fn sensitive(self) -> Self {
        Self { sensitive: true, ..self }
    }
}

impl fmt::Debug for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attribute")
            .field("name", &self.name)
            .field("value", &if self.sensitive { ".." } else { &self.value })
            .field("readonly", &self.readonly)
            .field("sensitive", &self.sensitive)
            .finish()
    }
}
