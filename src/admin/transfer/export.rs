//! Writes an export. It contains only digests of tokens, so a reader of the export cannot use them.

use std::{collections::HashMap, io::Write};

use serde::Serialize;
use serde_json::json;

use super::{
    document as doc,
    document::{ExportHeader, FORMAT, OBJECT_SECTIONS},
};
use crate::{
    admin::AdminResult,
    crypto::Purpose,
    identity::password_has_changed,
    model::{Credential, CredentialKind, CredentialRole, Epoch, Issuer, ObjectKind, Record, UserBinding},
    oauth::Services,
    registry::Registry,
    store::{ExportSnapshot, GrantId, RecordBinding},
    telemetry::Actor,
};

/// Which secrets can be read from an export without the master key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadableSecrets {
    NoSecrets,
    /// The secrets of clients that no file owns. The export endpoint uses this, because no API shows the secret of a
    /// client in a file.
    SecretsOfApiClients,
    /// Also the secrets that files generate. `grantry export` uses this, because its user can also run
    /// `grantry secret show`.
    AllSecrets,
}

impl ReadableSecrets {
    fn description(self) -> &'static str {
        match self {
            Self::NoSecrets => "with sealed secrets",
            Self::SecretsOfApiClients => "with the secrets of the APIs' clients",
            Self::AllSecrets => "with the secrets of the APIs' clients, and generated secrets",
        }
    }
}

/// Writes a consistent snapshot of the database to `output`, after recording an audit event.
pub async fn export(
    services: &Services,
    issuer: &Issuer,
    by: &Actor,
    readable: ReadableSecrets,
    output: &mut (impl Write + Send),
) -> AdminResult<()> {
    let now = services.clock.now();
    services
        .store
        .record_audit_event(by.event("data.export", FORMAT, now).detail(readable.description()))
        .await?;

    let reveal = readable != ReadableSecrets::NoSecrets;
    let snapshot = services.store.begin_export(now).await?;
    let mut changes = snapshot.declarations().await?;
    let keys = std::mem::take(&mut changes.signing_keys);
    let registry = Registry::from_changes(changes);
    let header = ExportHeader {
        instance: services.vault.instance_id(),
        data_key: snapshot.wrapped_data_key().await?,
        pairwise_key: match snapshot.pairwise_key().await? {
            Some(sealed) if reveal => Some(services.vault.open_text(Purpose::PairwiseKey, &sealed)?),
            key => key,
        },
        sealed: !reveal,
    };
    let at = json!(now.format("%Y-%m-%dT%H:%M:%S+0000"));
    let header = json!(header).to_string();
    write!(
        output,
        "{{\"exported-at\": {at}, \"exported-from\": {}, \"exported-by\": {},",
        json!(issuer),
        json!(by.by)
    )?;
    // The header's object stays open, because the sections follow inside it.
    write!(output, "\n\"{FORMAT}\": {}", header.trim_end_matches('}'))?;

    let mut export = Exporter {
        services,
        snapshot,
        registry: &registry,
        readable,
        output,
        is_first: None,
        accounts: HashMap::new(),
    };
    export.section("signing_keys")?;
    for key in keys {
        export.item(&doc::ExportedKey {
            algorithm: key.algorithm,
            sealed: key.sealed,
            public: key.public,
            created_at: key.created_at,
            revoked_at: key.schedule.revoked_at,
        })?;
    }
    for (kind, section) in OBJECT_SECTIONS {
        export.section(section)?;
        for record in registry.records.all(kind).filter(|record| is_not_orphaned_whitelist(&registry, record))
        {
            export.item(&export.object(record)?)?;
        }
    }
    export.generated_secrets()?;
    export.section("disabled_users")?;
    for user in registry.users().filter(|user| user.disabled) {
        export.item(&doc::DisabledUser { sub: user.sub().to_owned() })?;
    }
    export.accounts().await?;
    export.approvals().await?;
    let grant_ids = export.grants().await?;
    export.tokens(&grant_ids).await?;
    export.revocations().await?;
    Ok(export.output.write_all(b"\n]}}\n")?)
}

/// Returns `false` for a whitelist entry whose client is gone. An import would attach it to the next client
/// with that id.
fn is_not_orphaned_whitelist(registry: &Registry, record: &Record) -> bool {
    // Only a whitelist entry that an API or an import made is bound to a client's record.
    let Some(bound_record_id) = record.declared.notes.client_record_id else { return true };
    let (_, client_id) = record.declared.declaration.key();
    registry.client(client_id).is_some_and(|client| client.binding.id.0 == bound_record_id)
}

/// Streams the sections of an export.
struct Exporter<'a, W> {
    services: &'a Services,
    snapshot: ExportSnapshot,
    registry: &'a Registry,
    readable: ReadableSecrets,
    output: &'a mut W,
    /// Whether the next item is the first of its section. `None` before the first section.
    is_first: Option<bool>,
    /// The epoch of each exported account that is enabled, by `sub`.
    accounts: HashMap<String, Epoch>,
}

