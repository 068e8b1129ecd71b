//! The objects that the files declare, with their secrets resolved.

use std::{
    any::Any,
    collections::{BTreeSet, HashMap, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
    iter::once,
    sync::Arc,
};

use serde_json::json;

use super::{DesiredObject, merge_objects, secrets::SecretResolver};
use crate::{
    config::{
        ClientEntry, ConfigTree, DiagnosticOwner, Diagnostics, Located, NameIndex, PluginEntry,
        ProviderEntry, SourceLocation,
    },
    crypto::{CryptoError, Vault},
    model::{
        Credential, CredentialRole, Declaration, DeclaredObject, Origin, PluginCapabilities, Provider, Scope,
        SigningAlgorithm,
    },
    policy::Violation,
};

/// Every object in a tree, including those of teams with errors. Cloning is cheap.
#[derive(Clone, Default)]
pub struct FileObjects {
    /// Sorted by kind and name. Includes each built-in object that no file declares. Two objects have the same name
    /// only if the tree has an error that says so.
    pub objects: Arc<[Arc<DesiredObject>]>,
    pub plugins: PluginCapabilities,
}

#[derive(Clone, Copy)]
enum SecretLookup {
    Read,
    Skip,
}

impl FileObjects {
    /// Looks up the secrets of the tree's objects. Errors are added to `tree.diagnostics`, and the secrets' files to
    /// `tree.inputs`.
    ///
    /// `previous` may be the result for the same loader's last tree. Its unchanged clients are then not resolved again.
    pub fn resolve(tree: &mut ConfigTree, vault: &Vault, previous: &Self) -> Result<Self, CryptoError> {
        Self::build(tree, vault, SecretLookup::Read, previous)
    }

    /// Builds the objects without reading any secret, to compare two trees where the secrets are unavailable.
    pub fn without_secret_lookup(tree: &mut ConfigTree, vault: &Vault) -> Result<Self, CryptoError> {
        Self::build(tree, vault, SecretLookup::Skip, &Self::default())
    }

    fn build(
        tree: &mut ConfigTree,
        vault: &Vault,
        lookup: SecretLookup,
        previous: &Self,
    ) -> Result<Self, CryptoError> {
        let inputs = match lookup {
            SecretLookup::Read => Some(&mut tree.inputs),
            SecretLookup::Skip => None,
        };
        let mut resolver = SecretResolver { vault, inputs, diagnostics: &mut tree.diagnostics };
        let mut collector = ObjectCollector::new(&previous.objects);

        let mut api_key_owners = NameIndex::with_capacity(0);
        for entry in &tree.clients {
            let object = collector.reuse_or_add(entry, || resolve_client(entry, &mut resolver))?;
            if entry.api_key().is_none() {
                continue;
            }
            for key in object.credentials_for(CredentialRole::ApiKey) {
                if let Some(other) = api_key_owners.insert(key.fingerprint, entry) {
                    report_shared_api_key(entry, other, resolver.diagnostics);
                }
            }
        }
        for entry in &tree.whitelists {
            let declaration = || Declaration::Whitelist(Arc::new(entry.value.clone()));
            collector
                .reuse_or_add(entry, || Ok((from_file(declaration(), Vec::new(), &entry.location), true)))?;
        }

        let mut others = Vec::new();
        for Located { value, location } in &tree.users {
            let credentials =
                resolver.resolve("password", once((&value.password, location.clone())), None)?;
            others.push(from_file(Declaration::User(Arc::new(value.user.clone())), credentials, location));
        }
        for entry in &tree.providers {
            others.push(resolve_provider(entry, &mut resolver)?);
        }
        others.extend(objects_of_secretless_section(&tree.apis, Declaration::Api));
        others.extend(objects_of_secretless_section(&tree.rules, Declaration::Rule));
        others.extend(objects_of_secretless_section(&tree.scopes, Declaration::Scope));
        others.extend(objects_of_secretless_section(&tree.blacklists, Declaration::Blacklist));
        add_built_in_objects(&mut others);

        let plugins = PluginEntry::capabilities(tree.plugins.iter().map(|plugin| &plugin.value));
        Ok(Self { objects: collector.into_sorted(others), plugins })
    }

    /// The signing algorithms that individual clients ask for.
    pub fn client_signing_algorithms(&self) -> BTreeSet<SigningAlgorithm> {
        let chosen = self.objects.iter().filter_map(|declared| match &declared.declaration {
            Declaration::Client(client) => Some(client.declared_signing_algorithms()),
            _ => None,
        });
        chosen.flatten().collect()
    }

    /// A digest of what the files declare, without the teams that have errors in `diagnostics`. It tells a process
    /// whether its files have changed. The revision cannot, because it also covers the stored objects of those teams.
    pub fn digest(&self, diagnostics: &Diagnostics) -> u64 {
        let mut broken_teams = HashSet::new();
        for error in diagnostics.errors() {
            if let DiagnosticOwner::Team(team) = &error.owner {
                broken_teams.insert(team.as_path());
            }
        }

        let mut hasher = DefaultHasher::new();
        json!(self.plugins).hash(&mut hasher);
        for object in self.objects.iter() {
            if broken_teams.is_empty()
                || object.team_in_files().is_none_or(|team| !broken_teams.contains(team))
            {
                object.digest.hash(&mut hasher);
            }
        }
        hasher.finish()
    }
}

/// Gathers the objects of a tree, and takes those whose entries are unchanged from the previous tree's.
struct ObjectCollector<'p> {
    previous: &'p [Arc<DesiredObject>],
    /// The index in `previous` of each reusable object, by the address of its entry.
    index_by_entry: HashMap<usize, usize>,
    is_reused: Vec<bool>,
    added: Vec<Arc<DesiredObject>>,
}

