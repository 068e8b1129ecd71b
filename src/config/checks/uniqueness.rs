//! Checks that no name is declared twice, and that no two clients or users share a `sub`.

use std::{collections::HashMap, fmt::Display, hash::Hash};

use super::{ClientsById, NameIndex, TreeChecker};
use crate::{
    config::{ClientEntry, Located, SourceLocation},
    model::{LOCAL_PROVIDER, Whitelist, fold_username},
    policy::Violation,
};

const RENAME_ONE: &str = "rename one of them";

/// A client or a local user, as the subject of tokens.
#[derive(Clone, Copy)]
struct Subject<'t> {
    sub: &'t str,
    /// The key that `sub` comes from.
    field: &'static str,
    location: &'t SourceLocation,
}

impl<'t> Subject<'t> {
    fn of_client(entry: &'t Located<ClientEntry>) -> Self {
        Self { sub: &entry.value.client.client_id, field: "client_id", location: &entry.location }
    }
}

impl<'t> TreeChecker<'t> {
    /// Reports each name that is declared twice, and returns the clients by their ids.
    pub(super) fn check_duplicates(&mut self) -> ClientsById<'t> {
        let tree = self.tree;
        self.check_unique("scope", "name", &tree.scopes, |scope| [&scope.name]);
        let whitelists = tree.whitelists.iter().map(AsRef::as_ref);
        self.check_unique("the whitelist of", "client_id", whitelists, |entry: &'t Whitelist| {
            [&entry.client_id]
        });
        self.check_unique("the blacklist entry", "uri", &tree.blacklists, |entry| [&entry.uri]);
        self.check_unique("user", "username", &tree.users, |entry| [fold_username(&entry.user.username)]);
        self.check_unique("identity provider", "id", &tree.providers, |entry| [&entry.provider.id]);
        self.check_unique("API", "name", &tree.apis, |api| [&api.name]);
        self.check_unique("the rule", "name", &tree.rules, |rule| [&rule.name]);
        self.check_unique("plugin", "name", &tree.plugins, |plugin| [&plugin.name]);
        self.check_unique("a plugin for", "grant_types", &tree.plugins, |entry| entry.grant_types.iter());
        self.check_unique("a plugin for", "token_formats", &tree.plugins, |entry| entry.token_formats.iter());
        let clients = tree.clients.iter().map(AsRef::as_ref);
        self.check_unique("client", "client_id", clients, |entry: &'t ClientEntry| {
            [entry.client.client_id.as_str()]
        })
    }

    /// Reports each item that has a name which an earlier item has too. `label` precedes the name in the message.
    fn check_unique<T, K: AsRef<str> + Clone + Display + Eq + Hash, I: IntoIterator<Item = K>>(
        &mut self,
        label: &str,
        field: &'static str,
        items: impl IntoIterator<Item = &'t Located<T>>,
        names_of: impl Fn(&'t T) -> I,
    ) -> NameIndex<'t, K, T> {
        let items = items.into_iter();
        let mut index = NameIndex::with_capacity(items.size_hint().0);
        for item in items {
            for name in names_of(&item.value) {
                let Some(earlier) = index.insert(name.clone(), item) else { continue };
                let message = format!(
                    "{label} {:?} is declared twice: here and at {}",
                    name.as_ref(),
                    earlier.location.file_and_line()
                );
                let violation =
                    Violation::error(field, message, "remove or rename one of them").at_item(name);
                self.diagnostics.push(item.location.conflict_diagnostic(violation, &earlier.location));
            }
        }
        index
    }

    /// Checks that each `sub` identifies only one client or user. Otherwise a token of one could pass for a token
    /// of the other. A conflict between a user and a team's client is reported at the team's client.
    pub(super) fn check_unique_subjects(&mut self, clients: &ClientsById<'t>) {
        let tree = self.tree;
        let prefix_owners = self.check_subject_prefixes();

        let mut users = HashMap::new();
        for Located { value, location } in &tree.users {
            let field = if value.user.id.is_some() { "id" } else { "username" };
            let user = Subject { sub: value.user.sub(), field, location };
            // `check_duplicates` has reported two equal usernames, but not two users with one `id`.
            let earlier_user =
                users.insert(user.sub, user).filter(|earlier| earlier.field == "id" || field == "id");
            let client = clients.first(&user.sub).filter(|client| client.location.team().is_none());
            self.check_subject(user, earlier_user.or(client.map(Subject::of_client)), &prefix_owners);
            for client in clients.all(&user.sub).filter(|client| client.location.team().is_some()) {
                self.check_subject(Subject::of_client(client), Some(user), &prefix_owners);
            }
        }
        for entry in &tree.clients_that_may_clash {
            self.check_subject(Subject::of_client(entry), None, &prefix_owners);
        }
    }

    /// Reports a subject that has a reserved prefix, or the same `sub` as the `other` one.
    fn check_subject(
        &mut self,
        Subject { sub, field, location }: Subject<'t>,
        other: Option<Subject<'t>>,
        prefix_owners: &HashMap<&str, &SourceLocation>,
    ) {
        let message = if let Some((prefix, _)) = sub.split_once(':')
            && let Some(owner) = prefix_owners.get(prefix)
        {
            format!(
                "names that start with `{prefix}:` are reserved for the users of the provider or plugin at {}",
                owner.file_and_line()
            )
        } else if let Some(other) = other {
            format!(
                "{sub:?} is also the `{}` at {}, so the tokens of both would have the same `sub`",
                other.field,
                other.location.file_and_line()
            )
        } else {
            return;
        };
        self.report(location, [Violation::error(field, message, RENAME_ONE)]);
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
}
