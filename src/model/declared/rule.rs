use std::num::NonZero;

use serde::{Deserialize, Serialize};

use crate::model::{TokenOverrides, is_default};

/// What every client must meet. `server` is not stored, so a rule carries the settings that its verdict
/// depends on, and every process comes to the same one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub name: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Option<String>,
    pub require: String,
    /// `server.limits.rule_cost`, unless that is the usual one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cost_limit: Option<NonZero<u32>>,
    /// `server.tokens`, if it reads a client's `tokens`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tokens: Option<TokenOverrides>,
}

impl Rule {
    pub const DEFAULT_COST_LIMIT: NonZero<u32> = NonZero::new(100_000).unwrap();
}
