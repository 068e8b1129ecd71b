//! Rules over clients, in CEL.

mod expression;
mod meter;
mod rewrite;
mod view;

use std::sync::Arc;

use super::Violation;
use crate::model::{Client, Origin, Rule};
use expression::Expression;
use view::{ClientKeyNames, ClientRuleView};

pub struct CompiledRule {
    when: Option<Expression>,
    require: Expression,
}

impl CompiledRule {
    pub fn new(rule: &Rule) -> Result<Self, Violation> {
        let when = rule.when.as_deref().map(|text| Expression::compile("when", text)).transpose()?;
        Ok(Self { when, require: Expression::compile("require", &rule.require)? })
    }

    pub fn reads_tokens(&self) -> bool {
        self.fields().any(|field| field == "tokens")
    }

    fn fields(&self) -> impl Iterator<Item = &'static str> {
        self.when.iter().chain([&self.require]).flat_map(|expression| expression.fields.iter().copied())
    }

    fn allows(&self, view: &ClientRuleView, rule: &Rule) -> Result<bool, String> {
        meter::with_cost_limit(rule.cost_limit.unwrap_or(Rule::DEFAULT_COST_LIMIT), || {
            let applies = self.when.as_ref().map_or(Ok(true), |when| when.evaluate(view))?;
            Ok(!applies || self.require.evaluate(view)?)
        })
    }
}

/// A rule that a client does not meet.
#[derive(Clone, Debug, PartialEq)]
pub struct RuleViolation {
    pub rule: String,
    pub origin: Origin,
    /// Why the rule could not be evaluated, if that is what happened.
    pub evaluation_error: Option<String>,
}

/// The error is why a stored rule does not compile, as one that another version wrote may not.
type LoadedRule = (Arc<Rule>, Origin, Result<Arc<CompiledRule>, String>);

#[derive(Default)]
pub struct RuleSet {
    entries: Vec<LoadedRule>,
    /// Only these are worked out for a client.
    fields: ClientKeyNames,
    providers: Vec<String>,
}

impl RuleSet {
    /// `providers` are those that are enabled.
    pub fn new<'a>(mut entries: Vec<LoadedRule>, providers: impl Iterator<Item = &'a str>) -> Self {
        entries.sort_by(|left, right| left.0.name.cmp(&right.0.name));
        let fields = entries.iter().flat_map(|entry| &entry.2).flat_map(|own| own.fields()).collect();
        let mut providers: Vec<_> = providers.map(str::to_owned).collect();
        providers.sort_unstable();
        Self { entries, fields, providers }
    }

    pub(super) fn reads_scopes(&self) -> bool {
        self.fields.contains("scopes")
    }

    /// Compiles `rule`, unless it is among these already.
    pub(super) fn entry_for(&self, rule: &Arc<Rule>, origin: &Origin) -> LoadedRule {
        let known = self.entries.binary_search_by(|entry| entry.0.name.cmp(&rule.name)).ok();
        let compiled = match known.map(|index| &self.entries[index]).filter(|entry| entry.0 == *rule) {
            Some(entry) => entry.2.clone(),
            None => CompiledRule::new(rule).map(Arc::new).map_err(|finding| finding.message),
        };
        (rule.clone(), origin.clone(), compiled)
    }

    /// By the rules' names. One that cannot be evaluated refuses.
    pub fn violations(
        &self,
        client: &Client,
        origin: &Origin,
    ) -> impl Iterator<Item = RuleViolation> + use<'_> {
        let tokens = self.entries.iter().find_map(|entry| entry.0.tokens.as_ref());
        let view = (!self.entries.is_empty())
            .then(|| ClientRuleView::new(client, origin, &self.fields, tokens, &self.providers));
        self.entries.iter().filter_map(move |(rule, origin, compiled)| {
            let verdict = match compiled {
                Ok(compiled) => compiled.allows(view.as_ref()?, rule),
                Err(fault) => Err(fault.clone()),
            };
            (verdict != Ok(true)).then(|| RuleViolation {
                rule: rule.name.clone(),
                origin: origin.clone(),
                evaluation_error: verdict.err(),
            })
        })
    }
}
