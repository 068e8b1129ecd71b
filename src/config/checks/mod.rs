//! The checks that span files: what is declared twice, and what refers to nothing.

mod empty_keys;
mod expiry;
mod lints;
pub(super) mod teams;
mod test_entries;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    ClientEntry, ConfigTree, Diagnostic, Located, PluginEntry, ServerSettings, SourceLocation, UserEntry,
    delegation,
};
use crate::{
    model::{
        Audience, LOCAL_PROVIDER, Provider, ProviderKind, Scope, fold_username, grant_type,
        is_reserved_scope, token_format,
    },
    policy::{self, BlacklistIndex, BlacklistPattern, Catalog, Violation},
};

pub fn check(tree: &ConfigTree) -> Vec<Diagnostic> {
    let built_in: Vec<_> = Scope::built_in().collect();
    let mut report = TreeChecker { tree, diagnostics: Vec::new() };
    let catalog = report.catalog(&built_in);
    report.check_duplicates();
    for scope in &tree.scopes {
        report.add(&scope.location, policy::check_scope(&scope.value));
    }
    for client in &tree.clients {
        report.add(&client.location, policy::check_client(&client.value.client, &catalog));
        report.diagnostics.extend(client.check_secrets());
        report.add(&client.location, client.check_api_key());
        report.add(&client.location, lints::client(&client.value.client));
    }
    for api in &tree.apis {
        report.add(&api.location, policy::check_api(&api.value, &catalog));
    }
    report.diagnostics.extend(empty_keys::check(tree));
    report.check_subjects();
    let clients = tree.clients.iter().map(|entry| (entry.value.client.client_id.as_str(), entry)).collect();
    report.check_whitelists(&clients, &catalog);
    report.check_audiences(&clients);
    for user in &tree.users {
        report.add(&user.location, user.value.check());
    }
    for provider in &tree.providers {
        report.add(
            &provider.location,
            provider.value.check().into_iter().chain(check_proxies(tree, &provider.value.provider)),
        );
        report.add(&provider.location, lints::provider(&provider.value.provider));
    }
    for plugin in &tree.plugins {
        report.add(&plugin.location, plugin.value.check());
        report.add(&plugin.location, check_hook_clients(tree, &plugin.value));
    }
    for (place, findings) in
        teams::check(tree, &catalog).into_iter().chain(test_entries::check(tree, &catalog))
    {
        report.add(place, findings);
    }
    let on_server = tree
        .server
        .iter()
        .flat_map(|server| check_server(server, &catalog).chain(lints::server(server, tree, &catalog)));
    let on_server = on_server.filter(|finding| !is_follow_on_error(tree, finding));
    report.diagnostics.extend(on_server.map(|finding| tree.server_diagnostic(finding)));
    report.diagnostics.extend(tree.server.iter().flat_map(|server| teams::check_patterns(server, tree)));
    report.diagnostics
}

/// Whether it only repeats that some other part is broken.
fn is_follow_on_error(tree: &ConfigTree, finding: &Violation) -> bool {
    finding.is_unknown_reference && finding.item.as_ref().is_some_and(|name| tree.unread.may_declare(name))
}

/// Only a warning: the APIs make clients too.
fn check_hook_clients<'t>(
    tree: &'t ConfigTree,
    plugin: &'t PluginEntry,
) -> impl Iterator<Item = Violation> + 't {
    let known = || tree.clients.iter().map(|entry| entry.value.client.client_id.as_str());
    let listed = plugin.hook_clients.iter().flat_map(|ids| ids.iter());
    let declared: HashSet<_> = if plugin.hook_clients.is_some() { known().collect() } else { HashSet::new() };
    listed.filter(move |id| !declared.contains(id.as_str())).map(move |id| Violation {
        severity: policy::Severity::Warning,
        ..Violation::undeclared("hook_clients", "client", id, known(), "remove it, unless an API made it")
    })
}

fn check_proxies(tree: &ConfigTree, provider: &Provider) -> Option<Violation> {
    let trusts_none = tree.server.as_ref()?.trusted_proxies.is_empty();
    (provider.kind == ProviderKind::Header && provider.is_enabled() && trusts_none).then(|| {
        Violation::warning(
            "type",
            "no proxy is trusted, so nobody can sign in this way",
            "set server.trusted_proxies",
        )
    })
}

