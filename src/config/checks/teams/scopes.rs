//! Refuses a sensitive scope or audience in a team's client, unless the scope's `teams` key lists that team. A scope
//! or audience that a team may use is called *open* to that team.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
};

use url::Url;

use crate::{
    config::{ConfigTree, SourceLocation, delegation::FolderPattern},
    model::{Client, NameSet, Scope, is_reserved_scope},
    policy::{Catalog, Violation},
};

/// In a `teams` key, this matches every delegated folder. As a glob it would not match `teams/billing`.
const EVERY_TEAM: &str = "*";

/// Decides which scopes and audiences a team's client may have.
pub struct RestrictedScopes<'c> {
    catalog: &'c Catalog<'c>,
    /// The scopes that an `apis` entry requires, without the built-in ones.
    required_by_apis: HashSet<&'c str>,
    /// Each normalised audience of a scope or an `apis` entry, with the scopes that have that audience.
    scopes_by_audience: HashMap<String, Vec<&'c Scope>>,
}

impl<'c> RestrictedScopes<'c> {
    pub fn new(tree: &'c ConfigTree, catalog: &'c Catalog<'c>) -> Self {
        let required = tree.apis.iter().flat_map(|api| api.value.scopes.iter());
        let mut required_by_apis: HashSet<_> =
            required.filter_map(|name| catalog.scope(name)).map(|scope| scope.name.as_str()).collect();
        for built_in in Scope::built_in() {
            required_by_apis.remove(built_in.name.as_str());
        }

        let mut audiences = HashMap::<_, Vec<_>>::new();
        for audience in tree.apis.iter().filter_map(|api| api.value.audience.as_deref()) {
            // The empty list closes an API's audience to all teams, unless the next loop adds a scope that is open.
            audiences.entry(fold_audience(audience)).or_default();
        }
        for scope in tree.scopes.iter().map(|entry| &entry.value) {
            if let Some(audience) = &scope.audience {
                audiences.entry(fold_audience(audience)).or_default().push(scope);
            }
        }
        Self { catalog, required_by_apis, scopes_by_audience: audiences }
    }

    pub fn is_declared_and_open(&self, name: &str, team: &Path) -> bool {
        self.catalog.scope(name).is_some_and(|scope| self.is_scope_open_to_team(scope, team))
    }

    pub fn check_scopes(&self, client: &Client, location: &SourceLocation, team: &Path) -> Vec<Violation> {
        let folder = team.display();
        let mut violations = Vec::new();

        // `check_team_client` has refused the reserved scopes already.
        for name in client.scopes.iter().filter(|name| !is_reserved_scope(name)) {
            let Some(scope) = self.catalog.scope(name) else { continue };
            if self.is_scope_open_to_team(scope, team) {
                continue;
            }
            let message = format!("the scope {:?} is not open to {folder}", scope.name);
            let alternative = if location.has_key("scopes") {
                "remove it from this client"
            } else {
                "list this client's `scopes`, so that it does not get the default ones"
            };
            let remedy = format!("have the platform add {folder} to the scope's `teams`, or {alternative}");
            violations.push(Violation::error("scopes", message, remedy).at_item(name));
        }
        violations
    }

    /// Checks the client's `audience`, and that its id is not the audience of an API.
    pub fn check_audiences(&self, client: &Client, team: &Path) -> Vec<Violation> {
        let folder = team.display();
        let mut violations = Vec::new();
        for audience in
            client.audience.iter().filter(|audience| !self.is_audience_open_to_team(audience, team))
        {
            let message = format!("the audience {audience:?} is not open to {folder}");
            let remedy = format!(
                "have the platform add {folder} to the `teams` of a scope with that `audience`, or remove it here"
            );
            violations.push(Violation::error("audience", message, remedy).at_item(audience));
        }

        if self.scopes_by_audience.contains_key(&fold_audience(&client.client_id)) {
            let message = "this id is the audience of an API, which would accept the client's ID tokens as access tokens";
            violations.push(Violation::error("client_id", message, "rename the client"));
        }
        violations
    }

    /// A scope without a `teams` key is open only if it gives no access to an API and needs no role.
    fn is_scope_open_to_team(&self, scope: &Scope, team: &Path) -> bool {
        match &scope.teams {
            Some(teams) => teams.iter().any(|pattern| matches_team(pattern, team)),
            None => {
                scope.audience.is_none()
                    && scope.roles.is_none()
                    && !self.required_by_apis.contains(scope.name.as_str())
            }
        }
    }

    /// An audience that the platform's files mention is open only through an open scope that has it.
    fn is_audience_open_to_team(&self, audience: &str, team: &Path) -> bool {
        match self.scopes_by_audience.get(&fold_audience(audience)) {
            Some(scopes) => scopes.iter().any(|scope| self.is_scope_open_to_team(scope, team)),
            None => true,
        }
    }
}

/// Whether an item of a `teams` key matches the delegated folder `team`.
pub fn matches_team(pattern: &str, team: &Path) -> bool {
    pattern == EVERY_TEAM || FolderPattern::parse(pattern).is_some_and(|pattern| pattern.matches(team))
}

/// Gives all spellings of an audience one form, since some APIs ignore its case and a trailing slash.
fn fold_audience(audience: &str) -> String {
    let text = Url::parse(audience).map_or_else(|_| audience.to_owned(), String::from);
    text.trim_end_matches('/').to_lowercase()
}

/// Checks that each item of the `teams` key of a scope or plugin is a valid pattern.
pub fn check_teams_key(teams: Option<&NameSet>) -> Vec<Violation> {
    let Some(teams) = teams else { return Vec::new() };
    let mut violations = Vec::new();
    for pattern in teams.iter().filter(|pattern| FolderPattern::parse(pattern).is_none()) {
        let message = format!("{pattern:?} is not a valid pattern for delegated folders");
        let remedy = "write it as in teams/billing or teams/*, or \"*\" for every team";
        violations.push(Violation::error("teams", message, remedy).at_item(pattern));
    }
    violations
}
