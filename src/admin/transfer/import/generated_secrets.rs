//! Imports the secrets, API keys and passwords that files declare with `{generate: true}`. A new database has
//! generated its own values, which nobody knows yet, while clients and users still have the exported ones.

use std::collections::{BTreeMap, HashSet};

use super::{ALREADY_EXISTS, Importer};
use crate::{
    admin::{
        AdminError, AdminResult,
        clients::{client_of, disclosure::SECRET_SHOWN},
        transfer::document::GeneratedSecret,
    },
    crypto::{Purpose, Sha256},
    model::{Credential, CredentialKind, Declaration, ObjectKind, Record, RecordId},
    registry::Registry,
    store::RegistryWrite,
};

const SECTION: &str = "generated_secrets";
const SECRET_IMPORTED: &str = "secret.import";
/// After one of these audit events, somebody may know the secret of the client or user that the event is about.
/// `client.create` covers an adopted client, whose secret the API returned.
const REVEALING_ACTIONS: [&str; 3] = [SECRET_SHOWN, SECRET_IMPORTED, "client.create"];

/// An exported secret, in the best form that this database can read.
enum ImportedSecret {
    Value(String),
    Digest(Sha256),
}

/// Signs that a secret generated in this database is already known or in use.
struct SecretUseEvidence {
    /// The targets of the `REVEALING_ACTIONS`.
    revealed: HashSet<String>,
    /// The clients that have been used.
    used: HashSet<RecordId>,
    /// Records up to this id date from a version that did not audit showing a secret.
    last_unaudited: Option<RecordId>,
}

impl Importer<'_> {
    pub(super) async fn import_generated_secrets(&mut self) -> AdminResult<()> {
        let mut secrets = self.spool.take::<GeneratedSecret>(SECTION)?.peekable();
        if secrets.peek().is_none() {
            return Ok(());
        }
        let evidence = SecretUseEvidence {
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
                owner.and_then(|owner| matching_credential(&owner, &secret).map(|index| (owner, index)))
            else {
                self.report.skip(SECTION, name, "no file here generates it, or not in that version");
                continue;
            };
            let credential = &owner.declared.credentials[index];
            let imported = self.read_secret(&secret)?;
            let replacement = match &imported {
                ImportedSecret::Value(value) => {
                    self.engine.services.vault.seal_credential(credential.role, value)?
                }
                ImportedSecret::Digest(digest) => {
                    self.engine.services.vault.seal_credential_digest(credential.role, *digest)?
                }
            };

            if replacement.fingerprint == credential.fingerprint {
                self.report.skip(SECTION, name, ALREADY_EXISTS);
                continue;
            }
            if let Some(reason) = self.reason_to_keep(&owner, &imported, &evidence).await? {
                self.report.skip(SECTION, name, reason);
                continue;
            }
            if matches!(imported, ImportedSecret::Digest(_)) {
                let reason = "it works, but came as a digest, so `grantry secret show` cannot print it";
                self.report.alter(SECTION, name, reason);
            }
            let declared = changed.entry(owner.id.0).or_insert_with(|| owner.declared.clone());
            declared.credentials[index] = Credential {
                fingerprint: replacement.fingerprint,
                sealed: replacement.sealed,
                ..credential.clone()
            };
            self.report.count_imported(SECTION, 1);
        }

        let mut writes = Vec::new();
        for (id, declared) in changed {
            let (kind, name) = declared.declaration.key();
            let mut event = self.by.event(SECRET_IMPORTED, name, self.now).detail(kind.to_string());
            if let Declaration::User(user) = &declared.declaration {
                event = event.about_user(name, &user.username);
            }
            self.events.push(event);
            writes.push(RegistryWrite::Update { id: RecordId(id), declared });
        }
        self.store.apply_writes(writes).await?;
        self.registry = Registry::from_changes(self.store.declarations().await?);
        Ok(())
    }

    fn read_secret(&self, secret: &GeneratedSecret) -> AdminResult<ImportedSecret> {
        let damaged = || AdminError::Invalid(format!("the generated secret of {:?} is damaged", secret.name));
        if let Some(value) = &secret.value {
            return if value.is_empty() { Err(damaged()) } else { Ok(ImportedSecret::Value(value.clone())) };
        }
        if let (Some(sealed), Some(vault)) = (&secret.sealed, &self.source_vault) {
            return match vault
                .open_unless_digest_only(Purpose::ExportedSecret, sealed)
                .map_err(|_| damaged())?
            {
                Some(value) => Ok(ImportedSecret::Value(value)),
                None => {
                    let digest =
                        vault.sha256_of_sealed(Purpose::ExportedSecret, sealed).map_err(|_| damaged())?;
                    Ok(ImportedSecret::Digest(digest))
                }
            };
        }
        secret.sha256.map(ImportedSecret::Digest).ok_or_else(damaged)
    }

    /// Why `owner` must keep the secret that this database generated, or `None` if the import may replace it.
    async fn reason_to_keep(
        &self,
        owner: &Record,
        imported: &ImportedSecret,
        evidence: &SecretUseEvidence,
    ) -> AdminResult<Option<&'static str>> {
        let (kind, name) = owner.declared.declaration.key();
        // The caller has found that the two secrets differ. In this database's own export, the exported one is the
        // older.
        if self.is_own_export() || self.store.was_deleted_since(kind, name, self.exported_at).await? {
            return Ok(Some("it was replaced here since"));
        }
        // If the owner is older than the audit trail, an event that showed its secret may have been deleted.
        let predates_audit_trail = owner.created_at < self.now - self.engine.settings().audit.retention;
        let has_signed_in = kind == ObjectKind::User && self.store.has_signed_in(name).await?;
        if predates_audit_trail
            || evidence.last_unaudited.is_some_and(|last| owner.id.0 <= last.0)
            || has_signed_in
            || evidence.revealed.contains(name)
            || evidence.used.contains(&owner.id)
        {
            return Ok(Some(
                "the one that was generated here may be in use, so it stays and the document's does not work",
            ));
        }
        let Some(client) = client_of(owner).filter(|client| client.signs_with_secret()) else {
            return Ok(None);
        };
        Ok(match imported {
            ImportedSecret::Digest(_) => {
                Some("its client signs with it, and a digest is not enough for that; use `grantry export`")
            }
            ImportedSecret::Value(value) => client
                .short_signing_secret_error(value)
                .map(|_| "it is too short for its client to sign with"),
        })
    }
}

/// Returns the index of the owner's current generated credential with the same role and version as `secret`.
fn matching_credential(owner: &Record, secret: &GeneratedSecret) -> Option<usize> {
    owner.declared.credentials.iter().position(|credential| {
        credential.kind == CredentialKind::Generated
            && credential.replaced_at.is_none()
            && credential.role == secret.role
            && credential.version == secret.version
    })
}
