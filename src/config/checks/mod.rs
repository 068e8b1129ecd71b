//! Validates a decoded tree.
//!
//! The checks of a single object are in `policy`, because the admin APIs apply them too. This folder calls those,
//! and adds the checks that need the whole tree or the text of the files.

mod clients;
mod empty_keys;
mod expiry;
mod lints;
mod name_index;
mod rules;
mod server;
mod teams;
mod test_entries;
mod uniqueness;

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
};

pub use clients::ClientChecks;
pub use lints::{lint_client, lint_whitelisted_client};
pub use name_index::NameIndex;
pub use rules::compile_rules;
pub use teams::{HeldBackLimits, check_team_client, pairwise_sector};

use super::{ClientEntry, ConfigTree, Diagnostic, DiagnosticOwner, Located, PluginEntry, SourceLocation};
use crate::{
    model::{Audience, Client, LOCAL_PROVIDER, Scope, grant_type, token_format},
    policy::{self, BlacklistIndex, BlacklistPattern, Catalog, Severity, Violation},
};

static BUILT_IN_SCOPES: LazyLock<Vec<Scope>> = LazyLock::new(|| Scope::built_in().collect());

/// The keys with which a whitelist entry or a test refers to a client.
const CLIENT_REFERENCE_KEYS: [&str; 3] = ["client_id", "token.client", "authorize.client"];

/// Runs the checks that remain after `ClientChecks`, and adds the results to the tree's diagnostics. None of them
/// depends on the time.
pub fn check(tree: &mut ConfigTree) {
    let mut checker = TreeChecker { tree, diagnostics: Vec::new(), hidden_reference_errors: Vec::new() };
    let clients = checker.check_duplicates();
    checker.check_all(&build_catalog(tree), &clients);
    let duplicate_client_ids = clients.duplicate_names().map(|id| (*id).to_owned()).collect();

    let TreeChecker { diagnostics, hidden_reference_errors, .. } = checker;
    tree.duplicate_client_ids = duplicate_client_ids;
    tree.hidden_reference_errors = hidden_reference_errors;
    tree.diagnostics.extend(diagnostics);
}

/// Whether the client can conflict with another object that has a different name: by an id that is a URI or starts like
/// the `sub` of a provider's user, by an audience, or by a pairwise sector.
pub fn may_clash_beyond_its_id(client: &Client) -> bool {
    client.client_id.contains(':') || !client.audience.is_empty() || pairwise_sector(client).is_some()
}

/// Collects everything that objects may refer to.
pub fn build_catalog(tree: &ConfigTree) -> Catalog<'_> {
    let mut blacklists = BlacklistIndex::default();
    for Located { value: entry, location } in &tree.blacklists {
        if let Ok(pattern) = BlacklistPattern::parse(&entry.uri) {
            blacklists.insert(pattern, location.origin());
        }
    }

    let scopes = BUILT_IN_SCOPES.iter().chain(tree.scopes.iter().map(|scope| &scope.value));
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

type ClientsById<'t> = NameIndex<'t, &'t str, ClientEntry>;

/// Collects the diagnostics for one tree.
struct TreeChecker<'t> {
    tree: &'t ConfigTree,
    diagnostics: Vec<Diagnostic>,
    hidden_reference_errors: Vec<Diagnostic>,
}

impl<'t> TreeChecker<'t> {
    fn check_all(&mut self, catalog: &Catalog<'_>, clients: &ClientsById<'t>) {
        let tree = self.tree;

        for Located { value: entry, location } in &tree.blacklists {
            self.report(location, BlacklistPattern::parse(&entry.uri).err());
        }
        for Located { value: scope, location } in &tree.scopes {
            self.report(location, policy::check_scope(scope));
            self.report(location, teams::check_teams_key(scope.teams.as_ref()));
        }
        for Located { value: api, location } in &tree.apis {
            self.report(location, policy::check_api(api, catalog));
        }
        self.diagnostics.extend(empty_keys::check(tree));
        self.check_unique_subjects(clients);
        self.check_whitelists(clients, catalog);
        self.check_team_audiences();
        self.diagnostics.extend(teams::check_shared_sectors(tree));

        for Located { value: entry, location } in &tree.users {
            self.report(location, entry.check());
        }
        for Located { value: entry, location } in &tree.providers {
            self.report(location, entry.check());
            self.report(location, lints::lint_provider(&entry.provider, tree.server.as_ref()));
        }
        for Located { value: plugin, location } in &tree.plugins {
            self.report(location, plugin.check());
            self.report(location, teams::check_teams_key(Some(&plugin.teams)));
            self.report(location, check_hook_clients(plugin, location, clients));
        }
        for (location, violations) in test_entries::check(tree, catalog, clients) {
            self.report(location, violations);
        }
        self.check_server(catalog);
    }

