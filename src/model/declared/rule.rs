//! A rule, in the form in which it is stored. `policy` compiles and evaluates it.

use std::num::NonZero;

use serde::{Deserialize, Serialize};

use crate::model::{TokenOverrides, is_default};

/// A condition that every client must meet.
///
/// Replicas do not share `server`, so a rule includes the settings that its result depends on. Every process then
/// gets the same result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub name: String,
    /// A CEL expression that selects the clients to which the rule applies. `None` selects all.
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Option<String>,
    /// A CEL expression that must be true for each selected client.
    pub require: String,
    /// The value of `server.limits.rule_cost`, unless it is the default.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cost_limit: Option<NonZero<u32>>,
    /// The values of `server.tokens`, if the rule reads a client's `tokens`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tokens: Option<TokenOverrides>,
}

impl Rule {
    pub const DEFAULT_COST_LIMIT: NonZero<u32> = NonZero::new(100_000).unwrap();
}
