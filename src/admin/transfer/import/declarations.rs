//! Imports scopes, blacklist entries, clients and whitelist entries.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use super::{ALREADY_EXISTS, Importer, spool::malformed};
use crate::{
    admin::{
        AdminError, AdminResult,
        clients::client_of,
        transfer::document::{ExportedObject, FIRST_FORMAT, OBJECT_SECTIONS},
        write::{check_declaration, purge_write_if_allowed},
    },
    crypto::{Purpose, SigningKey},
    model::{
        Credential, CredentialKind, CredentialRole, Declaration, DeclaredObject, Epoch, ObjectKind,
        ObjectNotes, Origin, Record, Scope,
    },
    policy::Invalidation,
    registry::{RegisteredClient, Registry},
    store::{RegistryWrite, StopTarget},
};

const NEW_GENERATED_SECRET: &str =
    "a file declares it here, and it has a new generated secret, since grantry-1 holds none";

/// What is collected from the objects while the sections are imported.
#[derive(Default)]
struct Collected {
    /// The epoch that each client had in the exported database.
    epochs: Vec<(String, Epoch)>,
    disabled_clients: Vec<String>,
    restricted_scopes: Vec<Arc<Scope>>,
}

/// What happens to one object of the document.
enum ObjectOutcome {
    Write(Vec<RegistryWrite>),
    /// The text is the reason in the report.
    Skip(String),
}

fn skip(reason: impl Into<String>) -> ObjectOutcome {
    ObjectOutcome::Skip(reason.into())
}

