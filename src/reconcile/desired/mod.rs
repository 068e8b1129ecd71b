//! What the files ask for, with every secret resolved.

pub(super) mod secret_masks;
mod secrets;
pub(super) mod server_secrets;
pub(super) mod written_settings;

use std::{
    collections::{BTreeSet, HashMap},
    ops::Deref,
    sync::Arc,
};

use serde_json::json;

use crate::{
    config::{ConfigTree, Located, PluginEntry, SourceLocation},
    crypto::{CryptoError, Purpose, Vault},
    model::{
        Credential, CredentialRole, Declaration, DeclaredObject, Epoch, Origin, PluginCapabilities, Provider,
        Record, RecordId, Revision, Scope, SigningAlgorithm, Timestamp,
    },
    policy::Violation,
    store::RegistryChanges,
};
use secrets::SecretResolver;

pub struct DesiredState {
    /// Sorted by kind and name. It holds what is built in, unless a file declares it.
    pub objects: Vec<DesiredObject>,
    pub revision: Revision,
}

pub struct DesiredObject {
    pub declared: DeclaredObject,
    /// `None` for what is built in.
    pub place: Option<SourceLocation>,
}

impl DesiredObject {
    /// A team must not get at the tokens of a client that somebody else removed.
    pub fn may_revive(&self, retired: &Record) -> bool {
        let Origin::File { path, .. } = &retired.declared.origin else { return false };
        self.place.as_ref().is_none_or(|place| place.has_authority_over(path))
    }
}

impl Deref for DesiredObject {
    type Target = DeclaredObject;

    fn deref(&self) -> &DeclaredObject {
        &self.declared
    }
}

impl DesiredState {
    /// Adds to the tree's diagnostics, and to its inputs.
    pub fn resolve(tree: &mut ConfigTree, vault: &Vault) -> Result<Self, CryptoError> {
        Self::read(tree, vault, true)
    }

    /// For comparing two trees where their secrets are not to be had.
    pub fn without_secret_lookup(tree: &mut ConfigTree, vault: &Vault) -> Result<Self, CryptoError> {
        Self::read(tree, vault, false)
    }

    /// What a database would hold with nothing but this applied.
    pub fn into_stored(self, now: Timestamp) -> RegistryChanges {
        let records = self
            .objects
            .into_iter()
            .zip(1..)
            .map(|(wanted, id)| Record::new(RecordId(id), wanted.declared, Epoch(id), now));
        RegistryChanges {
            records: records.collect(),
            revision: Some(self.revision),
            ..RegistryChanges::default()
        }
    }

    fn read(tree: &mut ConfigTree, vault: &Vault, looks_up: bool) -> Result<Self, CryptoError> {
        let inputs = looks_up.then_some(&mut tree.inputs);
        let mut secrets = SecretResolver { vault, inputs, diagnostics: &mut tree.diagnostics };
        let mut declared = Vec::new();
        let mut add = |declaration, credentials, place: &SourceLocation| {
            let own = DeclaredObject::new(declaration, credentials, place.origin());
            declared.push(DesiredObject { declared: own, place: Some(place.clone()) });
        };
        let mut key_holders = HashMap::new();
        for entry in &tree.clients {
            let mut credentials = secrets.resolve("secret", entry.secrets(), Some(&entry.value.client))?;
            for key in secrets.resolve(
                "api_key",
                entry.api_key().map(|key| (key, entry.location.clone())).into_iter(),
                None,
            )? {
                if let Some(other) = key_holders.insert(key.fingerprint, &entry.value.client.client_id) {
                    let finding = Violation::error(
                        "api_key",
                        format!("client {other:?} has the same API key"),
                        "give each its own",
                    );
                    secrets.diagnostics.push(entry.location.diagnostic(finding));
                }
                credentials.push(Credential { role: CredentialRole::ApiKey, ..key });
            }
            add(Declaration::Client(Arc::new(entry.value.client.clone())), credentials, &entry.location);
        }
        for Located { value, location: place } in &tree.users {
            let credentials =
                secrets.resolve("password", [(&value.password, place.clone())].into_iter(), None)?;
            add(Declaration::User(Arc::new(value.user.clone())), credentials, place);
        }
        for Located { value, location: place } in &tree.providers {
            let credentials = value
                .secret
                .iter()
                .map(|secret| secrets.resolve_sealed(secret, place))
                .collect::<Result<Vec<_>, _>>()?;
            let mut provider = value.provider.clone();
            match value.read_ca_file(place, secrets.inputs.as_deref_mut()) {
                Ok(roots) => provider.trusted_roots = roots,
                Err(finding) if looks_up => secrets.diagnostics.push(place.diagnostic(finding)),
                // Like a secret, it may be only where the servers are.
                Err(_) => {}
            }
            let credentials = credentials.into_iter().flatten().collect();
            add(Declaration::Provider(Arc::new(provider)), credentials, place);
        }
        for entry in &tree.apis {
            add(Declaration::Api(Arc::new(entry.value.clone())), Vec::new(), &entry.location);
        }
        for entry in &tree.rules {
            add(Declaration::Rule(Arc::new(entry.value.clone())), Vec::new(), &entry.location);
        }
        for entry in &tree.scopes {
            add(Declaration::Scope(Arc::new(entry.value.clone())), Vec::new(), &entry.location);
        }
        for entry in &tree.whitelists {
            add(Declaration::Whitelist(Arc::new(entry.value.clone())), Vec::new(), &entry.location);
        }
        for entry in &tree.blacklists {
            add(Declaration::Blacklist(Arc::new(entry.value.clone())), Vec::new(), &entry.location);
        }
        let scopes = Scope::built_in().map(|scope| Declaration::Scope(Arc::new(scope)));
        for declaration in scopes.chain([Declaration::Provider(Arc::new(Provider::local()))]) {
            if declared.iter().all(|own| own.declaration.key() != declaration.key()) {
                declared.push(DesiredObject {
                    declared: DeclaredObject::new(declaration, Vec::new(), Origin::BuiltIn),
                    place: None,
                });
            }
        }
        declared.sort_by(|left, right| left.declaration.key().cmp(&right.declaration.key()));
        let duties = PluginEntry::capabilities(tree.plugins.iter().map(|plugin| &plugin.value));
        let revision = compute_revision(&declared, duties, vault);
        Ok(Self { objects: declared, revision })
    }

    /// Those that clients choose for themselves.
    pub fn algorithms(&self) -> BTreeSet<SigningAlgorithm> {
        let chosen = self.objects.iter().filter_map(|declared| match &declared.declaration {
            Declaration::Client(client) => Some(client.signing_algorithms()),
            _ => None,
        });
        chosen.flatten().collect()
    }
}

/// Keyed, since it covers secrets and anybody can read it at `/readyz`.
fn compute_revision(declared: &[DesiredObject], plugins: PluginCapabilities, vault: &Vault) -> Revision {
    let mut lines = json!(plugins).to_string();
    for one in declared.iter().filter(|one| one.origin != Origin::BuiltIn) {
        let mut line = json!([
            one.declaration.key().0,
            one.declaration,
            one.credential_set(CredentialRole::Secret),
            one.credential_set(CredentialRole::ApiKey)
        ]);
        line.sort_all_objects();
        lines.push_str(&line.to_string());
    }
    Revision { hash: hex::encode(&vault.digest(Purpose::Revision, lines.as_bytes()).0[..16]), plugins }
}
