//! Importing the secrets, API keys and passwords that files declare with `{generate: true}`. A new database has
//! generated its own, which nobody has yet, while applications and users hold those of the document.

use std::collections::{BTreeMap, HashSet};

use super::{ALREADY_EXISTS, Importer};
use crate::{
    admin::{
        AdminError, Result,
        clients::{client_of, disclosure::SECRET_SHOWN},
        transfer::document::GeneratedSecret,
    },
    crypto::{Purpose, Sha256},
    model::{Credential, CredentialKind, ObjectKind, Record, RecordId},
    registry::Registry,
    store::RegistryWrite,
};

const SECTION: &str = "generated_secrets";
const SECRET_IMPORTED: &str = "secret.import";
/// After one of these events, somebody may hold a secret of its target. An adopted client was created by an API.
const REVEALING_ACTIONS: [&str; 3] = [SECRET_SHOWN, SECRET_IMPORTED, "client.create"];

/// What the document says of a secret, as far as this database can read it.
enum ImportedSecret {
    Value(String),
    Digest(Sha256),
}

/// The traces that a secret leaves when somebody gets it or uses it.
struct SecretUseEvidence {
    revealed: HashSet<String>,
    used: HashSet<RecordId>,
    /// Up to this one, objects are from a version in which showing a secret left no event.
    last_unaudited: Option<RecordId>,
}

impl Importer<'_> {
    pub(in crate::admin) async fn import_generated_secrets(&mut self) -> Result<()> {
        let mut secrets = self.spool.take::<GeneratedSecret>(SECTION)?.peekable();
        if secrets.peek().is_none() {
            return Ok(());
        }
        let traces = SecretUseEvidence {
            revealed: self.store.audited_targets(&REVEALING_ACTIONS).await?,
            used: self.store.used_clients().await?,
            last_unaudited: self.store.last_unaudited_object().await?,
        };
        let mut changed = BTreeMap::new();
        for secret in secrets {
            let secret = secret?;
            let name = &secret.name;
            let owner = self.registry.records.named(secret.kind, name).cloned();
            let Some((owner, index)) =
                owner.and_then(|owner| matching_credential(&owner, &secret).map(|at| (owner, at)))
            else {
                self.report.skip(SECTION, name, "no file here generates it, or not in that version");
                continue;
            };
            let (own, offered) = (&owner.declared.credentials[index], self.read_secret(&secret)?);
            let theirs = match &offered {
                ImportedSecret::Value(value) => {
                    self.engine.services.vault.seal_credential(own.role, value)?
                }
                ImportedSecret::Digest(digest) => {
                    self.engine.services.vault.seal_credential_digest(own.role, *digest)?
                }
            };
            if theirs.fingerprint == own.fingerprint {
                self.report.skip(SECTION, name, ALREADY_EXISTS);
                continue;
            }
            if let Some(reason) = self.reason_to_keep(&owner, &offered, &traces).await? {
                self.report.skip(SECTION, name, reason);
                continue;
            }
            if matches!(offered, ImportedSecret::Digest(_)) {
                let reason = "it works, but came as a digest, so `grantry secret show` cannot print it";
                self.report.alter(SECTION, name, reason);
            }
            let declared = changed.entry(owner.id.0).or_insert_with(|| owner.declared.clone());
            declared.credentials[index] =
                Credential { fingerprint: theirs.fingerprint, sealed: theirs.sealed, ..own.clone() };
            self.report.count_imported(SECTION, 1);
        }
        let mut writes = Vec::new();
        for (id, declared) in changed {
            let (kind, name) = declared.declaration.key();
            self.events.push(self.by.event(SECRET_IMPORTED, name, self.now).detail(kind.to_string()));
            writes.push(RegistryWrite::Update { id: RecordId(id), declared });
        }
        self.store.apply_writes(writes).await?;
        self.registry = Registry::from_changes(self.store.declarations().await?);
        Ok(())
    }

    fn read_secret(&self, secret: &GeneratedSecret) -> Result<ImportedSecret> {
        let damaged = || AdminError::Invalid(format!("the generated secret of {:?} is damaged", secret.name));
        if let Some(value) = &secret.value {
            return if value.is_empty() { Err(damaged()) } else { Ok(ImportedSecret::Value(value.clone())) };
        }
        if let (Some(sealed), Some(vault)) = (&secret.sealed, &self.source_vault) {
            return match vault.open_value(Purpose::ExportedSecret, sealed).map_err(|_| damaged())? {
                Some(value) => Ok(ImportedSecret::Value(value)),
                None => {
                    let digest = vault.open_digest(Purpose::ExportedSecret, sealed).map_err(|_| damaged())?;
                    Ok(ImportedSecret::Digest(digest))
                }
            };
        }
        secret.sha256.map(ImportedSecret::Digest).ok_or_else(damaged)
    }

    /// Why the owner keeps the secret that this database generated, if it does.
    async fn reason_to_keep(
        &self,
        owner: &Record,
        offered: &ImportedSecret,
        traces: &SecretUseEvidence,
    ) -> Result<Option<&'static str>> {
        let (kind, name) = owner.declared.declaration.key();
        if self.is_own_export() || self.store.was_deleted_since(kind, name, self.exported_at).await? {
            return Ok(Some("it was replaced here since"));
        }
        let is_older_than_trail = owner.created_at < self.now - self.engine.settings().audit.retention;
        let has_signed_in = kind == ObjectKind::User && self.store.has_signed_in(name).await?;
        if is_older_than_trail
            || traces.last_unaudited.is_some_and(|last| owner.id.0 <= last.0)
            || has_signed_in
            || traces.revealed.contains(name)
            || traces.used.contains(&owner.id)
        {
            return Ok(Some(
                "the one that was generated here may be in use, so it stays and the document's does not work",
            ));
        }
        let Some(client) = client_of(owner).filter(|client| client.signs_with_secret()) else {
            return Ok(None);
        };
        Ok(match offered {
            ImportedSecret::Digest(_) => {
                Some("its client signs with it, and a digest is not enough for that; use `grantry export`")
            }
            ImportedSecret::Value(value) => {
                client.check_signing_secret(value).map(|_| "it is too short for its client to sign with")
            }
        })
    }
}

/// The place among the owner's credentials of the one that its file generates in the same role and version.
fn matching_credential(owner: &Record, secret: &GeneratedSecret) -> Option<usize> {
    owner.declared.credentials.iter().position(|own| {
        own.kind == CredentialKind::Generated
            && own.replaced_at.is_none()
            && own.role == secret.role
            && own.version == secret.version
    })
}
