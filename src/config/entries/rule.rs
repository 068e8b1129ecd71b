//! The items of `rules`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::syntax::{Node, SyntaxError, decode},
    model::Rule,
};

/// A condition that every client must meet, whether a file, an API or dynamic registration created the client.
#[derive(Deserialize, JsonSchema)]
pub struct RuleEntry {
    /// The name of the rule. The error for a client that breaks the rule shows this name, so let it say what is required.
    name: String,
    /// A CEL expression over `client` that selects the clients to which the rule applies. Default: every client.
    when: Option<String>,
    /// A CEL expression over `client` that must be true for every client that `when` selects.
    require: String,
}

impl RuleEntry {
    /// Decodes a rule. `checks::rules` later fills in the fields that come from `server`.
    pub(in crate::config) fn decode(node: &Node) -> Result<Rule, SyntaxError> {
        let Self { name, when, require } = decode(node)?;
        Ok(Rule { name, when, require, cost_limit: None, tokens: None })
    }
}