impl<W: Write + Send> Exporter<'_, W> {
    /// Closes the previous section and opens the next.
    fn section(&mut self, name: &str) -> AdminResult<()> {
        let close = if self.is_first.replace(true).is_some() { "\n]" } else { "" };
        Ok(write!(self.output, "{close},\n\"{name}\": [")?)
    }

    fn item(&mut self, item: &impl Serialize) -> AdminResult<()> {
        self.output.write_all(if self.is_first.replace(false) == Some(true) { b"\n" } else { b",\n" })?;
        Ok(serde_json::to_writer(&mut *self.output, item).map_err(std::io::Error::from)?)
    }

    fn object(&self, record: &Record) -> AdminResult<doc::ExportedObject> {
        let declared = &record.declared;
        let vault = &self.services.vault;
        let credentials = if declared.origin.is_file() { &[][..] } else { &declared.credentials };
        let mut secret = None;
        let mut other_secrets = Vec::new();
        let mut registration_token_sha256 = None;
        for &Credential { role, version, expires, ref sealed, .. } in credentials {
            let Some(sealed) = sealed else { continue };
            if role == CredentialRole::Registration {
                registration_token_sha256 = Some(vault.sha256_of_sealed(Purpose::Credential, sealed)?);
                continue;
            }
            let value = match self.readable {
                ReadableSecrets::NoSecrets => Some(sealed.clone()),
                _ => vault.open_unless_digest_only(Purpose::Credential, sealed)?,
            };
            if role == CredentialRole::Secret && version.is_none() && expires.is_none() {
                secret = value;
            } else {
                other_secrets.extend(value.map(|value| doc::ExportedSecret {
                    role,
                    version,
                    expires,
                    value,
                }));
            }
        }
        let spec = json!(self.registry.without_withheld_scopes(&declared.declaration));
        Ok(doc::ExportedObject {
            disabled: record.disabled,
            unused_until: record.unused_until,
            creator: declared.notes.creator.clone(),
            from_document: declared.notes.from_document,
            epoch: Some(format!("{:016x}", record.epoch.0)),
            secret,
            other_secrets,
            registration_token_sha256,
            ..doc::ExportedObject::new(declared.origin.clone(), spec, record.created_at)
        })
    }

    /// Writes the generated secrets that the files currently declare. Replaced and withdrawn secrets are not
    /// exported.
    fn generated_secrets(&mut self) -> AdminResult<()> {
        self.section("generated_secrets")?;
        let records = &self.registry.records;
        for record in ObjectKind::TOKEN_OWNERS.into_iter().flat_map(|kind| records.all(kind)) {
            for credential in &record.declared.credentials {
                if let Some(secret) = self.generated_secret(record, credential)? {
                    self.item(&secret)?;
                }
            }
        }
        Ok(())
    }

    fn generated_secret(
        &self,
        owner: &Record,
        credential: &Credential,
    ) -> AdminResult<Option<doc::GeneratedSecret>> {
        let Credential { kind: CredentialKind::Generated, replaced_at: None, sealed: Some(stored), .. } =
            credential
        else {
            return Ok(None);
        };
        let vault = &self.services.vault;
        let value = vault.open_unless_digest_only(Purpose::Credential, stored)?;
        let digest = vault.sha256_of_sealed(Purpose::Credential, stored)?;
        // The secret is sealed again for another purpose. The stored form could be imported as the secret of
        // an API's client, and the API would then show it.
        let sealed = match &value {
            Some(value) => vault.seal(Purpose::ExportedSecret, value.as_bytes())?,
            None => vault.seal_digest(digest)?,
        };
        let (value, sha256) = match self.readable {
            ReadableSecrets::NoSecrets => (None, None),
            ReadableSecrets::SecretsOfApiClients => (None, Some(digest)),
            ReadableSecrets::AllSecrets => (value, Some(digest)),
        };
        let (kind, name) = owner.declared.declaration.key();
        Ok(Some(doc::GeneratedSecret {
            kind,
            name: name.to_owned(),
            role: credential.role,
            version: credential.version,
            value,
            sealed: Some(sealed),
            sha256,
        }))
    }

    /// Returns the id of the bound client, or `None` if it was removed, replaced or disabled.
    fn client_id_if_valid(&self, binding: RecordBinding) -> Option<String> {
        let client = self
            .registry
            .client_by_record_id(binding.id)
            .filter(|client| client.binding == binding && !client.record.disabled);
        client.map(|client| client.client_id.clone())
    }

    /// Returns the client's id and the user's `sub`, or `None` if either binding is invalid.
    fn client_and_user(&self, client: RecordBinding, user: &UserBinding) -> Option<(String, String)> {
        let local = self
            .registry
            .local_user_by_sub(&user.sub)
            .filter(|user| !user.is_disabled())
            .map(|user| user.binding.epoch);
        let epoch = local.or_else(|| self.accounts.get(&user.sub).copied())?;
        if epoch != user.epoch {
            return None;
        }
        Some((self.client_id_if_valid(client)?, user.sub.clone()))
    }

    async fn accounts(&mut self) -> AdminResult<()> {
        self.section("accounts")?;
        let mut after = String::new();
        while let page @ [_, ..] = &self.snapshot.accounts(&after).await?[..] {
            for (sub, account) in page {
                after.clone_from(sub);
                if !account.disabled {
                    self.accounts.insert(sub.clone(), account.epoch);
                }
                self.item(&doc::ExportedAccount {
                    sub: sub.clone(),
                    authority: account.authority.clone(),
                    assertion: account.unmapped_claims.clone(),
                    disabled: account.disabled,
                    signed_in_at: account.signed_in_at,
                })?;
            }
        }
        Ok(())
    }

    async fn approvals(&mut self) -> AdminResult<()> {
        self.section("approvals")?;
        let mut after = 0;
        while let page @ [_, ..] = &self.snapshot.approvals(after).await?[..] {
            for approval in page {
                after = approval.id.0;
                let Some((client_id, sub)) = self.client_and_user(approval.client, &approval.user) else {
                    continue;
                };
                self.item(&doc::ExportedApproval {
                    id: approval.id.0,
                    client_id,
                    sub,
                    by_whitelist: approval.whitelist.is_some(),
                    scopes: approval.scopes.clone(),
                    declined_scopes: approval.declined_scopes.clone(),
                    created_at: approval.created_at,
                    used_at: approval.used_at,
                    expires_at: approval.expires_at,
                })?;
            }
        }
        Ok(())
    }

    /// Writes the grants, and returns the public id of each one that was written.
    async fn grants(&mut self) -> AdminResult<HashMap<GrantId, String>> {
        self.section("grants")?;
        let mut grant_ids = HashMap::new();
        let mut after = 0;
        while let page @ [_, ..] = &self.snapshot.grants(after).await?[..] {
            for grant in page {
                after = grant.id.0;
                // This grant is invalid, but an import would bind it to the new password and revive it.
                if password_has_changed(self.registry, grant) {
                    continue;
                }
                let owners = match &grant.user {
                    Some(user) => self
                        .client_and_user(grant.client, user)
                        .map(|(client_id, sub)| (client_id, Some(sub))),
                    None => self.client_id_if_valid(grant.client).map(|client_id| (client_id, None)),
                };
                let Some((client_id, sub)) = owners else { continue };
                grant_ids.insert(grant.id, grant.public_id.clone());
                self.item(&doc::ExportedGrant {
                    id: grant.public_id.clone(),
                    client_id,
                    sub,
                    terms: grant.terms.clone(),
                    approval: grant.approval.map(|id| id.0),
                    enabled: grant.enabled,
                    attributes: grant.attributes.clone(),
                    created_at: grant.created_at,
                    renewed_at: grant.renewed_at,
                    expires_at: grant.expires_at,
                })?;
            }
        }
        Ok(grant_ids)
    }

    async fn tokens(&mut self, grant_ids: &HashMap<GrantId, String>) -> AdminResult<()> {
        self.section("tokens")?;
        let mut after = 0;
        while let page @ [_, ..] = &self.snapshot.tokens(after).await?[..] {
            for (client, token) in page {
                after = token.id.0;
                let grant = token.grant.and_then(|id| grant_ids.get(&id).cloned());
                if token.grant.is_some() && grant.is_none() {
                    continue;
                }
                let Some(client_id) = self.client_id_if_valid(*client) else { continue };
                // The exported SHA-256 is computed from the sealed value, so a token without one cannot be exported.
                let Some(sealed) = &token.sealed else { continue };
                self.item(&doc::ExportedToken {
                    kind: token.kind,
                    sha256: Some(self.services.vault.sha256_of_sealed(Purpose::Token, sealed)?),
                    value: None,
                    client_id,
                    grant,
                    batch: token.response_batch,
                    claims: token.claims.clone(),
                    use_limit: token.usage.map(|usage| usage.limit),
                    uses: token.usage.map_or(0, |usage| usage.count),
                })?;
            }
        }
        Ok(())
    }

    async fn revocations(&mut self) -> AdminResult<()> {
        self.section("revocations")?;
        let mut after = String::new();
        while let page @ [_, ..] = &self.snapshot.revocations(&after).await?[..] {
            for (jti, expires_at) in page {
                after.clone_from(jti);
                self.item(&doc::ExportedRevocation { jti: jti.clone(), expires_at: *expires_at })?;
            }
        }
        Ok(())
    }
}
