//! Rules: conditions in CEL (Common Expression Language) that every client must meet.
//!
//! `expression` compiles one expression, with the help of `rewrite`. `view` builds the `client` variable that an
//! expression reads, and `meter` limits the cost of an evaluation.

mod expression;
mod meter;
mod rewrite;
mod view;

use std::sync::Arc;

use expression::Expression;
use view::{ClientKeyNames, ClientRuleView};

use super::Violation;
use crate::model::{Client, Origin, Rule};

/// The compiled `when` and `require` expressions of a rule.
pub struct CompiledRule {
    when: Option<Expression>,
    require: Expression,
}

impl CompiledRule {
    pub fn new(rule: &Rule) -> Result<Self, Violation> {
        let when = rule.when.as_deref().map(|text| Expression::compile("when", text)).transpose()?;
        Ok(Self { when, require: Expression::compile("require", &rule.require)? })
    }

    /// Whether the rule reads `client.tokens`, whose defaults come from `server.tokens`.
    pub fn reads_token_settings(&self) -> bool {
        self.client_keys_read().any(|field| field == "tokens")
    }

    /// The client keys that the rule reads.
    fn client_keys_read(&self) -> impl Iterator<Item = &'static str> {
        self.when
            .iter()
            .chain([&self.require])
            .flat_map(|expression| expression.client_keys_read.iter().copied())
    }

    /// Whether the client meets the rule, or the rule does not apply to it. The error says why evaluation failed.
    fn allows(&self, view: &ClientRuleView, rule: &Rule) -> Result<bool, String> {
        meter::with_cost_limit(rule.cost_limit.unwrap_or(Rule::DEFAULT_COST_LIMIT), || {
            if let Some(when) = &self.when
                && !when.evaluate(view)?
            {
                return Ok(true);
            }
            self.require.evaluate(view)
        })
    }
}

/// A rule that a client does not meet.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleViolation {
    /// The name of the rule.
    pub rule: String,
    /// Where the rule is declared.
    pub origin: Origin,
    /// Why the rule could not be evaluated, if that is what happened.
    pub evaluation_error: Option<String>,
}

/// A rule with its origin and its compiled form.
pub struct LoadedRule {
    pub rule: Arc<Rule>,
    pub origin: Origin,
    /// The error says why the rule does not compile. That can happen to a rule that another version of Grantry
    /// stored.
    pub compiled: Result<Arc<CompiledRule>, String>,
}

/// All the rules that are in force.
#[derive(Default)]
pub struct RuleSet {
    /// Sorted by name.
    rules: Vec<LoadedRule>,
    /// The client keys that some rule reads. The view of a client is built with only these.
    client_keys_read: ClientKeyNames,
    /// The enabled identity providers, which a rule sees for a client without `identity_providers`.
    providers: Vec<String>,
}

impl RuleSet {
    pub fn new<'a>(mut rules: Vec<LoadedRule>, enabled_providers: impl Iterator<Item = &'a str>) -> Self {
        rules.sort_by(|left, right| left.rule.name.cmp(&right.rule.name));
        let compiled = rules.iter().filter_map(|loaded| loaded.compiled.as_ref().ok());
        let fields = compiled.flat_map(|compiled| compiled.client_keys_read()).collect();

        let mut providers: Vec<_> = enabled_providers.map(str::to_owned).collect();
        providers.sort_unstable();
        Self { rules, client_keys_read: fields, providers }
    }

    /// Whether any rule reads `client.scopes`.
    pub(super) fn reads_scopes(&self) -> bool {
        self.client_keys_read.contains("scopes")
    }

    /// Compiles `rule`, or reuses the compiled form if this set has the same rule.
    pub(super) fn load_rule(&self, rule: &Arc<Rule>, origin: &Origin) -> LoadedRule {
        let compiled = match self.rules.binary_search_by(|loaded| loaded.rule.name.cmp(&rule.name)) {
            Ok(index) if self.rules[index].rule == *rule => self.rules[index].compiled.clone(),
            _ => CompiledRule::new(rule).map(Arc::new).map_err(|violation| violation.message),
        };
        LoadedRule { rule: rule.clone(), origin: origin.clone(), compiled }
    }

    /// The rules that the client breaks, in the order of their names. A rule that cannot be evaluated counts as
    /// broken. Each rule is evaluated only when the iterator reaches it.
    pub fn violations(
        &self,
        client: &Client,
        origin: &Origin,
    ) -> impl Iterator<Item = RuleViolation> + use<'_> {
        let view = if self.rules.is_empty() {
            None
        } else {
            // Every rule that reads `client.tokens` carries the same copy of `server.tokens`.
            let server_tokens = self.rules.iter().find_map(|loaded| loaded.rule.tokens.as_ref());
            Some(ClientRuleView::new(client, origin, &self.client_keys_read, server_tokens, &self.providers))
        };

        self.rules.iter().filter_map(move |LoadedRule { rule, origin, compiled }| {
            let verdict = match compiled {
                Ok(compiled) => compiled.allows(view.as_ref()?, rule),
                Err(error) => Err(error.clone()),
            };
            if verdict == Ok(true) {
                return None;
            }
            Some(RuleViolation {
                rule: rule.name.clone(),
                origin: origin.clone(),
                evaluation_error: verdict.err(),
            })
        })
    }
}
