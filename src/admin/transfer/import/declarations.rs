//! Importing scopes, blacklists, clients and whitelists.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use super::{ALREADY_EXISTS, Importer, spool::malformed};
use crate::{
    admin::{
        AdminError, Result,
        clients::client_of,
        transfer::document::{ExportedObject, FIRST_FORMAT, OBJECT_SECTIONS},
        write::{check::check_declaration, purge_retired},
    },
    crypto::{Purpose, SigningKey},
    model::{
        CredentialKind, CredentialRole, Declaration, DeclaredObject, Epoch, ObjectKind, ObjectNotes, Origin,
        Record, Scope,
    },
    policy::Invalidation,
    registry::{RegisteredClient, Registry},
    store::{RegistryWrite, StopTarget},
};

impl Importer<'_> {
    pub(in crate::admin) async fn import_declarations(&mut self) -> Result<()> {
        let (mut epochs, mut disabled, mut guarded) = (Vec::new(), Vec::new(), Vec::new());
        self.registry = Registry::from_changes(self.store.declarations().await?);
        for (kind, section) in OBJECT_SECTIONS {
            let (mut writes, mut seen, registry) = (Vec::new(), HashSet::new(), self.registry.clone());
            let catalog = self.engine.catalog_of(&registry);
            for (index, object) in self.spool.take::<ExportedObject>(section)?.enumerate() {
                let object = object?;
                let declared = self.read_declared(kind, &object, &format!("{section}[{index}]"))?;
                let name = declared.declaration.key().1.to_owned();
                if !seen.insert(name.clone()) {
                    return Err(AdminError::Conflict(format!("the document has the {kind} {name:?} twice")));
                }
                let epoch = object
                    .epoch
                    .as_ref()
                    .and_then(|epoch| u64::from_str_radix(epoch, 16).ok())
                    .filter(|_| kind == ObjectKind::Client);
                epochs.extend(epoch.map(|bits| (name.clone(), Epoch(bits.cast_signed()))));
                if kind == ObjectKind::Client && self.is_replaced(&name, epoch).await? {
                    self.replaced.insert(name.clone());
                }
                let own = registry.records.named(kind, &name);
                let lapse = own.and_then(|own| Invalidation::between(&declared, &own.declared));
                self.lapses.extend(lapse.map(|lapse| (name.clone(), lapse)));
                disabled.extend((kind == ObjectKind::Client && object.disabled).then(|| name.clone()));
                if let Declaration::Scope(scope) = &declared.declaration
                    && scope.is_restricted()
                {
                    guarded.push(scope.clone());
                }
                let unfit = match check_declaration(self.engine, &registry, &catalog, &declared) {
                    Err(AdminError::Conflict(conflict)) if !object.origin.is_file() => {
                        return Err(AdminError::Conflict(format!(
                            "the document's {kind} {conflict}; rename one"
                        )));
                    }
                    outcome => outcome.err(),
                };
                match self.writes_of(declared.clone(), &object, unfit).await? {
                    Ok(own) => {
                        check_scope_restrictions(&declared, &guarded, &registry)?;
                        self.report.confirm_added(section, &name);
                        writes.extend(own);
                        self.report.count_imported(section, 1);
                    }
                    Err(reason) => self.report.skip(section, &name, &reason),
                }
            }
            self.store.apply_writes(writes).await?;
            self.registry = Registry::from_changes(self.store.declarations().await?);
        }
        for id in disabled {
            if !self.replaced.contains(&id) {
                let is_disabled = self.registry.client(&id).map(|client| client.record.disabled);
                self.import_disabled_state("clients", StopTarget::Client, &id, is_disabled).await?;
            }
        }
        // Its own earlier epochs were ended on purpose.
        for (id, epoch) in epochs.into_iter().filter(|_| !self.is_own_export()) {
            if let Some(client) = self.matching_client(&id) {
                self.store.add_former_epoch(epoch, client.binding).await?;
            }
        }
        self.ensure_signing_keys().await
    }

    async fn is_replaced(&self, client_id: &str, epoch: Option<u64>) -> Result<bool> {
        let own = self.registry.client(client_id).map(|client| client.binding.epoch.0.cast_unsigned());
        Ok(match own.zip(epoch).filter(|_| self.is_own_export()) {
            Some((own, exported)) => own != exported,
            None => self.store.was_deleted_since(ObjectKind::Client, client_id, self.exported_at).await?,
        })
    }

    /// The one here that the document's client of this id stands for.
    pub(in crate::admin) fn matching_client(&self, id: &str) -> Option<&RegisteredClient> {
        let is_another = self.replaced.contains(id) || self.lapses.get(id) == Some(&Invalidation::Tokens);
        self.registry.client(id).filter(|_| !is_another).map(|client| &**client)
    }

    fn read_declared(
        &self,
        kind: ObjectKind,
        object: &ExportedObject,
        place: &str,
    ) -> Result<DeclaredObject> {
        let declaration = Declaration::from_json(kind, &object.spec.to_string())
            .map_err(|cause| malformed(place, &cause))?;
        let mut credentials = Vec::new();
        for (role, secret) in [
            (CredentialRole::Secret, &object.secret),
            (CredentialRole::Registration, &object.registration_token),
        ] {
            if let Some(secret) =
                secret.clone().filter(|secret| kind == ObjectKind::Client && !secret.is_empty())
            {
                credentials.push(
                    self.engine
                        .services
                        .vault
                        .seal_credential(role, &self.unseal(Purpose::Credential, secret)?)?,
                );
            }
        }
        if let (ObjectKind::Client, Some(digest)) = (kind, object.registration_token_sha256) {
            credentials.push(
                self.engine.services.vault.seal_credential_digest(CredentialRole::Registration, digest)?,
            );
        }
        let client = self.registry.client(declaration.key().1).filter(|_| kind == ObjectKind::Whitelist);
        let notes = ObjectNotes {
            creator: object.creator.clone(),
            client: client.map(|client| client.binding.id.0),
            source: Some(self.source.clone()),
            from_document: object.from_document && object.origin == Origin::Registration,
            ..ObjectNotes::default()
        };
        let origin = if object.origin == Origin::Registration { Origin::Registration } else { Origin::Api };
        Ok(DeclaredObject { declaration, credentials, origin, notes })
    }

    /// The inner error is why it is skipped.
    async fn writes_of(
        &self,
        declared: DeclaredObject,
        object: &ExportedObject,
        unfit: Option<AdminError>,
    ) -> Result<Result<Vec<RegistryWrite>, String>> {
        let (kind, name) = declared.declaration.key();
        Ok(Err(match (self.registry.records.named(kind, name), unfit) {
            (Some(own), _)
                if own.declared.origin.is_file() && Invalidation::between(&declared, &own.declared).is_some() =>
            {
                "a file declares it here as a public client, which cannot take over tokens that needed a credential".into()
            }
            (Some(own), _)
                if own.declared.origin.is_file() && !has_the_secrets_of(&own.declared, &declared) =>
            {
                "a file declares it here with another secret, which stays; that client takes over its tokens and approvals".into()
            }
            (Some(own), _) if self.report.format == FIRST_FORMAT && !self.is_own_export() && has_generated_secret(own) => {
                "a file declares it here, and it has a new generated secret, since grantry-1 holds none".into()
            }
            (Some(own), _) if own.declared.origin.is_file() => "a file declares it here".into(),
            _ if object.origin.is_file() => "it belongs to a file there, and no file declares it here".into(),
            (Some(own), None)
                if object.origin == Origin::BuiltIn
                    && is_unedited_built_in_scope(own)
                    && own.declared.declaration != declared.declaration =>
            {
                return Ok(Ok(vec![RegistryWrite::Update {
                    id: own.id,
                    declared: DeclaredObject { origin: Origin::BuiltIn, ..declared },
                }]));
            }
            (Some(own), _) if kind == ObjectKind::Client && !self.is_same_client(own, &declared) => {
                return Err(AdminError::Conflict(format!(
                    "the document's client {name:?} is not the one of that id here; delete or rename one"
                )));
            }
            (Some(own), _) if differs(&own.declared, &declared) => match own.declared.origin {
                Origin::BuiltIn => "it is built in, and keeps its own settings; declare it to change those".into(),
                _ => "it is here with other settings or another secret, and stays as it is".into(),
            },
            (Some(_), _) => ALREADY_EXISTS.into(),
            (None, _) if kind == ObjectKind::Whitelist && self.registry.client(name).is_none() && !self.replaced.contains(name) => {
                "its client was skipped, or is not here".into()
            }
            (None, _) if kind == ObjectKind::Whitelist && self.replaced.contains(name) => {
                "its client was deleted here since".into()
            }
            (None, _) if kind == ObjectKind::Whitelist && self.lapses.contains_key(name) => {
                "its client is public only here, or has another destination here".into()
            }
            (None, Some(fault)) => fault.to_string(),
            (None, None) if self.store.was_deleted_since(kind, name, self.exported_at).await? => {
                "it was deleted here since".into()
            }
            (None, None) => match self
                .store
                .find_retired(kind, name)
                .await?
                .map(|retired| purge_retired(&retired, self.now))
                .transpose()
            {
                Err(kept) => kept.to_string(),
                Ok(purge) => {
                    let ExportedObject { disabled, created_at, unused_until, .. } = *object;
                    return Ok(Ok(purge
                        .into_iter()
                        .chain([RegistryWrite::Insert { declared, disabled, created_at, unused_until }])
                        .collect()));
                }
            },
        }))
    }

    /// Otherwise the document's tokens would go to a stranger with the same id.
    fn is_same_client(&self, own: &Record, theirs: &DeclaredObject) -> bool {
        let secrets = |declared: &DeclaredObject| declared.credential_set(CredentialRole::Secret);
        self.is_own_export()
            || own.declared.notes.source == theirs.notes.source
            || (secrets(&own.declared) == secrets(theirs)
                && (!secrets(theirs).is_empty() || own.declared.declaration == theirs.declaration))
    }

    async fn ensure_signing_keys(&self) -> Result<()> {
        let clients = self.registry.records.all(ObjectKind::Client).filter_map(|record| client_of(record));
        let keys = self.store.declarations().await?.signing_keys;
        for algorithm in clients.flat_map(|client| client.signing_algorithms()).collect::<BTreeSet<_>>() {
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

/// A client of the API may hold a scope that nothing declares, and nothing restricts such a scope.
fn check_scope_restrictions(
    declared: &DeclaredObject,
    guarded_there: &[Arc<Scope>],
    here: &Registry,
) -> Result<()> {
    let (Declaration::Client(client), Origin::Api) = (&declared.declaration, &declared.origin) else {
        return Ok(());
    };
    let guarded = |base: &str| guarded_there.iter().find(|scope| scope.name == base).map(|scope| &**scope);
    match client.scopes.iter().find(|name| {
        Scope::resolve(name, guarded).is_some() && here.scope(name).is_none_or(|own| !own.is_restricted())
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

fn differs(own: &DeclaredObject, theirs: &DeclaredObject) -> bool {
    own.declaration != theirs.declaration || !has_the_secrets_of(own, theirs)
}

fn is_unedited_built_in_scope(record: &Record) -> bool {
    matches!(&record.declared.declaration, Declaration::Scope(own) if Scope::built_in().any(|scope| scope == **own))
}

/// A slow hash may be of any of them.
fn has_the_secrets_of(own: &DeclaredObject, theirs: &DeclaredObject) -> bool {
    theirs.credentials_for(CredentialRole::Secret).all(|their| {
        let mut own = own.credentials_for(CredentialRole::Secret);
        own.any(|own| own.fingerprint == their.fingerprint || own.kind == CredentialKind::SlowHash)
    })
}
