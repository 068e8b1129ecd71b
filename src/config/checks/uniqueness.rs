//! Checks that no name is declared twice, and that no two clients or users share a `sub`.

use std::collections::HashMap;

use super::TreeChecker;
use crate::{
    config::{Located, SourceLocation},
    model::{LOCAL_PROVIDER, fold_username},
    policy::Violation,
};

const RENAME_ONE: &str = "rename one of them";

/// A client or a local user, as the subject of tokens.
struct Subject<'t> {
    sub: &'t str,
    /// The key that `sub` comes from.
    field: &'static str,
    location: &'t SourceLocation,
}

impl<'t> TreeChecker<'t> {
    pub(super) fn check_duplicates(&mut self) {
        let tree = self.tree;
        self.check_unique("scope", "name", &tree.scopes, |scope| [&scope.name]);
        self.check_unique("client", "client_id", &tree.clients, |entry| [&entry.client.client_id]);
        self.check_unique("the whitelist of", "client_id", &tree.whitelists, |entry| [&entry.client_id]);
        self.check_unique("the blacklist entry", "uri", &tree.blacklists, |entry| [&entry.uri]);
        self.check_unique("user", "username", &tree.users, |entry| [fold_username(&entry.user.username)]);
        self.check_unique("identity provider", "id", &tree.providers, |entry| [&entry.provider.id]);
        self.check_unique("API", "name", &tree.apis, |api| [&api.name]);
        self.check_unique("the rule", "name", &tree.rules, |rule| [&rule.name]);
        self.check_unique("plugin", "name", &tree.plugins, |plugin| [&plugin.name]);
        self.check_unique("a plugin for", "grant_types", &tree.plugins, |entry| entry.grant_types.iter());
        self.check_unique("a plugin for", "token_formats", &tree.plugins, |entry| entry.token_formats.iter());
    }

    /// Reports each item that has a name which an earlier item has too. `label` precedes the name in the message.
    fn check_unique<T, I: IntoIterator<Item: ToString>>(
        &mut self,
        label: &str,
        field: &'static str,
        items: &'t [Located<T>],
        names_of: impl Fn(&'t T) -> I,
    ) {
        let mut first_locations = HashMap::new();
        for Located { value, location } in items {
            for name in names_of(value).into_iter().map(|name| name.to_string()) {
                let first = *first_locations.entry(name.clone()).or_insert(location);
                if std::ptr::eq(first, location) {
                    continue;
                }
                let message =
                    format!("{label} {name:?} is declared twice: here and at {}", first.file_and_line());
                let violation = Violation::error(field, message, "remove or rename one of them");
                self.report(location, [violation.at_item(name)]);
            }
        }
    }

    /// Checks that each `sub` identifies only one client or user. Otherwise a token of one could pass for a token
    /// of the other.
    pub(super) fn check_unique_subjects(&mut self) {
        let prefix_owners = self.check_subject_prefixes();
        let mut seen = HashMap::new();
        for Subject { sub, field, location } in self.subjects() {
            let earlier = seen.insert(sub, (field, location));

            let message = if let Some((prefix, _)) = sub.split_once(':')
                && let Some(owner) = prefix_owners.get(prefix)
            {
                format!(
                    "names that start with `{prefix}:` are reserved for the users of the provider or plugin at {}",
                    owner.file_and_line()
                )
            } else if let Some((earlier_field, earlier_location)) = earlier
                // `check_duplicates` has reported two equal client ids or usernames, but not two users with one `id`.
                && (earlier_field != field || field == "id")
            {
                format!(
                    "{sub:?} is also the `{earlier_field}` at {}, so the tokens of both would have the same `sub`",
                    earlier_location.file_and_line()
                )
            } else {
                continue;
            };
            self.report(location, [Violation::error(field, message, RENAME_ONE)]);
        }
    }

    /// The users of a plugin or an upstream provider have a `sub` that starts with its name and a colon. Reports a
    /// provider with the name of a plugin, and returns the location of each prefix's owner.
    fn check_subject_prefixes(&mut self) -> HashMap<&'t str, &'t SourceLocation> {
        let tree = self.tree;
        let mut owners: HashMap<_, _> =
            tree.plugins.iter().map(|plugin| (plugin.value.name.as_str(), &plugin.location)).collect();

        for Located { value: entry, location } in &tree.providers {
            let id = entry.provider.id.as_str();
            if id == LOCAL_PROVIDER {
                continue;
            }
            if let Some(plugin) = tree.plugins.iter().find(|plugin| plugin.value.name == id) {
                let message = format!("the plugin at {} has this name too", plugin.location.file_and_line());
                self.report(location, [Violation::error("id", message, RENAME_ONE)]);
            }
            owners.insert(id, location);
        }
        owners
    }

    /// All clients and local users. The teams' clients come last, because a conflict is reported at the later
    /// subject, and that should be the team's.
    fn subjects(&self) -> Vec<Subject<'t>> {
        let clients = self.tree.clients.iter().map(|Located { value, location }| Subject {
            sub: &value.client.client_id,
            field: "client_id",
            location,
        });
        let users = self.tree.users.iter().map(|Located { value, location }| Subject {
            sub: value.user.sub(),
            field: if value.user.id.is_some() { "id" } else { "username" },
            location,
        });

        let mut subjects: Vec<_> = clients.chain(users).collect();
        subjects.sort_by_key(|subject| subject.location.team().is_some());
        subjects
    }
}
