//! An immutable snapshot of everything that is declared. A change makes a new one that shares the rest.

mod client;
mod credentials;
mod index;
mod people;
mod tally;

use std::sync::Arc;

pub use client::RegisteredClient;
use index::Index;
pub use people::{RegisteredProvider, RegisteredUser};
use tally::Tally;
use url::Url;

use crate::{
    model::{Declaration, Origin, Record, RecordId, Revision, Scope, Whitelist, fold_username},
    policy::BlacklistPattern,
    store::{Changes, Generation},
};

#[derive(Clone, Default)]
pub struct Registry {
    pub generation: Generation,
    /// `None` until files have been applied.
    pub revision: Option<Revision>,
    scopes: Index<Arc<Scope>>,
    clients: Index<Arc<RegisteredClient>>,
    whitelists: Index<Arc<Whitelist>>,
    blacklists: Index<Arc<(BlacklistPattern, Origin)>>,
    users_by_sub: Index<Arc<RegisteredUser>>,
    users_by_name: Index<Arc<RegisteredUser>>,
    providers: Index<Arc<RegisteredProvider>>,
    web_origins: Tally,
    grant_types: Tally,
}

impl Registry {
    /// Costs as much as there are changes, whatever the size of the registry.
    pub fn updated(&self, changes: Changes) -> Self {
        let mut next = if changes.complete { Self::default() } else { self.clone() };
        (next.generation, next.revision) = (changes.generation, changes.revision);
        // All removals come first, since two objects may have traded names.
        for record in &changes.records {
            next.remove(record.id);
        }
        for record in changes.records.into_iter().filter(|record| record.retirement.is_none()) {
            next.insert(record, self);
        }
        next
    }

    fn remove(&mut self, id: RecordId) {
        if let Some(client) = self.clients.remove(id) {
            self.web_origins.subtract(client.web_origins());
            self.grant_types.subtract(client.grant_types.iter().cloned());
        }
        self.scopes.remove(id);
        self.whitelists.remove(id);
        self.blacklists.remove(id);
        self.users_by_sub.remove(id);
        self.users_by_name.remove(id);
        self.providers.remove(id);
    }

    fn insert(&mut self, record: Record, before: &Self) {
        let (id, name) = (record.id, record.declared.declaration.key().1.to_owned());
        match record.declared.declaration.clone() {
            Declaration::Scope(scope) => self.scopes.insert(id, name, scope),
            Declaration::Client(client) => {
                let client =
                    Arc::new(RegisteredClient::new(client, record, before.client_by_id(id).map(Arc::as_ref)));
                self.web_origins.add(client.web_origins());
                self.grant_types.add(client.grant_types.iter().cloned());
                self.clients.insert(id, name, client);
            }
            Declaration::Whitelist(whitelist) => self.whitelists.insert(id, name, whitelist),
            // Every writer checks that it parses.
            Declaration::Blacklist(blacklist) => {
                if let Ok(pattern) = BlacklistPattern::parse(&blacklist.uri) {
                    self.blacklists.insert(id, name, Arc::new((pattern, record.declared.origin)));
                }
            }
            Declaration::User(user) => {
                let user = Arc::new(RegisteredUser::new(user, record));
                self.users_by_name.insert(id, fold_username(&user.username), user.clone());
                self.users_by_sub.insert(id, name, user);
            }
            Declaration::Provider(provider) => {
                self.providers.insert(id, name, Arc::new(RegisteredProvider::new(provider, record)));
            }
        }
    }

    /// The declared scope that `name` is, or is a value of.
    pub fn scope(&self, name: &str) -> Option<&Scope> {
        Scope::resolve(name, |name| self.scopes.named(name).map(Arc::as_ref))
    }

    pub fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.scopes.values().map(Arc::as_ref)
    }

    pub fn client(&self, client_id: &str) -> Option<&Arc<RegisteredClient>> {
        self.clients.named(client_id)
    }

    pub fn client_by_id(&self, id: RecordId) -> Option<&Arc<RegisteredClient>> {
        self.clients.with_id(id)
    }

    pub fn clients(&self) -> impl Iterator<Item = &Arc<RegisteredClient>> {
        self.clients.values()
    }

    pub fn any_client_has_grant_type(&self, name: &str) -> bool {
        self.grant_types.contains(name)
    }

    /// `origin` is as `policy::web_origin` writes it.
    pub fn any_client_has_origin(&self, origin: &str) -> bool {
        self.web_origins.contains(origin)
    }

    pub fn whitelist(&self, client_id: &str) -> Option<&Whitelist> {
        self.whitelists.named(client_id).map(Arc::as_ref)
    }

    /// The entry that forbids `url`.
    pub fn blacklisting(&self, url: &Url) -> Option<&Origin> {
        self.blacklists.values().find(|entry| entry.0.covers(url)).map(|entry| &entry.1)
    }

    pub fn user(&self, sub: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_sub.named(sub)
    }

    pub fn user_named(&self, username: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_name.named(&fold_username(username))
    }

    pub fn users(&self) -> impl Iterator<Item = &Arc<RegisteredUser>> {
        self.users_by_sub.values()
    }

    /// Only one that is enabled.
    pub fn provider(&self, id: &str) -> Option<&Arc<RegisteredProvider>> {
        self.providers.named(id).filter(|provider| provider.is_enabled())
    }

    /// Those that are enabled, by id.
    pub fn providers(&self) -> Vec<Arc<RegisteredProvider>> {
        let mut enabled: Vec<_> =
            self.providers.values().filter(|provider| provider.is_enabled()).cloned().collect();
        enabled.sort_by(|left, right| left.id.cmp(&right.id));
        enabled
    }
}