impl Importer<'_> {
    pub(super) async fn import_declarations(&mut self) -> AdminResult<()> {
        let mut collected = Collected::default();
        self.registry = Registry::from_changes(self.store.declarations().await?);
        for (kind, section) in OBJECT_SECTIONS {
            self.import_section(kind, section, &mut collected).await?;
            self.registry = Registry::from_changes(self.store.declarations().await?);
        }

        for id in collected.disabled_clients {
            if !self.deleted_or_revoked_clients.contains(&id) {
                let is_disabled = self.registry.client(&id).map(|client| client.record.disabled);
                self.import_disabled_state("clients", StopTarget::Client, &id, is_disabled).await?;
            }
        }

        // Accepting a client's exported epoch keeps its JWTs valid. In this database's own export, an epoch that is not
        // current was revoked on purpose.
        if !self.is_own_export() {
            for (id, epoch) in collected.epochs {
                if let Some(client) = self.client_inheriting_tokens(&id) {
                    self.store.add_former_epoch(epoch, client.binding).await?;
                }
            }
        }
        self.ensure_signing_keys().await
    }

    async fn import_section(
        &mut self,
        kind: ObjectKind,
        section: &'static str,
        collected: &mut Collected,
    ) -> AdminResult<()> {
        let registry = self.registry.clone();
        let catalog = self.engine.catalog_of(&registry);
        let mut writes = Vec::new();
        let mut seen = HashSet::new();
        for (index, object) in self.spool.take::<ExportedObject>(section)?.enumerate() {
            let object = object?;
            let declared = self.read_declared(kind, &object, &format!("{section}[{index}]"))?;
            let name = declared.declaration.key().1.to_owned();
            if !seen.insert(name.clone()) {
                return Err(AdminError::Conflict(format!("the document has the {kind} {name:?} twice")));
            }

            if kind == ObjectKind::Client {
                self.collect_client(&name, &object, collected).await?;
            }
            if let Some(existing) = registry.records.named(kind, &name)
                && let Some(invalidation) = Invalidation::between(&declared, &existing.declared)
            {
                self.invalidations.insert(name.clone(), invalidation);
            }
            if let Declaration::Scope(scope) = &declared.declaration
                && scope.has_roles_or_usage_limit()
            {
                collected.restricted_scopes.push(scope.clone());
            }

            // A `client_id` that could be a `sub` here fails the whole import. Any other error only skips the object.
            let check_error = match check_declaration(self.engine, &registry, &catalog, &declared) {
                Err(AdminError::Conflict(conflict)) if !object.origin.is_file() => {
                    return Err(AdminError::Conflict(format!(
                        "the document's {kind} {conflict}; rename one"
                    )));
                }
                result => result.and_then(|()| check_api_key_is_free(&registry, &declared)).err(),
            };
            let outcome = match registry.records.named(kind, &name) {
                Some(existing) if existing.declared.origin.is_file() => {
                    skip(self.reason_file_stays(existing, &declared))
                }
                Some(existing) if self.format_lacks_generated_secret(existing) => skip(NEW_GENERATED_SECRET),
                _ if object.origin.is_file() => {
                    skip("a file declared it on the exported server, and no file declares it here")
                }
                Some(existing) => self.outcome_for_existing(existing, &declared, &object, check_error)?,
                None => self.outcome_for_new(&declared, &object, check_error).await?,
            };
            match outcome {
                ObjectOutcome::Write(object_writes) => {
                    check_scope_restrictions(&declared, &collected.restricted_scopes, &registry)?;
                    self.report.confirm_added(section, &name);
                    writes.extend(object_writes);
                    self.report.count_imported(section, 1);
                }
                ObjectOutcome::Skip(reason) => self.report.skip(section, &name, &reason),
            }
        }
        Ok(self.store.apply_writes(writes).await?)
    }

    /// Notes a client's epoch, whether it is disabled, and whether this database has replaced it.
    async fn collect_client(
        &mut self,
        id: &str,
        object: &ExportedObject,
        collected: &mut Collected,
    ) -> AdminResult<()> {
        let bits = object.epoch.as_ref().and_then(|hex| u64::from_str_radix(hex, 16).ok());
        let epoch = bits.map(|bits| Epoch(bits.cast_signed()));
        if let Some(epoch) = epoch {
            collected.epochs.push((id.to_owned(), epoch));
        }
        if self.was_deleted_or_revoked(id, epoch).await? {
            self.deleted_or_revoked_clients.insert(id.to_owned());
        }
        if object.disabled {
            collected.disabled_clients.push(id.to_owned());
        }
        Ok(())
    }

    /// Whether the client was deleted, or got a new epoch, in this database since the export.
    async fn was_deleted_or_revoked(
        &self,
        client_id: &str,
        exported_epoch: Option<Epoch>,
    ) -> AdminResult<bool> {
        if self.is_own_export()
            && let Some(client) = self.registry.client(client_id)
            && let Some(exported_epoch) = exported_epoch
        {
            return Ok(client.binding.epoch != exported_epoch);
        }
        Ok(self.store.was_deleted_since(ObjectKind::Client, client_id, self.exported_at).await?)
    }

    /// Finds the client in this database that may take over the tokens of the document's client `id`.
    pub(super) fn client_inheriting_tokens(&self, id: &str) -> Option<&RegisteredClient> {
        if self.deleted_or_revoked_clients.contains(id)
            || self.invalidations.get(id) == Some(&Invalidation::Tokens)
        {
            return None;
        }
        self.registry.client(id).map(Arc::as_ref)
    }

    /// Converts an exported object to its stored form. `place` says where it is in the document, for errors.
    fn read_declared(
        &self,
        kind: ObjectKind,
        object: &ExportedObject,
        place: &str,
    ) -> AdminResult<DeclaredObject> {
        let declaration = Declaration::from_json(kind, &object.spec.to_string())
            .map_err(|cause| malformed(place, &cause))?;
        let (credentials, client) = match kind {
            ObjectKind::Client => (self.read_credentials(object)?, None),
            ObjectKind::Whitelist => (Vec::new(), self.registry.client(declaration.key().1)),
            _ => (Vec::new(), None),
        };
        let notes = ObjectNotes {
            creator: object.creator.clone(),
            client_record_id: client.map(|client| client.binding.id.0),
            source: Some(self.source.clone()),
            from_document: object.from_document && object.origin == Origin::Registration,
            ..ObjectNotes::default()
        };
        // An import cannot put an object into a file. A self-registered client keeps its origin, and so stays
        // untrusted.
        let origin = if object.origin == Origin::Registration { Origin::Registration } else { Origin::Api };
        Ok(DeclaredObject { declaration, credentials, origin, notes })
    }

    /// Seals a client's secrets, API key and registration access token under this database's data key.
    fn read_credentials(&self, object: &ExportedObject) -> AdminResult<Vec<Credential>> {
        let vault = &self.engine.services.vault;
        let mut credentials = Vec::new();
        for secret in &object.other_secrets {
            let value = self.unseal(Purpose::Credential, secret.value.clone())?;
            if value.is_empty() {
                continue;
            }
            let credential = vault.seal_credential(secret.role, &value)?;
            credentials.push(Credential { version: secret.version, expires: secret.expires, ..credential });
        }
        for (role, value) in [
            (CredentialRole::Secret, &object.secret),
            (CredentialRole::Registration, &object.registration_token),
        ] {
            if let Some(value) = value.clone().filter(|value| !value.is_empty()) {
                credentials.push(vault.seal_credential(role, &self.unseal(Purpose::Credential, value)?)?);
            }
        }
        if let Some(digest) = object.registration_token_sha256 {
            credentials.push(vault.seal_credential_digest(CredentialRole::Registration, digest)?);
        }
        Ok(credentials)
    }

    /// The reason for skipping an object that a file declares in this database.
    fn reason_file_stays(&self, existing: &Record, imported: &DeclaredObject) -> &'static str {
        if Invalidation::between(imported, &existing.declared).is_some() {
            "a file declares it here as a public client, which cannot take over tokens that needed a credential"
        } else if !has_the_secrets_of(&existing.declared, imported) {
            "a file declares it here with another secret, which stays; that client takes over its tokens and approvals"
        } else if self.format_lacks_generated_secret(existing) {
            NEW_GENERATED_SECRET
        } else {
            "a file declares it here"
        }
    }

    /// Whether `existing` has a generated secret that the document's format cannot supply.
    fn format_lacks_generated_secret(&self, existing: &Record) -> bool {
        self.report.format == FIRST_FORMAT && !self.is_own_export() && has_generated_secret(existing)
    }

    /// Decides about an object whose name this database already has, outside the files.
    fn outcome_for_existing(
        &self,
        existing: &Record,
        imported: &DeclaredObject,
        object: &ExportedObject,
        check_error: Option<AdminError>,
    ) -> AdminResult<ObjectOutcome> {
        let (kind, name) = imported.declaration.key();
        // An edit to a built-in scope is imported, unless this database has edited the scope too.
        if check_error.is_none()
            && object.origin == Origin::BuiltIn
            && is_unedited_built_in_scope(existing)
            && existing.declared.declaration != imported.declaration
        {
            let declared = DeclaredObject { origin: Origin::BuiltIn, ..imported.clone() };
            return Ok(ObjectOutcome::Write(vec![RegistryWrite::Update { id: existing.id, declared }]));
        }
        if kind == ObjectKind::Client && !self.is_same_client(existing, imported) {
            return Err(AdminError::Conflict(format!(
                "the document's client {name:?} is not the client that has this id here; delete or rename one"
            )));
        }

        let reason = if !differs(&existing.declared, imported) {
            ALREADY_EXISTS
        } else if existing.declared.origin == Origin::BuiltIn {
            "it is built in, and keeps its own settings; declare it to change those"
        } else {
            "it is here with other settings or another secret, and stays as it is"
        };
        Ok(skip(reason))
    }

    /// Decides about an object whose name no active record has.
    async fn outcome_for_new(
        &self,
        imported: &DeclaredObject,
        object: &ExportedObject,
        check_error: Option<AdminError>,
    ) -> AdminResult<ObjectOutcome> {
        let (kind, name) = imported.declaration.key();
        if kind == ObjectKind::Whitelist {
            if self.deleted_or_revoked_clients.contains(name) {
                return Ok(skip("its client was deleted here since"));
            }
            if self.registry.client(name).is_none() {
                return Ok(skip("its client was skipped, or is not here"));
            }
            if self.invalidations.contains_key(name) {
                return Ok(skip("its client is public only here, or has other redirect URIs here"));
            }
        }
        if let Some(error) = check_error {
            return Ok(skip(error.to_string()));
        }
        if self.store.was_deleted_since(kind, name, self.exported_at).await? {
            return Ok(skip("it was deleted here since"));
        }

        let mut writes = Vec::new();
        if let Some(retired) = self.store.find_retired(kind, name).await? {
            match purge_write_if_allowed(&retired, self.now) {
                Ok(purge) => writes.push(purge),
                Err(error) => return Ok(skip(error.to_string())),
            }
        }
        let ExportedObject { disabled, created_at, unused_until, .. } = *object;
        writes.push(RegistryWrite::Insert { declared: imported.clone(), disabled, created_at, unused_until });
        Ok(ObjectOutcome::Write(writes))
    }

    /// Whether `existing` is the client that was exported. The document's tokens must not go to an unrelated client
    /// with the same `client_id`. It is the same client if it was imported from the same database earlier, or has the
    /// same secret. A client without a secret must have the same declaration.
    fn is_same_client(&self, existing: &Record, imported: &DeclaredObject) -> bool {
        let secrets =
            |declared: &DeclaredObject| declared.secret_identities_and_expiries(CredentialRole::Secret);
        self.is_own_export()
            || existing.declared.notes.source == imported.notes.source
            || (secrets(&existing.declared) == secrets(imported)
                && (!secrets(imported).is_empty() || existing.declared.declaration == imported.declaration))
    }

    /// Generates a key for each signing algorithm that a client uses and that has none.
    async fn ensure_signing_keys(&self) -> AdminResult<()> {
        let clients = self.registry.records.all(ObjectKind::Client).filter_map(|record| client_of(record));
        let keys = self.store.declarations().await?.signing_keys;
        for algorithm in
            clients.flat_map(|client| client.declared_signing_algorithms()).collect::<BTreeSet<_>>()
        {
            if !keys.iter().any(|key| key.is_latest_for(algorithm))
                && !self.engine.settings().keys.has_supplied_key(algorithm)
            {
                self.store
                    .add_signing_key(SigningKey::generate(algorithm, &self.engine.services.vault, self.now)?)
                    .await?;
            }
        }
        Ok(())
    }
}