fn check_server(server: &ServerSettings, catalog: &Catalog<'_>) -> impl Iterator<Item = Violation> + use<> {
    let issuer = match server.configured_issuer() {
        None => Some(Violation::error(
            "listen",
            "`issuer` is required when `listen` is not on loopback",
            "set server.issuer to the URL that clients use, such as https://id.example.com",
        )),
        Some(issuer) if !issuer.is_https() && !issuer.is_loopback() => Some(Violation::warning(
            "issuer",
            "the issuer is not https, so secrets and tokens travel unencrypted",
            "end TLS at a proxy, and give its https URL here",
        )),
        Some(_) => None,
    };
    const DEFAULTS: &str = "registration.defaults.scopes";
    let scopes = &server.registration.defaults.scopes;
    let mut findings = policy::check_scope_names(DEFAULTS, scopes, catalog);
    findings.extend(scopes.iter().filter(|name| is_reserved_scope(name)).map(|name| {
        Violation::error(DEFAULTS, format!("`{name}` is closed to dynamic registration"), "remove it")
            .at_item(name)
    }));
    findings.extend(server.check_inline_secrets());
    findings.into_iter().chain(issuer).chain(policy::check_token_format(&server.tokens.format, catalog))
}

type ClientsById<'t> = HashMap<&'t str, &'t Located<ClientEntry>>;

struct TreeChecker<'t> {
    tree: &'t ConfigTree,
    diagnostics: Vec<Diagnostic>,
}

impl<'t> TreeChecker<'t> {
    fn add(&mut self, place: &SourceLocation, findings: impl IntoIterator<Item = Violation>) {
        let findings = findings.into_iter().filter(|finding| !is_follow_on_error(self.tree, finding));
        self.diagnostics.extend(findings.map(|finding| place.diagnostic(finding)));
    }

