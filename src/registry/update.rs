//! Building the next registry from the previous one and the records that changed.

use std::{collections::BTreeMap, sync::Arc};

use super::{RegisteredClient, RegisteredProvider, RegisteredUser, Registry};
use crate::{
    model::{Client, Declaration, ObjectKind, Origin, Record, RecordId, Retirement, fold_username},
    policy::{BanPolicy, BanReason},
    store::RegistryChanges,
};

impl Registry {
    /// Builds a registry from a complete read of the database.
    pub fn from_changes(everything: RegistryChanges) -> Self {
        Self::default().updated(everything)
    }

    /// Returns a registry with `changes` applied. The cost depends only on the number of changes, unless a blacklist, a
    /// provider or a rule changed: then every client is checked again.
    pub fn updated(&self, changes: RegistryChanges) -> Self {
        let next = self.previewed(changes);
        if !Arc::ptr_eq(&next.bans, &self.bans) {
            next.log_new_bans(self);
        }
        next
    }

    /// Like [`Self::updated`], for changes that are only planned. It logs nothing.
    pub fn previewed(&self, mut changes: RegistryChanges) -> Self {
        let mut next = if changes.is_whole_registry { Self::default() } else { self.clone() };
        next.generation = changes.generation;
        next.revision = changes.revision;
        changes
            .records
            .extend(changes.moved.into_iter().filter_map(|(id, origin)| next.moved_record(id, origin)));

        // All removals come first, because two objects may have swapped names.
        for record in &changes.records {
            next.remove(record.id);
            next.note_if_removed_client(record);
            if record.retirement == Some(Retirement::WITHHELD) {
                next.withheld_scopes.insert(record.declared.declaration.key().1.to_owned());
            }
        }

        let may_ban = |record: &Record| BanPolicy::KINDS.contains(&record.declared.declaration.key().0);
        let bans_changed = changes.records.iter().any(may_ban);
        let active = changes.records.into_iter().filter(|record| record.retirement.is_none()).map(Arc::new);
        let (clients, others): (Vec<_>, Vec<_>) =
            active.partition(|record| record.declared.declaration.key().0 == ObjectKind::Client);

        // Clients come last, because the other objects decide whether a client is banned.
        for record in others {
            next.insert(record, self);
        }
        if bans_changed {
            next.rebuild_bans(self);
        }
        for record in clients {
            next.insert(record, self);
        }
        next
    }

    /// The record with its new line. `None` if it has that line already, or is no longer in that file.
    fn moved_record(&self, id: RecordId, origin: Origin) -> Option<Record> {
        let record = self.records.by_id(id)?;
        if record.declared.origin == origin || record.declared.origin.path() != origin.path() {
            return None;
        }
        let mut moved = (**record).clone();
        moved.declared.origin = origin;
        Some(moved)
    }

    /// Why the client of `record` is forbidden, if it is.
    fn ban_on_record(&self, client: &Client, record: &Record) -> Option<BanReason> {
        match record.declared.held_back_ban() {
            Some(ban) => Some(BanReason::HeldBack(ban.clone())),
            None => self.ban_on(client, &record.declared.origin),
        }
    }

    /// Compiles the blacklists and rules again, and rebuilds each client whose ban starts, ends or changes.
    fn rebuild_bans(&mut self, previous: &Self) {
        let records = BanPolicy::KINDS.into_iter().flat_map(|kind| self.records.all(kind));
        self.bans = Arc::new(previous.bans.rebuilt_from(records.map(|record| &record.declared)));

        let affected: Vec<_> = self
            .clients()
            .filter(|client| client.ban() != self.ban_on_record(client, &client.record).as_ref())
            .map(|client| client.record.clone())
            .collect();
        for record in affected {
            self.remove(record.id);
            self.insert(record, previous);
        }
    }

    /// Logs the newly banned clients. It writes one line for each cause, because a rule may ban every client
    /// at once.
    fn log_new_bans(&self, previous: &Self) {
        let mut causes = BTreeMap::<_, Vec<_>>::new();
        for client in self.clients() {
            let Some(ban) = client.ban() else { continue };
            let was_banned =
                previous.client_by_record_id(client.binding.id).is_some_and(|old| old.ban().is_some());
            if !was_banned {
                let cause = format!("{} ({})", ban.public_message(), ban.origin());
                causes.entry(cause).or_default().push(&client.client_id);
            }
        }
        for (cause, ids) in causes {
            let first = ids.iter().min().map_or("", |id| id.as_str());
            tracing::warn!(clients = ids.len(), "client {first:?} is disabled while {cause}");
        }
    }

    /// Removes a record from every index.
    fn remove(&mut self, id: RecordId) {
        if let Some(client) = self.clients.remove(id) {
            if let Some(key) = client.api_key()
                && self.api_keys.get(&key.fingerprint) == Some(&id)
            {
                self.api_keys.remove(&key.fingerprint);
            }
            self.self_registered_client_count -= usize::from(client.origin == Origin::Registration);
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
        self.enabled_providers.remove(id);
    }

    /// Adds a record to the indexes of its kind. A client keeps the verified secrets that it had in
    /// `previous`.
    fn insert(&mut self, record: Arc<Record>, previous: &Self) {
        self.records.insert(record.clone());
        let id = record.id;
        let name = record.declared.declaration.key().1.to_owned();
        match record.declared.declaration.clone() {
            Declaration::Scope(scope) => {
                self.withheld_scopes.remove(&name);
                self.scopes.insert(id, name, scope.with_built_in_texts());
            }
            Declaration::Client(client) => {
                let ban = self.ban_on_record(&client, &record);
                let client = Arc::new(RegisteredClient::new(
                    client,
                    record,
                    previous.client_by_record_id(id).map(Arc::as_ref),
                    ban,
                ));
                self.self_registered_client_count += usize::from(client.origin == Origin::Registration);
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
                self.enabled_providers.insert(id, name, Arc::new(RegisteredProvider::new(provider, &record)));
            }
        }
    }
}