/// Refuses a client with a scope that is restricted in the document but not in this database. A client that an admin
/// API owns may have an undeclared scope, and nothing would restrict that scope.
fn check_scope_restrictions(
    declared: &DeclaredObject,
    restricted_in_document: &[Arc<Scope>],
    registry: &Registry,
) -> AdminResult<()> {
    let (Declaration::Client(client), Origin::Api) = (&declared.declaration, &declared.origin) else {
        return Ok(());
    };
    let restricted =
        |base: &str| restricted_in_document.iter().find(|scope| scope.name == base).map(|scope| &**scope);
    match client.scopes.iter().find(|name| {
        Scope::resolve(name, restricted).is_some()
            && registry.scope(name).is_none_or(|existing| !existing.has_roles_or_usage_limit())
    }) {
        Some(name) => Err(AdminError::Conflict(format!(
            "the document's client {:?} would have {name:?} without its roles or usage limit; declare that scope here with them first",
            client.client_id
        ))),
        None => Ok(()),
    }
}

fn has_generated_secret(record: &Record) -> bool {
    record.declared.credentials.iter().any(|credential| credential.kind == CredentialKind::Generated)
}

fn differs(existing: &DeclaredObject, imported: &DeclaredObject) -> bool {
    existing.declaration != imported.declaration || !has_the_secrets_of(existing, imported)
}

fn is_unedited_built_in_scope(record: &Record) -> bool {
    matches!(&record.declared.declaration, Declaration::Scope(existing) if Scope::built_in().any(|scope| scope == **existing))
}

/// Whether `existing` accepts every secret of `imported`. A slow hash is assumed to match.
fn has_the_secrets_of(existing: &DeclaredObject, imported: &DeclaredObject) -> bool {
    imported.credentials_for(CredentialRole::Secret).all(|secret| {
        let mut stored = existing.credentials_for(CredentialRole::Secret);
        stored
            .any(|stored| stored.fingerprint == secret.fingerprint || stored.kind == CredentialKind::SlowHash)
    })
}

/// Refuses a client whose API key another client here has. The gateway check finds a client by its key.
fn check_api_key_is_free(registry: &Registry, declared: &DeclaredObject) -> AdminResult<()> {
    let key = declared.credentials_for(CredentialRole::ApiKey).next();
    match key.and_then(|key| registry.client_by_api_key(key.fingerprint)) {
        Some(owner) if owner.client_id != declared.declaration.key().1 => {
            Err(AdminError::Invalid(format!("the client {:?} has the same API key", owner.client_id)))
        }
        _ => Ok(()),
    }
}
