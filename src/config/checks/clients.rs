//! The checks of one client against the platform's scopes, rules and other declarations. None of them looks at
//! another client.

use super::{
    empty_keys, lints,
    rules::RuleChecks,
    teams::{TeamLimits, check_client_urls},
};
use crate::{
    config::{ClientEntry, ConfigTree, Located},
    policy::{self, Catalog, RuleSet, Violation},
};

/// What every client of one tree is checked against.
pub struct ClientChecks<'t> {
    tree: &'t ConfigTree,
    catalog: &'t Catalog<'t>,
    rules: RuleChecks<'t>,
    team_limits: TeamLimits<'t>,
}

impl<'t> ClientChecks<'t> {
    pub fn new(tree: &'t ConfigTree, catalog: &'t Catalog<'t>, rules: RuleSet) -> Self {
        Self {
            tree,
            catalog,
            rules: RuleChecks::new(tree, rules),
            team_limits: TeamLimits::new(tree, catalog),
        }
    }

    /// Checks everything but the client's secrets, which have locations of their own.
    pub fn violations(&self, entry: &Located<ClientEntry>) -> Vec<Violation> {
        let client = &*entry.value.client;
        let location = &entry.location;

        let mut violations = self.rules.violations(client, location);
        violations.extend(policy::check_client(client, self.catalog));
        violations.extend(entry.check_api_key());
        violations.extend(lints::lint_client(client));
        violations.extend(empty_keys::check_client(client, location));
        if let Some(team) = location.team_name() {
            violations.extend(self.team_limits.check_scopes(client, location, team));
            violations.extend(self.team_limits.check_other_keys(client, team));
            violations.extend(check_client_urls(client, self.tree.server.as_ref()));
        }
        violations
    }
}