    fn catalog(&mut self, built_in: &'t [Scope]) -> Catalog<'t> {
        let tree = self.tree;
        let mut blacklists = BlacklistIndex::default();
        for Located { value, location: place } in &tree.blacklists {
            match BlacklistPattern::parse(&value.uri) {
                Ok(pattern) => blacklists.insert(pattern, place.origin()),
                Err(finding) => self.add(place, [finding]),
            }
        }
        let scopes = built_in.iter().chain(tree.scopes.iter().map(|scope| &scope.value));
        let plugins = || tree.plugins.iter().map(|plugin| &plugin.value);
        let grant_types = plugins().flat_map(|plugin| plugin.grant_types.iter().map(String::as_str));
        let token_formats = plugins().flat_map(|plugin| plugin.token_formats.iter().map(String::as_str));
        Catalog {
            scopes: scopes.map(|scope| (scope.name.as_str(), scope)).collect(),
            grant_types: grant_types.chain(grant_type::BUILT_IN).collect(),
            token_formats: token_formats.chain(token_format::BUILT_IN).collect(),
            providers: tree
                .providers
                .iter()
                .map(|entry| entry.value.provider.id.as_str())
                .chain([LOCAL_PROVIDER])
                .chain(plugins().filter(|one| !one.grant_types.is_empty()).map(|one| one.name.as_str()))
                .collect(),
            blacklists: Arc::new(blacklists),
        }
    }

    fn check_duplicates(&mut self) {
        let tree = self.tree;
        self.check_unique("scope", "name", &tree.scopes, |scope| [&scope.name]);
        self.check_unique("client", "client_id", &tree.clients, |entry| [&entry.client.client_id]);
        self.check_unique("the whitelist of", "client_id", &tree.whitelists, |whitelist| {
            [&whitelist.client_id]
        });
        self.check_unique("the blacklist entry", "uri", &tree.blacklists, |blacklist| [&blacklist.uri]);
        self.check_unique("user", "username", &tree.users, |entry| [fold_username(&entry.user.username)]);
        self.check_unique("identity provider", "id", &tree.providers, |entry| [&entry.provider.id]);
        self.check_unique("API", "name", &tree.apis, |api| [&api.name]);
        self.check_unique("the rule", "name", &tree.rules, |rule| [&rule.name]);
        self.check_unique("plugin", "name", &tree.plugins, |plugin| [&plugin.name]);
        self.check_unique("a plugin for", "grant_types", &tree.plugins, |plugin| plugin.grant_types.iter());
        self.check_unique("a plugin for", "token_formats", &tree.plugins, |plugin| {
            plugin.token_formats.iter()
        });
    }

    fn check_unique<T, I: IntoIterator<Item: ToString>>(
        &mut self,
        what: &str,
        field: &'static str,
        items: &'t [Located<T>],
        names: impl Fn(&'t T) -> I,
    ) {
        let mut firsts = HashMap::new();
        for Located { value, location: place } in items {
            for name in names(value).into_iter().map(|name| name.to_string()) {
                let first = *firsts.entry(name.clone()).or_insert(place);
                if !std::ptr::eq(first, place) {
                    let message =
                        format!("{what} {name:?} is declared twice: here and at {}", first.file_and_line());
                    self.add(
                        place,
                        [Violation::error(field, message, "remove or rename one of them").at_item(name)],
                    );
                }
            }
        }
    }

    /// A `sub` must name one party only, or one party's token could pass for another's.
    fn check_subjects(&mut self) {
        let tree = self.tree;
        let mut prefixes: HashMap<_, _> =
            tree.plugins.iter().map(|plugin| (plugin.value.name.as_str(), &plugin.location)).collect();
        for Located { value, location: place } in
            tree.providers.iter().filter(|entry| entry.value.provider.id != LOCAL_PROVIDER)
        {
            if let Some(plugin) = tree.plugins.iter().find(|plugin| plugin.value.name == value.provider.id) {
                let message = format!("the plugin at {} has this name too", plugin.location.file_and_line());
                self.add(place, [Violation::error("id", message, "rename one of them")]);
            }
            prefixes.insert(&value.provider.id, place);
        }
        let clients = tree
            .clients
            .iter()
            .map(|entry| ("client_id", entry.value.client.client_id.as_str(), &entry.location));
        let users = tree.users.iter().map(|Located { value: UserEntry { user, .. }, location: place }| {
            (if user.id.is_some() { "id" } else { "username" }, user.sub(), place)
        });
        let mut holders = HashMap::new();
        // Of two that clash the later one is told, and that should be the team.
        let (of_teams, others): (Vec<_>, Vec<_>) = clients.partition(|(_, _, place)| place.team().is_some());
        for (field, sub, place) in others.into_iter().chain(users).chain(of_teams) {
            let owner = sub.split_once(':').and_then(|(prefix, _)| prefixes.get_key_value(prefix));
            let message = match (owner, holders.insert(sub, (field, place))) {
                (Some((prefix, owner)), _) => {
                    format!("names that start with `{prefix}:` belong to {}", owner.file_and_line())
                }
                // Two equal client ids or usernames are reported as duplicates.
                (None, Some((other, first))) if other != field || field == "id" => {
                    format!(
                        "{sub:?} is also the `{other}` at {}, and a token's `sub` must tell them apart",
                        first.file_and_line()
                    )
                }
                _ => continue,
            };
            self.add(place, [Violation::error(field, message, "rename one of them")]);
        }
    }

    fn check_audiences(&mut self, clients: &ClientsById<'t>) {
        let mut by_audience = HashMap::<_, Vec<_>>::new();
        for (id, client) in clients {
            by_audience.entry(Audience::normalised(id)).or_default().push(*client);
        }
        for Located { value, location: place } in &self.tree.clients {
            for audience in value.client.audience.iter() {
                for other in by_audience.get(&Audience::normalised(audience)).into_iter().flatten() {
                    self.add(
                        place,
                        delegation::check_same_team("audience", audience, place, &other.location),
                    );
                }
            }
        }
    }

    fn check_whitelists(&mut self, clients: &ClientsById<'t>, catalog: &Catalog<'_>) {
        for Located { value, location: place } in &self.tree.whitelists {
            match clients.get(value.client_id.as_str()) {
                Some(Located { value: entry, location: home }) => {
                    match delegation::check_same_team("client_id", &value.client_id, place, home) {
                        Some(trespass) => self.add(place, [trespass]),
                        None => {
                            self.add(place, policy::check_whitelist(value, &entry.client, catalog));
                            self.add(place, lints::whitelist(&entry.client));
                        }
                    }
                }
                None => {
                    let (known, remedy) =
                        (clients.keys().copied(), "declare it under `clients`, or remove this entry");
                    self.add(
                        place,
                        [Violation::undeclared("client_id", "client", &value.client_id, known, remedy)],
                    );
                }
            }
        }
    }
}
