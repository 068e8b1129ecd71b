//! An immutable snapshot of everything that is declared. A change makes a new one that shares the rest.

mod client;
mod credentials;
mod index;
mod login_index;
mod multiset;
mod records;
mod users;

use std::{collections::BTreeMap, sync::Arc};

pub use client::RegisteredClient;
pub use credentials::CredentialVerifier;
pub use login_index::verified_email;
use url::Url;
pub use users::{RegisteredProvider, RegisteredUser};

use crate::{
    model::{
        Api, Client, Declaration, Digest, Epoch, ObjectKind, Origin, Record, RecordId, Retirement, Revision,
        Scope, Whitelist, WordSet, fold_username,
    },
    policy::{BanPolicy, BanReason},
    store::{Generation, RegistryChanges},
};
use index::RecordIndex;
use login_index::LoginIndex;
use multiset::Multiset;
use records::Records;

#[derive(Clone, Default)]
pub struct Registry {
    pub generation: Generation,
    /// `None` until files have been applied.
    pub revision: Option<Revision>,
    pub records: Records,
    scopes: RecordIndex<Arc<Scope>>,
    /// The scopes that left the files while they had `roles` or a usage limit.
    withheld_scopes: imbl::HashSet<String>,
    self_registered_clients: usize,
    apis: RecordIndex<Arc<Api>>,
    epochs: imbl::HashMap<i64, RecordId>,
    api_keys: imbl::HashMap<Digest, RecordId>,
    clients: RecordIndex<Arc<RegisteredClient>>,
    pub bans: Arc<BanPolicy>,
    users_by_sub: RecordIndex<Arc<RegisteredUser>>,
    users_by_name: RecordIndex<Arc<RegisteredUser>>,
    logins: LoginIndex,
    providers: RecordIndex<Arc<RegisteredProvider>>,
    web_origins: Multiset,
    grant_types: Multiset,
}

impl Registry {
    pub fn from_changes(everything: RegistryChanges) -> Self {
        Self::default().updated(everything)
    }

    /// Costs as much as there are changes, unless a blacklist, a provider or a rule is among them.
    pub fn updated(&self, changes: RegistryChanges) -> Self {
        let mut next = if changes.complete { Self::default() } else { self.clone() };
        (next.generation, next.revision) = (changes.generation, changes.revision);
        // All removals come first, since two objects may have traded names.
        for record in &changes.records {
            next.remove(record.id);
            if record.retirement == Some(Retirement::WITHHELD) {
                next.withheld_scopes.insert(record.declared.declaration.key().1.to_owned());
            }
        }
        let may_ban = |record: &Record| BanPolicy::KINDS.contains(&record.declared.declaration.key().0);
        let bans_changed = changes.records.iter().any(may_ban);
        // Clients come last, since whether one is banned depends on the rest.
        let live = changes.records.into_iter().filter(|record| record.retirement.is_none()).map(Arc::new);
        let (clients, others): (Vec<_>, Vec<_>) =
            live.partition(|record| record.declared.declaration.key().0 == ObjectKind::Client);
        others.into_iter().for_each(|record| next.insert(record, self));
        if bans_changed {
            let records = BanPolicy::KINDS.into_iter().flat_map(|kind| next.records.all(kind));
            next.bans = Arc::new(self.bans.rebuilt_from(records.map(|record| &record.declared)));
            let affected =
                next.clients().filter(|client| client.ban() != next.ban_on(client, &client.origin).as_ref());
            for record in affected.map(|client| client.record.clone()).collect::<Vec<_>>() {
                next.remove(record.id);
                next.insert(record, self);
            }
        }
        clients.into_iter().for_each(|record| next.insert(record, self));
        if bans_changed {
            next.log_new_bans(self);
        }
        next
    }

    /// Why a client that no file owns is disabled, for as long as the declarations forbid it.
    pub fn ban_on(&self, client: &Client, origin: &Origin) -> Option<BanReason> {
        self.bans.check(client, origin)
    }

    /// One line for each cause, since a rule may hit every client at once.
    fn log_new_bans(&self, before: &Self) {
        let mut causes = BTreeMap::<_, Vec<_>>::new();
        for client in self.clients() {
            let was_banned = || before.client_by_id(client.binding.id).is_some_and(|old| old.ban().is_some());
            if let Some(ban) = client.ban().filter(|_| !was_banned()) {
                causes
                    .entry(format!("{} ({})", ban.public_message(), ban.origin()))
                    .or_default()
                    .push(&client.client_id);
            }
        }
        for (cause, ids) in causes {
            let first = ids.iter().min().map_or("", |id| id.as_str());
            tracing::warn!(clients = ids.len(), "client {first:?} is disabled while {cause}");
        }
    }

    fn remove(&mut self, id: RecordId) {
        if let Some(client) = self.clients.remove(id) {
            if let Some(key) = client.api_key().filter(|key| self.api_keys.get(&key.fingerprint) == Some(&id))
            {
                self.api_keys.remove(&key.fingerprint);
            }
            self.self_registered_clients -= usize::from(client.origin == Origin::Registration);
            self.epochs.remove(&client.binding.epoch.0);
            self.web_origins.subtract(client.web_origins());
            self.grant_types.subtract(client.grant_types.iter().cloned());
        }
        self.scopes.remove(id);
        self.records.remove(id);
        self.apis.remove(id);
        if let Some(user) = self.users_by_sub.remove(id) {
            self.logins.remove(&user);
        }
        self.users_by_name.remove(id);
        self.providers.remove(id);
    }

