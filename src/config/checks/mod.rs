//! Validates a decoded tree.
//!
//! The checks of a single object are in `policy`, because the admin APIs apply them too. This folder calls those,
//! and adds the checks that need the whole tree or the text of the files.

mod empty_keys;
mod expiry;
mod lints;
mod rules;
mod server;
mod teams;
mod test_entries;
mod uniqueness;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

pub use lints::{lint_client, lint_whitelisted_client};
pub use teams::{check_team_client, pairwise_sector};

use super::{ClientEntry, ConfigTree, Diagnostic, Located, PluginEntry, SourceLocation};
use crate::{
    model::{Audience, LOCAL_PROVIDER, Scope, grant_type, token_format},
    policy::{self, BlacklistIndex, BlacklistPattern, Catalog, Severity, Violation},
};

/// Runs every check that does not depend on the time, and adds the results to the tree's diagnostics.
pub fn check(tree: &mut ConfigTree) {
    rules::check(tree);

    let mut checker = TreeChecker { tree, diagnostics: Vec::new() };
    let built_in_scopes: Vec<_> = Scope::built_in().collect();
    checker.check_all(&built_in_scopes);

    let diagnostics = checker.diagnostics;
    tree.diagnostics.extend(diagnostics);
}

type ClientsById<'t> = HashMap<&'t str, &'t Located<ClientEntry>>;

/// Collects the diagnostics for one tree.
struct TreeChecker<'t> {
    tree: &'t ConfigTree,
    diagnostics: Vec<Diagnostic>,
}

impl<'t> TreeChecker<'t> {
    fn check_all(&mut self, built_in_scopes: &'t [Scope]) {
        let tree = self.tree;
        let catalog = self.build_catalog(built_in_scopes);
        self.check_duplicates();

        for Located { value: scope, location } in &tree.scopes {
            self.report(location, policy::check_scope(scope));
        }
        for entry in &tree.clients {
            self.report(&entry.location, policy::check_client(&entry.value.client, &catalog));
            self.diagnostics.extend(entry.check_secrets());
            self.report(&entry.location, entry.check_api_key());
            self.report(&entry.location, lints::lint_client(&entry.value.client));
        }
        for Located { value: api, location } in &tree.apis {
            self.report(location, policy::check_api(api, &catalog));
        }
        self.diagnostics.extend(empty_keys::check(tree));
        self.check_unique_subjects();

        let clients =
            tree.clients.iter().map(|entry| (entry.value.client.client_id.as_str(), entry)).collect();
        self.check_whitelists(&clients, &catalog);
        self.check_team_audiences(&clients);

        for Located { value: entry, location } in &tree.users {
            self.report(location, entry.check());
        }
        for Located { value: entry, location } in &tree.providers {
            self.report(location, entry.check());
            self.report(location, lints::lint_provider(&entry.provider, tree.server.as_ref()));
        }
        for Located { value: plugin, location } in &tree.plugins {
            self.report(location, plugin.check());
            self.report(location, check_hook_clients(tree, plugin));
        }
        for (location, violations) in teams::check(tree, &catalog) {
            self.report(location, violations);
        }
        for (location, violations) in test_entries::check(tree, &catalog) {
            self.report(location, violations);
        }
        self.check_server(&catalog);
    }

    /// Adds a diagnostic for each violation of the object at `location`.
    fn report(&mut self, location: &SourceLocation, violations: impl IntoIterator<Item = Violation>) {
        for violation in violations {
            if !self.is_follow_on_error(&violation) {
                self.diagnostics.push(location.diagnostic(violation));
            }
        }
    }

    /// Whether the violation is about an unknown name that a broken part of the config may declare.
    fn is_follow_on_error(&self, violation: &Violation) -> bool {
        violation.is_unknown_reference
            && violation.item.as_ref().is_some_and(|name| self.tree.unread.may_declare(name))
    }