    /// Adds a diagnostic for each violation of the object at `location`. It leaves out those about an unknown name
    /// that a broken part of the config may declare.
    fn report(&mut self, location: &SourceLocation, violations: impl IntoIterator<Item = Violation>) {
        let tree = self.tree;
        for violation in violations {
            let unread_of_team = location.team_name().and_then(|team| tree.unread_of_teams.get(team));
            if tree.unread.explains(&violation)
                || unread_of_team.is_some_and(|unread| unread.explains(&violation))
            {
                continue;
            }
            let Some(client_id) = self.unknown_client_of_platform_entry(location, &violation) else {
                self.diagnostics.push(location.diagnostic(violation));
                continue;
            };
            let is_hidden = tree.may_broken_team_declare(&client_id);
            let error = location.diagnostic(violation).with_owner(DiagnosticOwner::OwnerOfClient(client_id));
            if is_hidden {
                self.hidden_reference_errors.push(error);
            } else {
                self.diagnostics.push(error);
            }
        }
    }

    /// The id of the client, if the violation is that the platform refers to an unknown client, and there may be teams.
    fn unknown_client_of_platform_entry(
        &self,
        location: &SourceLocation,
        violation: &Violation,
    ) -> Option<String> {
        let is_unknown_client =
            violation.is_unknown_reference && CLIENT_REFERENCE_KEYS.contains(&violation.field);
        if is_unknown_client && location.team().is_none() && !self.tree.inputs.delegated.is_empty() {
            violation.item.clone()
        } else {
            None
        }
    }

    /// Checks that a team's client does not list, as an `audience`, the id of a client of the platform or of another
    /// team. Its access tokens could otherwise pass for the ID tokens of that client.
    fn check_team_audiences(&mut self) {
        let tree = self.tree;
        // A team's audience is a URI, so only an id with a colon can equal it.
        let mut clients_by_audience = HashMap::<_, Vec<_>>::new();
        for entry in
            tree.clients_that_may_clash.iter().filter(|entry| entry.value.client.client_id.contains(':'))
        {
            let audience = Audience::normalised(&entry.value.client.client_id);
            clients_by_audience.entry(audience).or_default().push(&entry.location);
        }
        if clients_by_audience.is_empty() {
            return;
        }

        for Located { value: entry, location } in tree.clients_that_may_clash.iter().map(AsRef::as_ref) {
            for audience in entry.client.audience.iter() {
                for other in clients_by_audience.get(&Audience::normalised(audience)).into_iter().flatten() {
                    if let Some(violation) = teams::check_same_team("audience", audience, location, other) {
                        self.diagnostics.push(location.conflict_diagnostic(violation, other));
                    }
                }
            }
        }
    }

    fn check_whitelists(&mut self, clients: &ClientsById<'t>, catalog: &Catalog<'_>) {
        for Located { value: whitelist, location } in self.tree.whitelists.iter().map(AsRef::as_ref) {
            let client_id = whitelist.client_id.as_str();
            let Some(entry) = clients.referred_to_from(location, client_id) else {
                let remedy = "declare it under `clients`, or remove this entry";
                let violation = Violation::undeclared(
                    "client_id",
                    "client",
                    client_id,
                    clients.names_to_suggest(location),
                    remedy,
                );
                self.report(location, [violation]);
                // The entry is still applied if the client is that of a held-back team, so its scopes must be valid.
                let mut violations = policy::check_whitelist(whitelist, &Client::default(), catalog);
                violations.retain(|violation| violation.severity == Severity::Error);
                self.report(location, violations);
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
            if !tree.unread.explains(&violation) {
                self.diagnostics.push(tree.server_diagnostic(violation));
            }
        }
        self.diagnostics.extend(teams::check_patterns(settings, tree));
    }
}

/// Warns of each id in `hook_clients` that no file declares. It is not an error, since an API may create the client.
fn check_hook_clients(
    plugin: &PluginEntry,
    location: &SourceLocation,
    clients: &ClientsById<'_>,
) -> Vec<Violation> {
    let Some(hook_clients) = &plugin.hook_clients else { return Vec::new() };
    let mut warnings = Vec::new();
    for client_id in hook_clients.iter().filter(|id| clients.first(&id.as_str()).is_none()) {
        let remedy = "remove it, unless the client was created through an API";
        let violation = Violation::undeclared(
            "hook_clients",
            "client",
            client_id,
            clients.names_to_suggest(location),
            remedy,
        );
        warnings.push(Violation { severity: Severity::Warning, ..violation });
    }
    warnings
}
