//! The registry: an immutable in-memory snapshot of every declared object, indexed for the lookups that
//! requests make.
//!
//! A change builds a new registry that shares everything else with the old one (`update`). `records` keeps
//! the objects as they are stored. `client` and `users` wrap them with what authentication needs.

mod client;
mod credentials;
mod index;
mod login_index;
mod multiset;
mod records;
mod update;
mod users;

use std::sync::Arc;

pub use client::RegisteredClient;
pub use credentials::CredentialVerifier;
pub use login_index::verified_email;
use url::Url;
pub use users::{RegisteredProvider, RegisteredUser};

use crate::{
    model::{
        Api, Client, Decider, Declaration, Digest, Epoch, ObjectKind, Origin, Record, RecordId, Revision,
        Scope, Whitelist, WordSet, fold_username,
    },
    policy::{BanPolicy, BanReason, BlacklistMatch},
    store::Generation,
};
use index::RecordIndex;
use login_index::LoginIndex;
use multiset::Multiset;
use records::Records;

/// All active clients, scopes, users, providers, APIs, whitelists, blacklists and rules. Cloning is cheap.
#[derive(Clone, Default)]
pub struct Registry {
    /// The state of the database that this snapshot shows.
    pub generation: Generation,
    /// `None` until files have been applied.
    pub revision: Option<Revision>,
    pub records: Records,
    scopes: RecordIndex<Arc<Scope>>,
    /// The scopes that left the files while they had `roles` or a usage limit.
    withheld_scopes: imbl::HashSet<String>,
    self_registered_client_count: usize,
    apis: RecordIndex<Arc<Api>>,
    /// The client of each epoch.
    epochs: imbl::OrdMap<i64, RecordId>,
    /// The client of each API key's fingerprint.
    api_keys: imbl::HashMap<Digest, RecordId>,
    clients: RecordIndex<Arc<RegisteredClient>>,
    /// The origin of each removed client whose row this process has seen, by its `client_id`.
    removed_clients: imbl::HashMap<String, Origin>,
    /// The blacklists and rules, compiled.
    pub bans: Arc<BanPolicy>,
    users_by_sub: RecordIndex<Arc<RegisteredUser>>,
    users_by_name: RecordIndex<Arc<RegisteredUser>>,
    logins: LoginIndex,
    enabled_providers: RecordIndex<Arc<RegisteredProvider>>,
    /// The web origins (scheme, host and port) of all clients' redirect URIs.
    web_origins: Multiset,
    /// The grant types of all clients.
    grant_types: Multiset,
}

impl Registry {
    /// Returns the blacklist entry or rule that forbids a client which no file owns.
    pub fn ban_on(&self, client: &Client, origin: &Origin) -> Option<BanReason> {
        self.bans.ban_reason(client, origin)
    }

    /// Finds the scope `name`, or the structured scope of which `name` is a value.
    pub fn scope(&self, name: &str) -> Option<&Scope> {
        Scope::resolve(name, |name| self.scopes.named(name).map(Arc::as_ref))
    }

    /// Whether no client may have `name`, because the client would get it without the `roles` or the usage limit that
    /// it was declared with. This applies to a restricted scope that has left the files. It also applies to a name such
    /// as `pay:100`, if `pay` is restricted but not structured.
    pub fn withholds_scope(&self, name: &str) -> bool {
        if self.withheld_scopes.contains(name) {
            return true;
        }
        if self.scopes.named(name).is_some() {
            return false;
        }
        let resolved = self.scope(name).map(|scope| scope.name.as_str());
        // Only prefixes longer than the resolved scope matter, because such a scope would have matched first.
        let mut longer = Scope::base_and_value_splits(name)
            .map(|(base, _)| base)
            .take_while(|base| Some(*base) != resolved);
        longer.any(|base| {
            let is_restricted = self.scopes.named(base).is_some_and(|scope| scope.has_roles_or_usage_limit());
            self.withheld_scopes.contains(base) || (is_restricted && resolved.is_none())
        })
    }

    /// Removes the withheld scopes from a client or a whitelist entry, for an export. Another database would
    /// not know that it must withhold them.
    pub fn without_withheld_scopes(&self, declaration: &Declaration) -> Declaration {
        let without_withheld =
            |names: &WordSet| names.iter().filter(|name| !self.withholds_scope(name)).collect::<WordSet>();
        match declaration {
            Declaration::Client(client) => Declaration::Client(Arc::new(Client {
                scopes: without_withheld(&client.scopes),
                default_scopes: client.default_scopes.as_ref().map(without_withheld),
                ..(**client).clone()
            })),
            Declaration::Whitelist(entry) => Declaration::Whitelist(Arc::new(Whitelist {
                allowed_scopes: without_withheld(&entry.allowed_scopes),
                ..(**entry).clone()
            })),
            other => other.clone(),
        }
    }

    /// The number of clients that registered themselves.
    pub fn self_registered_client_count(&self) -> usize {
        self.self_registered_client_count
    }