impl<'p> ObjectCollector<'p> {
    fn new(previous: &'p [Arc<DesiredObject>]) -> Self {
        let mut index_by_entry = HashMap::with_capacity(previous.len());
        for (index, object) in previous.iter().enumerate() {
            if let Some(entry) = &object.reusable_entry {
                index_by_entry.insert(Arc::as_ptr(entry).addr(), index);
            }
        }
        Self { previous, index_by_entry, is_reused: vec![false; previous.len()], added: Vec::new() }
    }

    /// Returns the object of `entry`. `resolve` makes a new one, and says whether it may be reused.
    fn reuse_or_add<T: Any + Send + Sync>(
        &mut self,
        entry: &Arc<T>,
        resolve: impl FnOnce() -> Result<(DesiredObject, bool), CryptoError>,
    ) -> Result<&DesiredObject, CryptoError> {
        if let Some(&index) = self.index_by_entry.get(&Arc::as_ptr(entry).addr()) {
            self.is_reused[index] = true;
            return Ok(&self.previous[index]);
        }
        let (mut object, is_reusable) = resolve()?;
        if is_reusable {
            object.reusable_entry = Some(entry.clone());
        }
        Ok(self.added.push_mut(Arc::new(object)))
    }

    fn into_sorted(self, others: Vec<DesiredObject>) -> Arc<[Arc<DesiredObject>]> {
        let reused = self.previous.iter().zip(self.is_reused).filter(|(_, is_reused)| *is_reused);
        let mut added = self.added;
        added.extend(others.into_iter().map(Arc::new));
        merge_objects(reused.map(|(object, _)| object.clone()).collect(), added).into()
    }
}

fn from_file(
    declaration: Declaration,
    credentials: Vec<Credential>,
    location: &SourceLocation,
) -> DesiredObject {
    DesiredObject::new(DeclaredObject::new(declaration, credentials, location.origin()), Some(location))
}

/// Resolves a client's secrets and API key. Also returns whether that gave no diagnostic.
fn resolve_client(
    entry: &Located<ClientEntry>,
    resolver: &mut SecretResolver<'_>,
) -> Result<(DesiredObject, bool), CryptoError> {
    let earlier_diagnostics = resolver.diagnostics.len();
    let client = &entry.value.client;
    let mut credentials = resolver.resolve("secret", entry.secrets(), Some(client))?;
    let api_key = entry.api_key().map(|key| (key, entry.location.clone()));
    for key in resolver.resolve("api_key", api_key.into_iter(), None)? {
        credentials.push(Credential { role: CredentialRole::ApiKey, ..key });
    }
    let mut object = from_file(Declaration::Client(client.clone()), credentials, &entry.location);
    object.declared.notes.has_passed_team_limits = entry.location.team_name().is_some();
    Ok((object, resolver.diagnostics.len() == earlier_diagnostics))
}

fn report_shared_api_key(
    entry: &Located<ClientEntry>,
    other: &Located<ClientEntry>,
    found: &mut Diagnostics,
) {
    let message = format!("client {:?} has the same API key", other.value.client.client_id);
    let violation = Violation::error("api_key", message, "give each client its own API key");
    found.push(entry.location.conflict_diagnostic(violation, &other.location));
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
    Ok(from_file(Declaration::Provider(Arc::new(provider)), credentials, location))
}

/// Converts the entries of a section whose objects have no secrets.
fn objects_of_secretless_section<T: Clone>(
    entries: &[Located<T>],
    declare: fn(Arc<T>) -> Declaration,
) -> impl Iterator<Item = DesiredObject> {
    entries
        .iter()
        .map(move |entry| from_file(declare(Arc::new(entry.value.clone())), Vec::new(), &entry.location))
}

/// Adds the built-in scopes and the local identity provider, unless a file declares them.
fn add_built_in_objects(objects: &mut Vec<DesiredObject>) {
    let scopes = Scope::built_in().map(|scope| Declaration::Scope(Arc::new(scope)));
    for declaration in scopes.chain([Declaration::Provider(Arc::new(Provider::local()))]) {
        if objects.iter().all(|object| object.declaration.key() != declaration.key()) {
            let declared = DeclaredObject::new(declaration, Vec::new(), Origin::BuiltIn);
            objects.push(DesiredObject::new(declared, None));
        }
    }
}