    fn insert(&mut self, record: Arc<Record>, before: &Self) {
        self.records.insert(record.clone());
        let (id, name) = (record.id, record.declared.declaration.key().1.to_owned());
        match record.declared.declaration.clone() {
            Declaration::Scope(scope) => {
                self.withheld_scopes.remove(&name);
                self.scopes.insert(id, name, scope);
            }
            Declaration::Client(client) => {
                let ban = self.ban_on(&client, &record.declared.origin);
                let client = Arc::new(RegisteredClient::new(
                    client,
                    record,
                    before.client_by_id(id).map(Arc::as_ref),
                    ban,
                ));
                self.self_registered_clients += usize::from(client.origin == Origin::Registration);
                self.epochs.insert(client.binding.epoch.0, id);
                self.api_keys.extend(client.api_key().map(|key| (key.fingerprint, id)));
                self.web_origins.add(client.web_origins());
                self.grant_types.add(client.grant_types.iter().cloned());
                self.clients.insert(id, name, client);
            }
            Declaration::Whitelist(_) | Declaration::Blacklist(_) | Declaration::Rule(_) => {}
            Declaration::Api(api) => self.apis.insert(id, name, api),
            Declaration::User(user) => {
                let user = Arc::new(RegisteredUser::new(user, &record));
                self.users_by_name.insert(id, fold_username(&user.username), user.clone());
                self.logins.insert(&user);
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

    /// Whether nobody may have `name`, because a client that kept it would have it without the `roles` or the
    /// usage limit that it was declared with. That is so when its scope has left the files, and when it looks like
    /// a value of a restricted scope that is not structured.
    pub fn withholds_scope(&self, name: &str) -> bool {
        if self.withheld_scopes.contains(name) {
            return true;
        }
        if self.scopes.named(name).is_some() {
            return false;
        }
        let resolved = self.scope(name).map(|scope| scope.name.as_str());
        // A scope that is longer than the one it resolves to would have had it.
        let mut longer = Scope::splits(name).map(|(base, _)| base).take_while(|base| Some(*base) != resolved);
        longer.any(|base| {
            let is_guarded = self.scopes.named(base).is_some_and(|scope| scope.is_restricted());
            self.withheld_scopes.contains(base) || (is_guarded && resolved.is_none())
        })
    }

    /// For an export. Another database would not know to withhold these scopes, so they are left out.
    pub fn without_withheld_scopes(&self, declaration: &Declaration) -> Declaration {
        let kept =
            |names: &WordSet| names.iter().filter(|name| !self.withholds_scope(name)).collect::<WordSet>();
        match declaration {
            Declaration::Client(client) => Declaration::Client(Arc::new(Client {
                scopes: kept(&client.scopes),
                default_scopes: client.default_scopes.as_ref().map(kept),
                ..(**client).clone()
            })),
            Declaration::Whitelist(entry) => Declaration::Whitelist(Arc::new(Whitelist {
                allowed_scopes: kept(&entry.allowed_scopes),
                ..(**entry).clone()
            })),
            other => other.clone(),
        }
    }

    pub fn self_registered_clients(&self) -> usize {
        self.self_registered_clients
    }

    pub fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.scopes.values().map(Arc::as_ref)
    }

    pub fn client(&self, client_id: &str) -> Option<&Arc<RegisteredClient>> {
        self.clients.named(client_id)
    }

    pub fn client_by_id(&self, id: RecordId) -> Option<&Arc<RegisteredClient>> {
        self.clients.by_id(id)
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
    pub fn client_by_epoch(&self, epoch: Epoch) -> Option<&Arc<RegisteredClient>> {
        self.client_by_id(*self.epochs.get(&epoch.0)?)
    }

    pub fn client_by_api_key(&self, fingerprint: Digest) -> Option<&RegisteredClient> {
        self.client_by_id(*self.api_keys.get(&fingerprint)?).map(Arc::as_ref)
    }

    pub fn api(&self, name: &str) -> Option<&Arc<Api>> {
        self.apis.named(name)
    }

    /// Whether the served revision has a plugin of this name that decides grants.
    pub fn has_grant_plugin(&self, name: &str) -> bool {
        self.revision.as_ref().is_some_and(|revision| revision.plugins.directories.contains(name))
    }

    pub fn usage_limit(&self, scope: &str) -> Option<i64> {
        Some(self.scope(scope)?.usage_limit?.get().into())
    }

    pub fn whitelist(&self, client: &RegisteredClient) -> Option<(RecordId, &Whitelist)> {
        let record = self.records.named(ObjectKind::Whitelist, &client.client_id)?;
        match &record.declared.declaration {
            Declaration::Whitelist(entry)
                if record.declared.notes.client.is_none_or(|id| id == client.binding.id.0) =>
            {
                Some((record.id, entry))
            }
            _ => None,
        }
    }

    /// The entry that forbids `url`.
    pub fn blacklist_entry_for(&self, url: &Url) -> Option<&Origin> {
        self.bans.find_blacklist_entry(url)
    }

    pub fn user(&self, sub: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_sub.named(sub)
    }

    pub fn user_by_username(&self, username: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_name.named(&fold_username(username))
    }

    /// By username, or else by a verified email address that is theirs alone.
    pub fn user_by_username_or_email(&self, typed: &str) -> Option<&Arc<RegisteredUser>> {
        self.user_by_username(typed).or_else(|| self.user(self.logins.sub_by_unique_email(typed)?))
    }

    /// Some user who has a password, and the same one for the same digest.
    pub fn decoy_user(&self, digest: Digest) -> Option<&Arc<RegisteredUser>> {
        self.logins.decoy_user(digest)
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