    pub fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.scopes.values().map(Arc::as_ref)
    }

    pub fn client(&self, client_id: &str) -> Option<&Arc<RegisteredClient>> {
        self.clients.named(client_id)
    }

    /// Finds a client by its row id. [`Self::client`] takes the OAuth `client_id`.
    pub fn client_by_record_id(&self, id: RecordId) -> Option<&Arc<RegisteredClient>> {
        self.clients.by_id(id)
    }

    /// Where the client with this id was declared before it was removed, if this process still knows that.
    pub fn origin_of_removed_client(&self, client_id: &str) -> Option<&Origin> {
        self.removed_clients.get(client_id)
    }

    /// Keeps `removed_clients` up to date with a record that has changed. Self-registered clients are left out, because
    /// anybody could fill the memory with them.
    fn note_if_removed_client(&mut self, record: &Record) {
        let (ObjectKind::Client, client_id) = record.declared.declaration.key() else { return };
        let origin = &record.declared.origin;
        if record.retirement.is_some() && *origin != Origin::Registration {
            self.removed_clients.insert(client_id.to_owned(), origin.clone());
        } else {
            self.removed_clients.remove(client_id);
        }
    }

    /// One key of a declared object, as the decider of a refusal. `None` if there is no such object.
    pub fn at_key(&self, kind: ObjectKind, name: &str, key: &'static str) -> Option<Decider> {
        Some(Decider::at_key(&self.records.named(kind, name)?.declared.origin, kind, name, key))
    }

    pub fn clients(&self) -> impl Iterator<Item = &Arc<RegisteredClient>> {
        self.clients.values()
    }

    pub fn any_client_has_grant_type(&self, name: &str) -> bool {
        self.grant_types.contains(name)
    }

    /// Whether any client has a redirect URI at `origin`, which must be in the form that `policy::web_origin`
    /// returns.
    pub fn any_client_has_origin(&self, origin: &str) -> bool {
        self.web_origins.contains(origin)
    }

    /// Finds a client by its current epoch. Unlike the `client_id`, the epoch survives a rename.
    pub fn client_by_epoch(&self, epoch: Epoch) -> Option<&Arc<RegisteredClient>> {
        self.client_by_record_id(*self.epochs.get(&epoch.0)?)
    }

    pub fn client_by_api_key(&self, fingerprint: Digest) -> Option<&RegisteredClient> {
        self.client_by_record_id(*self.api_keys.get(&fingerprint)?).map(Arc::as_ref)
    }

    pub fn api(&self, name: &str) -> Option<&Arc<Api>> {
        self.apis.named(name)
    }

    /// Whether the served revision has a plugin of this name that decides grants.
    pub fn has_grant_plugin(&self, name: &str) -> bool {
        self.revision.as_ref().is_some_and(|revision| revision.plugins.with_own_users.contains(name))
    }

    /// How many times a token with `scope` may be used, if that is limited.
    pub fn usage_limit(&self, scope: &str) -> Option<i64> {
        Some(self.scope(scope)?.usage_limit?.get().into())
    }

    /// Finds the client's whitelist entry, and the entry's row id. An entry that was made for an earlier client with
    /// the same `client_id` does not count.
    pub fn whitelist(&self, client: &RegisteredClient) -> Option<(RecordId, &Whitelist)> {
        let record = self.records.named(ObjectKind::Whitelist, &client.client_id)?;
        match &record.declared.declaration {
            Declaration::Whitelist(entry)
                if record.declared.notes.client_record_id.is_none_or(|id| id == client.binding.id.0) =>
            {
                Some((record.id, entry))
            }
            _ => None,
        }
    }

    /// Returns the blacklist entry that forbids `url`.
    pub fn blacklist_entry_for(&self, url: &Url) -> Option<&BlacklistMatch> {
        self.bans.find_blacklist_entry(url)
    }

    pub fn local_user_by_sub(&self, sub: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_sub.named(sub)
    }

    pub fn user_by_username(&self, username: &str) -> Option<&Arc<RegisteredUser>> {
        self.users_by_name.named(&fold_username(username))
    }

    /// Finds a user by username, or else by a verified email address that no other user has.
    pub fn user_by_username_or_email(&self, identifier: &str) -> Option<&Arc<RegisteredUser>> {
        self.user_by_username(identifier)
            .or_else(|| self.local_user_by_sub(self.logins.sub_by_unique_email(identifier)?))
    }

    /// Picks a user who has a password, always the same for one digest. A login for an unknown name is
    /// checked against that user's hash, so that its timing does not reveal which names exist.
    pub fn decoy_user(&self, digest: Digest) -> Option<&Arc<RegisteredUser>> {
        self.logins.decoy_user(digest)
    }

    pub fn users(&self) -> impl Iterator<Item = &Arc<RegisteredUser>> {
        self.users_by_sub.values()
    }

    /// Finds an identity provider, if it is enabled.
    pub fn enabled_provider(&self, id: &str) -> Option<&Arc<RegisteredProvider>> {
        self.enabled_providers.named(id).filter(|provider| provider.is_enabled())
    }

    /// The enabled identity providers, sorted by id.
    pub fn enabled_providers(&self) -> Vec<Arc<RegisteredProvider>> {
        let mut enabled: Vec<_> =
            self.enabled_providers.values().filter(|provider| provider.is_enabled()).cloned().collect();
        enabled.sort_by(|left, right| left.id.cmp(&right.id));
        enabled
    }
}
