//! The checks that span files: what is declared twice, and what refers to nothing.

use std::collections::HashMap;

use super::{Diagnostic, Located, Place, ServerSettings, Tree};
use crate::{
    model::{Scope, grant_type, token_format},
    policy::{self, BlacklistPattern, Catalog, Finding},
};

pub fn check(tree: &Tree) -> Vec<Diagnostic> {
    let built_in: Vec<_> = Scope::built_in().collect();
    let mut report = Report { tree, diagnostics: Vec::new() };
    let catalog = report.catalog(&built_in);
    report.check_duplicates();
    for scope in &tree.scopes {
        report.add(&scope.place, policy::check_scope(&scope.value));
    }
    for client in &tree.clients {
        report.add(&client.place, policy::check_client(&client.value.client, &catalog));
        report.diagnostics.extend(client.check_secrets());
    }
    report.check_subjects();
    report.check_whitelists(&catalog);
    for plugin in &tree.plugins {
        report.add(&plugin.place, plugin.value.check());
    }
    let on_server = tree.server.iter().flat_map(|server| check_server(server, &catalog));
    let on_server = on_server.filter(|finding| !is_echo(tree, finding));
    report.diagnostics.extend(on_server.map(|finding| tree.report_on_server(finding)));
    report.diagnostics
}

/// Whether it only repeats that some other part is broken.
fn is_echo(tree: &Tree, finding: &Finding) -> bool {
    finding.dangling && finding.item.as_ref().is_some_and(|name| tree.unread.may_declare(name))
}

fn check_server(server: &ServerSettings, catalog: &Catalog<'_>) -> impl Iterator<Item = Finding> {
    let issuer = match server.issuer_on(server.listen.address.port()) {
        None => Some(Finding::error(
            "listen",
            "`issuer` is required when `listen` is not on loopback",
            "set server.issuer to the URL that clients use, such as https://id.example.com",
        )),
        Some(issuer) if !issuer.is_https() && !issuer.is_loopback() => Some(Finding::warning(
            "issuer",
            "the issuer is not https, so secrets and tokens travel unencrypted",
            "end TLS at a proxy, and give its https URL here",
        )),
        Some(_) => None,
    };
    issuer.into_iter().chain(policy::check_token_format(&server.tokens.format, catalog))
}

struct Report<'t> {
    tree: &'t Tree,
    diagnostics: Vec<Diagnostic>,
}

impl<'t> Report<'t> {
    fn add(&mut self, place: &Place, findings: impl IntoIterator<Item = Finding>) {
        let findings = findings.into_iter().filter(|finding| !is_echo(self.tree, finding));
        self.diagnostics.extend(findings.map(|finding| place.report(finding)));
    }

    fn catalog(&mut self, built_in: &'t [Scope]) -> Catalog<'t> {
        let tree = self.tree;
        let mut blacklists = Vec::new();
        for Located { value, place } in &tree.blacklists {
            match BlacklistPattern::parse(&value.uri) {
                Ok(pattern) => blacklists.push((pattern, place.origin())),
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
            blacklists,
        }
    }

    fn check_duplicates(&mut self) {
        let tree = self.tree;
        self.unique("scope", "name", &tree.scopes, |scope| [&scope.name]);
        self.unique("client", "client_id", &tree.clients, |entry| [&entry.client.client_id]);
        self.unique("the whitelist of", "client_id", &tree.whitelists, |whitelist| [&whitelist.client_id]);
        self.unique("the blacklist entry", "uri", &tree.blacklists, |blacklist| [&blacklist.uri]);
        self.unique("plugin", "name", &tree.plugins, |plugin| [&plugin.name]);
        self.unique("a plugin for", "grant_types", &tree.plugins, |plugin| plugin.grant_types.iter());
        self.unique("a plugin for", "token_formats", &tree.plugins, |plugin| plugin.token_formats.iter());
    }

    fn unique<T, I: IntoIterator<Item = &'t String>>(
        &mut self,
        what: &str,
        field: &'static str,
        items: &'t [Located<T>],
        names: impl Fn(&'t T) -> I,
    ) {
        let mut firsts = HashMap::new();
        for Located { value, place } in items {
            for name in names(value) {
                let first = *firsts.entry(name).or_insert(place);
                if !std::ptr::eq(first, place) {
                    let message = format!("{what} {name:?} is declared twice: here and at {}", first.cite());
                    self.add(
                        place,
                        [Finding::error(field, message, "remove or rename one of them").at(name)],
                    );
                }
            }
        }
    }

    /// A `sub` must name one party only, or one party's token could pass for another's.
    fn check_subjects(&mut self) {
        let tree = self.tree;
        let prefixes: HashMap<_, _> =
            tree.plugins.iter().map(|plugin| (plugin.value.name.as_str(), &plugin.place)).collect();
        for Located { value, place } in &tree.clients {
            let id = &value.client.client_id;
            if let Some((prefix, owner)) =
                id.split_once(':').and_then(|(prefix, _)| prefixes.get_key_value(prefix))
            {
                let message = format!("names that start with `{prefix}:` belong to {}", owner.cite());
                self.add(place, [Finding::error("client_id", message, "rename one of them")]);
            }
        }
    }

    fn check_whitelists(&mut self, catalog: &Catalog<'_>) {
        let clients = self.tree.clients.iter().map(|entry| &entry.value.client);
        let clients: HashMap<_, _> = clients.map(|client| (client.client_id.as_str(), client)).collect();
        for Located { value, place } in &self.tree.whitelists {
            match clients.get(value.client_id.as_str()) {
                Some(client) => self.add(place, policy::check_whitelist(value, client, catalog)),
                None => {
                    let (known, remedy) =
                        (clients.keys().copied(), "declare it under `clients`, or remove this entry");
                    self.add(
                        place,
                        [Finding::undeclared("client_id", "client", &value.client_id, known, remedy)],
                    );
                }
            }
        }
    }
}
