//! The desired state: the objects that the files declare, with every secret resolved.
//!
//! `secrets` resolves the secrets of those objects, and `server_secrets` those of `server`.
//! `written_settings` captures `server` and `plugins`, which are not stored as objects, and `secret_masks`
//! hides the secrets in them.

pub(super) mod secret_masks;
mod secrets;
pub(super) mod server_secrets;
pub(super) mod written_settings;

use std::{
    collections::{BTreeSet, HashMap},
    iter::once,
    ops::Deref,
    sync::Arc,
};

use serde_json::json;

use crate::{
    config::{ClientEntry, ConfigTree, Located, PluginEntry, ProviderEntry, SourceLocation},
    crypto::{CryptoError, Purpose, Vault},
    model::{
        Credential, CredentialRole, Declaration, DeclaredObject, Epoch, Origin, PluginCapabilities, Provider,
        Record, RecordId, Revision, Scope, SigningAlgorithm, Timestamp,
    },
    policy::Violation,
    store::RegistryChanges,
};
use secrets::SecretResolver;

/// The objects that the database should contain, and the revision that identifies them.
pub struct DesiredState {
    /// Sorted by kind and name. Includes each built-in object that no file declares.
    pub objects: Vec<DesiredObject>,
    pub revision: Revision,
}

/// One object of the desired state, and where the files declare it.
pub struct DesiredObject {
    pub declared: DeclaredObject,
    /// `None` for a built-in object.
    pub location: Option<SourceLocation>,
}

impl DesiredObject {
    fn from_file(declaration: Declaration, credentials: Vec<Credential>, location: &SourceLocation) -> Self {
        let declared = DeclaredObject::new(declaration, credentials, location.origin());
        Self { declared, location: Some(location.clone()) }
    }

    /// Whether this declaration may revive the `retired` record. A team must not get the tokens of a client
    /// that was removed from somebody else's files.
    pub fn has_authority_to_revive(&self, retired: &Record) -> bool {
        let Origin::File { path, .. } = &retired.declared.origin else { return false };
        self.location.as_ref().is_none_or(|location| location.has_authority_over(path))
    }
}

impl Deref for DesiredObject {
    type Target = DeclaredObject;

    fn deref(&self) -> &DeclaredObject {
        &self.declared
    }
}

#[derive(Clone, Copy)]
enum SecretLookup {
    Read,
    Skip,
}

impl DesiredState {
    /// Builds the desired state and looks up its secrets. Errors are added to `tree.diagnostics`, and the
    /// secrets' files to `tree.inputs`.
    pub fn resolve(tree: &mut ConfigTree, vault: &Vault) -> Result<Self, CryptoError> {
        Self::build(tree, vault, SecretLookup::Read)
    }

    /// Builds the desired state without reading any secret, to compare two trees where the secrets are
    /// unavailable.
    pub fn without_secret_lookup(tree: &mut ConfigTree, vault: &Vault) -> Result<Self, CryptoError> {
        Self::build(tree, vault, SecretLookup::Skip)
    }

    /// Returns what an empty database would contain after this state was applied.
    pub fn into_stored(self, now: Timestamp) -> RegistryChanges {
        let records = self
            .objects
            .into_iter()
            .zip(1..)
            .map(|(object, id)| Record::new(RecordId(id), object.declared, Epoch(id), now));
        RegistryChanges {
            records: records.collect(),
            revision: Some(self.revision),
            ..RegistryChanges::default()
        }
    }

    fn build(tree: &mut ConfigTree, vault: &Vault, lookup: SecretLookup) -> Result<Self, CryptoError> {
        let inputs = match lookup {
            SecretLookup::Read => Some(&mut tree.inputs),
            SecretLookup::Skip => None,
        };
        let mut resolver = SecretResolver { vault, inputs, diagnostics: &mut tree.diagnostics };
        let mut objects = resolve_clients(&tree.clients, &mut resolver)?;
        for Located { value, location } in &tree.users {
            let credentials =
                resolver.resolve("password", once((&value.password, location.clone())), None)?;
            let declaration = Declaration::User(Arc::new(value.user.clone()));
            objects.push(DesiredObject::from_file(declaration, credentials, location));
        }
        for entry in &tree.providers {
            objects.push(resolve_provider(entry, &mut resolver)?);
        }
        objects.extend(objects_of_secretless_section(&tree.apis, Declaration::Api));
        objects.extend(objects_of_secretless_section(&tree.rules, Declaration::Rule));
        objects.extend(objects_of_secretless_section(&tree.scopes, Declaration::Scope));
        objects.extend(objects_of_secretless_section(&tree.whitelists, Declaration::Whitelist));
        objects.extend(objects_of_secretless_section(&tree.blacklists, Declaration::Blacklist));
        add_built_in_objects(&mut objects);
        objects.sort_by(|left, right| left.declaration.key().cmp(&right.declaration.key()));

        let capabilities = PluginEntry::capabilities(tree.plugins.iter().map(|plugin| &plugin.value));
        let revision = compute_revision(&objects, capabilities, vault);
        Ok(Self { objects, revision })
    }

