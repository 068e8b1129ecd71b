//! The `rules` section, and holding the files' clients to it.

use std::{collections::HashMap, sync::Arc};

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::{
        ConfigTree, Located,
        syntax::{self, Node, SyntaxError},
    },
    model::{LOCAL_PROVIDER, Rule},
    policy::{CompiledRule, RuleSet, RuleViolation, Violation, check_name},
};

/// What every client must meet, whether a file, an API or a registration made it.
#[derive(Deserialize, JsonSchema)]
pub struct RuleEntry {
    /// Says what it is for. Whoever breaks it is shown this.
    name: String,
    /// A CEL expression over `client` that picks the clients it is about. Default: all.
    when: Option<String>,
    /// A CEL expression over `client` that must be true.
    require: String,
}

pub(in crate::config) fn decode(node: &Node) -> Result<Rule, SyntaxError> {
    let RuleEntry { name, when, require } = syntax::decode(node)?;
    Ok(Rule { name, when, require, cost_limit: None, tokens: None })
}

/// Gives each rule what it needs of `server`, and reports the clients that break one.
pub(in crate::config) fn enforce(tree: &mut ConfigTree) {
    let settings = tree.server.clone().unwrap_or_default();
    let mut compiled = Vec::new();
    for Located { value: rule, location: place } in &mut tree.rules {
        rule.cost_limit = Some(settings.limits.rule_cost).filter(|limit| *limit != Rule::DEFAULT_COST_LIMIT);
        match check_name("name", &rule.name).map_or_else(|| CompiledRule::new(rule), Err) {
            Ok(own) => {
                rule.tokens = own.reads_tokens().then(|| settings.tokens.as_overrides());
                compiled.push((Arc::new(rule.clone()), place.origin(), Ok(Arc::new(own))));
            }
            Err(finding) => tree.diagnostics.push(place.diagnostic(finding)),
        }
    }
    let mut enabled: HashMap<_, _> = [(LOCAL_PROVIDER, true)].into();
    let providers = tree.providers.iter().map(|entry| &entry.value.provider);
    enabled.extend(providers.map(|provider| (provider.id.as_str(), provider.is_enabled())));
    let rules = RuleSet::new(compiled, enabled.into_iter().filter(|(_, is_on)| *is_on).map(|(id, _)| id));
    let places: HashMap<_, _> = tree.rules.iter().map(|rule| (&rule.value.name, &rule.location)).collect();
    for Located { value, location: place } in &tree.clients {
        for RuleViolation { rule, origin, evaluation_error: fault } in
            rules.violations(&value.client, &place.origin())
        {
            let cited = places.get(&rule).map_or_else(|| origin.to_string(), |place| place.file_and_line());
            let id = &value.client.client_id;
            let (message, remedy) = match fault {
                None => (
                    format!("client {id:?} breaks the rule {rule:?} at {cited}"),
                    "change the client, or have the rule changed",
                ),
                Some(fault) => (
                    format!("the rule {rule:?} at {cited} cannot be evaluated for client {id:?}: {fault}"),
                    "change the client, or the rule; has(client.metadata.key) asks whether a key is there",
                ),
            };
            tree.diagnostics.push(place.diagnostic(Violation::error("", message, remedy)));
        }
    }
}
