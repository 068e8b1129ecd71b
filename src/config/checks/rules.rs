//! Compiles the `rules` section, and checks the clients in the files against it.

use std::{collections::HashMap, sync::Arc};

use crate::{
    config::{ConfigTree, Located, SourceLocation},
    model::{Client, LOCAL_PROVIDER, Rule},
    policy::{CompiledRule, LoadedRule, RuleSet, RuleViolation, Violation, check_name},
};

/// Compiles the tree's rules, and reports each one that does not compile.
pub fn compile_rules(tree: &mut ConfigTree) -> RuleSet {
    RuleSet::new(compile(tree), enabled_providers(tree))
}

/// The compiled rules, and where each is declared.
pub struct RuleChecks<'t> {
    rules: RuleSet,
    locations: HashMap<&'t str, &'t SourceLocation>,
}

impl<'t> RuleChecks<'t> {
    pub fn new(tree: &'t ConfigTree, rules: RuleSet) -> Self {
        let locations = tree.rules.iter().map(|rule| (rule.value.name.as_str(), &rule.location));
        Self { rules, locations: locations.collect() }
    }

    /// An error for each rule that the client at `location` breaks.
    pub fn violations(&self, client: &Client, location: &SourceLocation) -> Vec<Violation> {
        let mut violations = Vec::new();
        for broken in self.rules.violations(client, &location.origin()) {
            let declared_at = match self.locations.get(broken.rule.as_str()) {
                Some(rule_location) => rule_location.file_and_line(),
                None => broken.origin.to_string(),
            };
            violations.push(describe_broken_rule(broken, &client.client_id, &declared_at));
        }
        violations
    }
}

/// Compiles the rules, and copies into each rule what it needs from `server`. Rules are stored and `server` is
/// not, so the copy makes every replica evaluate a rule in the same way.
fn compile(tree: &mut ConfigTree) -> Vec<LoadedRule> {
    let settings = tree.server.clone().unwrap_or_default();
    let mut loaded = Vec::new();
    for Located { value: rule, location } in &mut tree.rules {
        if settings.limits.rule_cost != Rule::DEFAULT_COST_LIMIT {
            rule.cost_limit = Some(settings.limits.rule_cost);
        }
        let result = match check_name("name", &rule.name) {
            Some(violation) => Err(violation),
            None => CompiledRule::new(rule),
        };
        match result {
            Ok(compiled) => {
                if compiled.reads_token_settings() {
                    rule.tokens = Some(settings.tokens.as_overrides());
                }
                let compiled = Ok(Arc::new(compiled));
                loaded.push(LoadedRule { rule: Arc::new(rule.clone()), origin: location.origin(), compiled });
            }
            Err(violation) => tree.diagnostics.push(location.diagnostic(violation)),
        }
    }
    loaded
}

/// The ids of the enabled identity providers. The local provider is enabled unless an entry disables it.
fn enabled_providers(tree: &ConfigTree) -> impl Iterator<Item = &str> {
    let mut is_enabled = HashMap::from([(LOCAL_PROVIDER, true)]);
    for Located { value: entry, .. } in &tree.providers {
        is_enabled.insert(entry.provider.id.as_str(), entry.provider.is_enabled());
    }
    is_enabled.into_iter().filter(|(_, is_enabled)| *is_enabled).map(|(id, _)| id)
}

fn describe_broken_rule(violation: RuleViolation, client_id: &str, declared_at: &str) -> Violation {
    let rule = violation.rule;
    match violation.evaluation_error {
        None => Violation::error(
            "",
            format!("client {client_id:?} breaks the rule {rule:?} at {declared_at}"),
            "change the client, or have the rule changed",
        ),
        Some(cause) => Violation::error(
            "",
            format!(
                "the rule {rule:?} at {declared_at} cannot be evaluated for client {client_id:?}: {cause}"
            ),
            "change the client or the rule; a rule can test for a key with has(client.metadata.key)",
        ),
    }
}