    /// The signing algorithms that individual clients ask for.
    pub fn client_signing_algorithms(&self) -> BTreeSet<SigningAlgorithm> {
        let chosen = self.objects.iter().filter_map(|declared| match &declared.declaration {
            Declaration::Client(client) => Some(client.declared_signing_algorithms()),
            _ => None,
        });
        chosen.flatten().collect()
    }
}

/// Resolves each client's secrets and API key, and reports two clients that share an API key.
fn resolve_clients(
    entries: &[Located<ClientEntry>],
    resolver: &mut SecretResolver<'_>,
) -> Result<Vec<DesiredObject>, CryptoError> {
    let mut objects = Vec::new();
    let mut api_key_owners = HashMap::new();
    for entry in entries {
        let client = &entry.value.client;
        let mut credentials = resolver.resolve("secret", entry.secrets(), Some(client))?;

        let api_key = entry.api_key().map(|key| (key, entry.location.clone()));
        for key in resolver.resolve("api_key", api_key.into_iter(), None)? {
            if let Some(other) = api_key_owners.insert(key.fingerprint, &client.client_id) {
                let message = format!("client {other:?} has the same API key");
                let violation = Violation::error("api_key", message, "give each client its own API key");
                resolver.diagnostics.push(entry.location.diagnostic(violation));
            }
            credentials.push(Credential { role: CredentialRole::ApiKey, ..key });
        }

        let declaration = Declaration::Client(Arc::new(client.clone()));
        objects.push(DesiredObject::from_file(declaration, credentials, &entry.location));
    }
    Ok(objects)
}

/// Resolves an identity provider's client secret and reads its `ca_file`.
fn resolve_provider(
    Located { value: entry, location }: &Located<ProviderEntry>,
    resolver: &mut SecretResolver<'_>,
) -> Result<DesiredObject, CryptoError> {
    let mut credentials = Vec::new();
    if let Some(secret) = &entry.secret {
        credentials.extend(resolver.resolve_sealed(secret, location)?);
    }

    let mut provider = entry.provider.clone();
    match entry.read_ca_file(location, resolver.inputs.as_deref_mut()) {
        Ok(roots) => provider.trusted_roots = roots,
        Err(violation) if resolver.inputs.is_some() => {
            resolver.diagnostics.push(location.diagnostic(violation))
        }
        // Like a secret, the file may exist only on the servers.
        Err(_) => {}
    }
    Ok(DesiredObject::from_file(Declaration::Provider(Arc::new(provider)), credentials, location))
}

/// Converts the entries of a section whose objects have no secrets.
fn objects_of_secretless_section<T: Clone>(
    entries: &[Located<T>],
    declare: fn(Arc<T>) -> Declaration,
) -> impl Iterator<Item = DesiredObject> {
    entries.iter().map(move |entry| {
        DesiredObject::from_file(declare(Arc::new(entry.value.clone())), Vec::new(), &entry.location)
    })
}

/// Adds the built-in scopes and the local identity provider, unless a file declares them.
fn add_built_in_objects(objects: &mut Vec<DesiredObject>) {
    let scopes = Scope::built_in().map(|scope| Declaration::Scope(Arc::new(scope)));
    for declaration in scopes.chain([Declaration::Provider(Arc::new(Provider::local()))]) {
        if objects.iter().all(|object| object.declaration.key() != declaration.key()) {
            let declared = DeclaredObject::new(declaration, Vec::new(), Origin::BuiltIn);
            objects.push(DesiredObject { declared, location: None });
        }
    }
}

/// Hashes the declared objects and the plugins' capabilities. The hash is keyed, because it covers secrets and anybody
/// can read it at `/readyz`. Its input must not change between versions, or old and new replicas would disagree.
fn compute_revision(objects: &[DesiredObject], plugins: PluginCapabilities, vault: &Vault) -> Revision {
    let mut input = json!(plugins).to_string();
    for object in objects.iter().filter(|object| object.origin != Origin::BuiltIn) {
        let mut item = json!([
            object.declaration.key().0,
            object.declaration,
            object.secret_identities_and_expiries(CredentialRole::Secret),
            object.secret_identities_and_expiries(CredentialRole::ApiKey)
        ]);
        item.sort_all_objects();
        input.push_str(&item.to_string());
    }
    Revision { hash: hex::encode(&vault.digest(Purpose::Revision, input.as_bytes()).0[..16]), plugins }
}
