//! An immutable snapshot of everything that is declared. A change makes a new one that shares the rest.

mod client;
mod credentials;
mod index;
mod people;
mod records;
mod tally;

use std::sync::Arc;

pub use client::RegisteredClient;
pub use credentials::Credentials;
use index::Index;
pub use people::{RegisteredProvider, RegisteredUser};
use records::Records;
use tally::Tally;
use url::Url;

use crate::{
    model::{
        Api, Client, Declaration, Digest, Epoch, Kind, Origin, Record, RecordId, Revision, Scope, Whitelist,
        fold_username,
    },
    policy::BlacklistPattern,
    store::{Changes, Generation},
};

#[derive(Clone, Default)]
pub struct Registry {
    pub generation: Generation,
    /// `None` until files have been applied.
    pub revision: Option<Revision>,
    pub records: Records,
    scopes: Index<Arc<Scope>>,
    apis: Index<Arc<Api>>,
    epochs: imbl::HashMap<i64, RecordId>,
    api_keys: imbl::HashMap<Digest, RecordId>,
    clients: Index<Arc<RegisteredClient>>,
    blacklists: Index<Arc<(BlacklistPattern, Origin)>>,
    users_by_sub: Index<Arc<RegisteredUser>>,
    users_by_name: Index<Arc<RegisteredUser>>,
    providers: Index<Arc<RegisteredProvider>>,
    web_origins: Tally,
    grant_types: Tally,
}

impl Registry {
    /// Costs as much as there are changes, unless a blacklist or a provider is among them.
    pub fn updated(&self, changes: Changes) -> Self {
        let mut next = if changes.complete { Self::default() } else { self.clone() };
        (next.generation, next.revision) = (changes.generation, changes.revision);
        // All removals come first, since two objects may have traded names.
        for record in &changes.records {
            next.remove(record.id);
        }
        let may_ban = |record: &Record| {
            matches!(record.declared.declaration.key().0, Kind::Blacklist | Kind::IdentityProvider)
        };
        let bans_changed = changes.records.iter().any(may_ban);
        // Clients come last, since whether one is banned depends on the rest.
        let live = changes.records.into_iter().filter(|record| record.retirement.is_none()).map(Arc::new);
        let (clients, others): (Vec<_>, Vec<_>) =
            live.partition(|record| record.declared.declaration.key().0 == Kind::Client);
        others.into_iter().for_each(|record| next.insert(record, self));
        if bans_changed {
            let affected = next.clients().filter(|client| client.ban != next.ban_on(client, &client.origin));
            for record in affected.map(|client| client.record.clone()).collect::<Vec<_>>() {
                next.remove(record.id);
                next.insert(record, self);
            }
        }
        clients.into_iter().for_each(|record| next.insert(record, self));
        next
    }

    /// A client that no file owns cannot fail a reload, or a stranger could block every deploy.
    pub fn ban_on(&self, client: &Client, origin: &Origin) -> Option<&'static str> {
        let uris = client.redirect_uris.iter().chain(client.post_logout_redirect_uris.iter());
        if origin.is_file() {
            None
        } else if !self.blacklists.is_empty()
            && uris.filter_map(|uri| Url::parse(uri).ok()).any(|url| self.blacklisting(&url).is_some())
        {
            Some("is disabled while one of its redirect URIs is blacklisted")
        } else if client
            .client_id
            .split_once(':')
            .is_some_and(|(prefix, _)| self.providers.named(prefix).is_some())
        {
            Some("is disabled while its id could be that of an identity provider's user")
        } else {
            None
        }
    }

    fn remove(&mut self, id: RecordId) {
        if let Some(client) = self.clients.remove(id) {
            if let Some(key) = client.api_key().filter(|key| self.api_keys.get(&key.fingerprint) == Some(&id))
            {
                self.api_keys.remove(&key.fingerprint);
            }
            self.epochs.remove(&client.binding.epoch.0);
            self.web_origins.subtract(client.web_origins());
            self.grant_types.subtract(client.grant_types.iter().cloned());
        }
        self.scopes.remove(id);
        self.records.remove(id);
        self.apis.remove(id);
        self.blacklists.remove(id);
        self.users_by_sub.remove(id);
        self.users_by_name.remove(id);
        self.providers.remove(id);
    }

    fn insert(&mut self, record: Arc<Record>, before: &Self) {
        self.records.insert(record.clone());
        let (id, name) = (record.id, record.declared.declaration.key().1.to_owned());
        match record.declared.declaration.clone() {
            Declaration::Scope(scope) => self.scopes.insert(id, name, scope),
            Declaration::Client(client) => {
                let ban = self.ban_on(&client, &record.declared.origin);
                let client = Arc::new(RegisteredClient::new(
                    client,
                    record,
                    before.client_by_id(id).map(Arc::as_ref),
                    ban,
                ));
                self.epochs.insert(client.binding.epoch.0, id);
                self.api_keys.extend(client.api_key().map(|key| (key.fingerprint, id)));
                self.web_origins.add(client.web_origins());
                self.grant_types.add(client.grant_types.iter().cloned());
                self.clients.insert(id, name, client);
            }
            Declaration::Whitelist(_) => {}
            Declaration::Api(api) => self.apis.insert(id, name, api),
            // Every writer checks that it parses.
            Declaration::Blacklist(blacklist) => {
                if let Ok(pattern) = BlacklistPattern::parse(&blacklist.uri) {
                    self.blacklists.insert(id, name, Arc::new((pattern, record.declared.origin.clone())));
                }
            }
            Declaration::User(user) => {
                let user = Arc::new(RegisteredUser::new(user, &record));
                self.users_by_name.insert(id, fold_username(&user.username), user.clone());
                self.users_by_sub.insert(id, name, user);
            }
            Declaration::Provider(provider) => {
                self.providers.insert(id, name, Arc::new(RegisteredProvider::new(provider, &record)));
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

    /// Unlike its id, this stays the same when a client is renamed.
    pub fn client_in_epoch(&self, epoch: Epoch) -> Option<&Arc<RegisteredClient>> {
        self.client_by_id(*self.epochs.get(&epoch.0)?)
    }

    pub fn client_with_api_key(&self, fingerprint: Digest) -> Option<&RegisteredClient> {
        self.client_by_id(*self.api_keys.get(&fingerprint)?).map(Arc::as_ref)
    }

    pub fn api(&self, name: &str) -> Option<&Arc<Api>> {
        self.apis.named(name)
    }

    pub fn usage_limit(&self, scope: &str) -> Option<i64> {
        Some(self.scope(scope)?.usage_limit?.get().into())
    }

    pub fn whitelist(&self, client: &RegisteredClient) -> Option<(RecordId, &Whitelist)> {
        let record = self.records.named(Kind::Whitelist, &client.client_id)?;
        match &record.declared.declaration {
            Declaration::Whitelist(entry)
                if record.declared.notes.client.is_none_or(|id| id == client.binding.id.0) =>
            {
                Some((record.id, entry))
            }
            _ => None,
        }
    }

    pub fn blacklists(&self) -> impl Iterator<Item = &(BlacklistPattern, Origin)> {
        self.blacklists.values().map(Arc::as_ref)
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
