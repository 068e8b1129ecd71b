//! The scopes and audiences that are closed to a team until a scope's `teams` key opens them.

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

const EVERY_TEAM: &str = "*";

pub struct RestrictedScopes<'c> {
    catalog: &'c Catalog<'c>,
    /// The scopes that an `apis` entry requires, less those that are built in.
    required_by_apis: HashSet<&'c str>,
    /// Each audience that a scope or an `apis` entry names, with the scopes that name it.
    audiences: HashMap<String, Vec<&'c Scope>>,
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
            audiences.entry(normalised(audience)).or_default();
        }
        for scope in tree.scopes.iter().map(|entry| &entry.value) {
            if let Some(audience) = &scope.audience {
                audiences.entry(normalised(audience)).or_default().push(scope);
            }
        }
        Self { catalog, required_by_apis, audiences }
    }

    pub fn check(&self, client: &Client, place: &SourceLocation, team: &Path) -> Vec<Violation> {
        let (mut findings, folder) = (Vec::new(), team.display());
        for name in client.scopes.iter().filter(|name| !is_reserved_scope(name)) {
            let Some(scope) = self.catalog.scope(name).filter(|scope| !self.is_open(scope, team)) else {
                continue;
            };
            let message = format!("the scope {:?} is not open to {folder}", scope.name);
            let otherwise = if place.has_key("scopes") {
                "take it from this client"
            } else {
                "list this client's `scopes`, so that it does not get the default ones"
            };
            let remedy = format!("have the platform add {folder} to the scope's `teams`, or {otherwise}");
            findings.push(Violation::error("scopes", message, remedy).at_item(name));
        }
        for audience in client.audience.iter().filter(|audience| !self.is_open_audience(audience, team)) {
            let message = format!("the audience {audience:?} is not open to {folder}");
            let remedy = format!(
                "have the platform add {folder} to the `teams` of a scope with that `audience`, or remove it here"
            );
            findings.push(Violation::error("audience", message, remedy).at_item(audience));
        }
        if self.audiences.contains_key(&normalised(&client.client_id)) {
            let message =
                "this id is the audience of an API, which would take the client's ID tokens for its own";
            findings.push(Violation::error("client_id", message, "rename the client"));
        }
        findings
    }

    fn is_open(&self, scope: &Scope, team: &Path) -> bool {
        match &scope.teams {
            Some(teams) => teams.iter().any(|pattern| matches_team(pattern, team)),
            None => {
                scope.audience.is_none()
                    && scope.roles.is_none()
                    && !self.required_by_apis.contains(scope.name.as_str())
            }
        }
    }

    fn is_open_audience(&self, audience: &str, team: &Path) -> bool {
        match self.audiences.get(&normalised(audience)) {
            Some(scopes) => scopes.iter().any(|scope| self.is_open(scope, team)),
            None => true,
        }
    }
}

pub fn matches_team(pattern: &str, team: &Path) -> bool {
    pattern == EVERY_TEAM || FolderPattern::parse(pattern).is_some_and(|pattern| pattern.matches(team))
}

/// One spelling for the ways to write an audience, since some APIs ignore its case and a final slash.
fn normalised(audience: &str) -> String {
    let text = Url::parse(audience).map_or_else(|_| audience.to_owned(), String::from);
    text.trim_end_matches('/').to_lowercase()
}

pub fn check_teams_key(teams: Option<&NameSet>) -> Vec<Violation> {
    let patterns = teams.into_iter().flat_map(|teams| teams.iter());
    let malformed = patterns.filter(|pattern| FolderPattern::parse(pattern).is_none());
    let finding = |pattern: &String| {
        let remedy = "write it as in teams/billing or teams/*, or \"*\" for every team";
        Violation::error("teams", format!("{pattern:?} is no pattern of delegated folders"), remedy)
            .at_item(pattern)
    };
    malformed.map(finding).collect()
}
