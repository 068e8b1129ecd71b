//! An immutable snapshot of everything that is declared. A change makes a new one that shares the rest.

mod client;
mod credentials;
mod index;

use std::sync::Arc;

pub use client::RegisteredClient;
use index::Index;

use crate::{
    model::{Declaration, Record, RecordId, Revision, Scope},
    store::{Changes, Generation},
};

#[derive(Clone, Default)]
pub struct Registry {
    pub generation: Generation,
    /// `None` until files have been applied.
    pub revision: Option<Revision>,
    scopes: Index<Arc<Scope>>,
    clients: Index<Arc<RegisteredClient>>,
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
            next.insert(record);
        }
        next
    }

    fn remove(&mut self, id: RecordId) {
        self.scopes.remove(id);
        self.clients.remove(id);
    }

    fn insert(&mut self, record: Record) {
        let (id, name) = (record.id, record.declared.declaration.key().1.to_owned());
        match record.declared.declaration.clone() {
            Declaration::Scope(scope) => self.scopes.insert(id, name, scope),
            Declaration::Client(client) => {
                self.clients.insert(id, name, Arc::new(RegisteredClient::new(client, record)));
            }
            Declaration::Whitelist(_) | Declaration::Blacklist(_) => {}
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
}