    /// Collects everything that objects may refer to, and reports the blacklist entries that do not parse.
    fn build_catalog(&mut self, built_in_scopes: &'t [Scope]) -> Catalog<'t> {
        let tree = self.tree;
        let mut blacklists = BlacklistIndex::default();
        for Located { value: entry, location } in &tree.blacklists {
            match BlacklistPattern::parse(&entry.uri) {
                Ok(pattern) => blacklists.insert(pattern, location.origin()),
                Err(violation) => self.report(location, [violation]),
            }
        }

        let scopes = built_in_scopes.iter().chain(tree.scopes.iter().map(|scope| &scope.value));
        let providers = tree.providers.iter().map(|entry| entry.value.provider.id.as_str());
        let mut catalog = Catalog {
            scopes: scopes.map(|scope| (scope.name.as_str(), scope)).collect(),
            grant_types: grant_type::BUILT_IN.into(),
            token_formats: token_format::BUILT_IN.into(),
            providers: providers.chain([LOCAL_PROVIDER]).collect(),
            blacklists: Arc::new(blacklists),
        };
        for Located { value: plugin, .. } in &tree.plugins {
            catalog.grant_types.extend(plugin.grant_types.iter().map(String::as_str));
            catalog.token_formats.extend(plugin.token_formats.iter().map(String::as_str));
            // A plugin with a grant can authenticate users, so clients may list it in `identity_providers`.
            if !plugin.grant_types.is_empty() {
                catalog.providers.insert(&plugin.name);
            }
        }
        catalog
    }

    /// Checks that a team's client does not list, as an `audience`, the id of a client of the platform or of another
    /// team. Its access tokens could otherwise pass for the ID tokens of that client.
    fn check_team_audiences(&mut self, clients: &ClientsById<'t>) {
        let mut clients_by_audience = HashMap::<_, Vec<_>>::new();
        for (client_id, client) in clients {
            clients_by_audience.entry(Audience::normalised(client_id)).or_default().push(*client);
        }

        for Located { value: entry, location } in &self.tree.clients {
            for audience in entry.client.audience.iter() {
                for other in clients_by_audience.get(&Audience::normalised(audience)).into_iter().flatten() {
                    self.report(
                        location,
                        teams::check_same_team("audience", audience, location, &other.location),
                    );
                }
            }
        }
    }

    fn check_whitelists(&mut self, clients: &ClientsById<'t>, catalog: &Catalog<'_>) {
        for Located { value: whitelist, location } in &self.tree.whitelists {
            let client_id = whitelist.client_id.as_str();
            let Some(entry) = clients.get(client_id) else {
                let remedy = "declare it under `clients`, or remove this entry";
                let violation =
                    Violation::undeclared("client_id", "client", client_id, clients.keys().copied(), remedy);
                self.report(location, [violation]);
                continue;
            };
            if let Some(violation) = teams::check_same_team("client_id", client_id, location, &entry.location)
            {
                self.report(location, [violation]);
                continue;
            }

            self.report(location, policy::check_whitelist(whitelist, &entry.value.client, catalog));
            self.report(location, lints::lint_whitelisted_client(&entry.value.client));
        }
    }

    fn check_server(&mut self, catalog: &Catalog<'_>) {
        let tree = self.tree;
        let Some(settings) = &tree.server else { return };

        let mut violations = server::check(settings, catalog);
        violations.extend(lints::lint_server(settings, tree, catalog));
        for violation in violations {
            if !self.is_follow_on_error(&violation) {
                self.diagnostics.push(tree.server_diagnostic(violation));
            }
        }
        self.diagnostics.extend(teams::check_patterns(settings, tree));
    }
}

/// Warns of each id in `hook_clients` that no file declares. It is not an error, since an API may create the client.
fn check_hook_clients(tree: &ConfigTree, plugin: &PluginEntry) -> Vec<Violation> {
    let Some(hook_clients) = &plugin.hook_clients else { return Vec::new() };
    let declared: HashSet<_> =
        tree.clients.iter().map(|entry| entry.value.client.client_id.as_str()).collect();

    let mut warnings = Vec::new();
    for client_id in hook_clients.iter().filter(|id| !declared.contains(id.as_str())) {
        let remedy = "remove it, unless the client was created through an API";
        let violation =
            Violation::undeclared("hook_clients", "client", client_id, declared.iter().copied(), remedy);
        warnings.push(Violation { severity: Severity::Warning, ..violation });
    }
    warnings
}
