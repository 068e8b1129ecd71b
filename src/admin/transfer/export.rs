//! Writing an export. Tokens leave only as digests, so whoever reads one cannot use them.

use std::{collections::HashMap, io::Write};

use serde::Serialize;
use serde_json::json;

use super::{
    document as doc,
    document::{ExportHeader, FORMAT, OBJECT_SECTIONS},
};
use crate::{
    admin::Result,
    crypto::Purpose,
    model::{Credential, CredentialKind, CredentialRole, Epoch, Issuer, ObjectKind, Record, UserBinding},
    oauth::Services,
    registry::Registry,
    store::{ExportSnapshot, RecordBinding},
    telemetry::Actor,
};

/// Which secrets can be read from an export without the master key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReadableSecrets {
    NoSecrets,
    /// For the API, which never shows the secret of a file.
    SecretsOfApiClients,
    /// Also those that files generate. For the command, whose user can run `grantry secret show` too.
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

/// Writes the database as of one moment.
pub async fn export(
    services: &Services,
    issuer: &Issuer,
    by: &Actor,
    readable: ReadableSecrets,
    output: &mut (impl Write + Send),
) -> Result<()> {
    let now = services.clock.now();
    services
        .store
        .record_audit_event(by.event("data.export", FORMAT, now).detail(readable.description()))
        .await?;
    let reveal = readable != ReadableSecrets::NoSecrets;
    let snapshot = services.store.snapshot(now).await?;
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
    let (at, header) = (json!(now.format("%Y-%m-%dT%H:%M:%S+0000")), json!(header).to_string());
    write!(
        output,
        "{{\"exported-at\": {at}, \"exported-from\": {}, \"exported-by\": {},",
        json!(issuer),
        json!(by.by)
    )?;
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
        for record in registry.records.all(kind).filter(|record| is_in_force(&registry, record)) {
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
    export.grants_and_tokens().await?;
    export.revocations().await?;
    Ok(export.output.write_all(b"\n]}}\n")?)
}

/// A whitelist entry whose client has gone must not come to hold for the next of that name.
fn is_in_force(registry: &Registry, record: &Record) -> bool {
    let client = || registry.client(record.declared.declaration.key().1).map(|client| client.binding.id.0);
    record.declared.notes.client.is_none_or(|id| client() == Some(id))
}

struct Exporter<'a, W> {
    services: &'a Services,
    snapshot: ExportSnapshot,
    registry: &'a Registry,
    readable: ReadableSecrets,
    output: &'a mut W,
    /// `None` before the first section.
    is_first: Option<bool>,
    accounts: HashMap<String, Epoch>,
}

impl<W: Write + Send> Exporter<'_, W> {
    fn section(&mut self, name: &str) -> Result<()> {
        let close = if self.is_first.replace(true).is_some() { "\n]" } else { "" };
        Ok(write!(self.output, "{close},\n\"{name}\": [")?)
    }

    fn item(&mut self, item: &impl Serialize) -> Result<()> {
        self.output.write_all(if self.is_first.replace(false) == Some(true) { b"\n" } else { b",\n" })?;
        Ok(serde_json::to_writer(&mut *self.output, item).map_err(std::io::Error::from)?)
    }

    fn object(&self, record: &Record) -> Result<doc::ExportedObject> {
        let (declared, vault) = (&record.declared, &self.services.vault);
        let sealed = |role| {
            if declared.origin.is_file() {
                return None;
            }
            declared.credentials_for(role).find_map(|credential| credential.sealed.as_deref())
        };
        let secret = match sealed(CredentialRole::Secret) {
            Some(sealed) if self.readable == ReadableSecrets::NoSecrets => Some(sealed.to_owned()),
            Some(sealed) => vault.open_value(Purpose::Credential, sealed)?,
            None => None,
        };
        let registration_token_sha256 = sealed(CredentialRole::Registration)
            .map(|sealed| vault.open_digest(Purpose::Credential, sealed))
            .transpose()?;
        let spec = json!(self.registry.without_withheld_scopes(&declared.declaration));
        Ok(doc::ExportedObject {
            disabled: record.disabled,
            unused_until: record.unused_until,
            creator: declared.notes.creator.clone(),
            from_document: declared.notes.from_document,
            epoch: Some(format!("{:016x}", record.epoch.0)),
            secret,
            registration_token_sha256,
            ..doc::ExportedObject::new(declared.origin.clone(), spec, record.created_at)
        })
    }

    /// Only those that the files declare at present. One that was replaced or withdrawn stays behind.
    fn generated_secrets(&mut self) -> Result<()> {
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
    ) -> Result<Option<doc::GeneratedSecret>> {
        let Credential { kind: CredentialKind::Generated, replaced_at: None, sealed: Some(stored), .. } =
            credential
        else {
            return Ok(None);
        };
        let vault = &self.services.vault;
        let value = vault.open_value(Purpose::Credential, stored)?;
        let digest = vault.open_digest(Purpose::Credential, stored)?;
        // Not as it is stored: that could be imported as the secret of an API's client, which is then shown.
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

    /// `None` for what belongs to a client that was removed, replaced or disabled.
    fn client_id(&self, binding: RecordBinding) -> Option<String> {
        let client = self
            .registry
            .client_by_id(binding.id)
            .filter(|client| client.binding == binding && !client.record.disabled);
        client.map(|client| client.client_id.clone())
    }

    fn client_and_user(&self, client: RecordBinding, user: &UserBinding) -> Option<(String, String)> {
        let local =
            self.registry.user(&user.sub).filter(|user| !user.is_disabled()).map(|user| user.binding.epoch);
        let epoch = local.or_else(|| self.accounts.get(&user.sub).copied())?;
        Some((self.client_id(client).filter(|_| epoch == user.epoch)?, user.sub.clone()))
    }

    async fn accounts(&mut self) -> Result<()> {
        self.section("accounts")?;
        let mut after = String::new();
        while let page @ [_, ..] = &self.snapshot.accounts(&after).await?[..] {
            for (sub, account) in page {
                after.clone_from(sub);
                self.accounts.extend((!account.disabled).then(|| (sub.clone(), account.epoch)));
                let (authority, assertion) = (account.authority.clone(), account.assertion.clone());
                self.item(&doc::ExportedAccount {
                    sub: sub.clone(),
                    authority,
                    assertion,
                    disabled: account.disabled,
                    signed_in_at: account.signed_in_at,
                })?;
            }
        }
        Ok(())
    }

    async fn approvals(&mut self) -> Result<()> {
        self.section("approvals")?;
        let mut after = 0;
        while let page @ [_, ..] = &self.snapshot.approvals(after).await?[..] {
            for one in page {
                after = one.id.0;
                let Some((client_id, sub)) = self.client_and_user(one.client, &one.user) else { continue };
                let (scopes, created_at, used_at, expires_at) =
                    (one.scopes.clone(), one.created_at, one.used_at, one.expires_at);
                self.item(&doc::ExportedApproval {
                    id: after,
                    client_id,
                    sub,
                    by_whitelist: one.whitelist.is_some(),
                    scopes,
                    created_at,
                    used_at,
                    expires_at,
                })?;
            }
        }
        Ok(())
    }

    async fn grants_and_tokens(&mut self) -> Result<()> {
        self.section("grants")?;
        let (mut exported, mut after) = (HashMap::new(), 0);
        while let page @ [_, ..] = &self.snapshot.grants(after).await?[..] {
            for grant in page {
                after = grant.id.0;
                // An import would bind it to the new password.
                if crate::identity::password_has_changed(self.registry, grant) {
                    continue;
                }
                let parties = match &grant.user {
                    Some(user) => self
                        .client_and_user(grant.client, user)
                        .map(|(client_id, sub)| (client_id, Some(sub))),
                    None => self.client_id(grant.client).map(|client_id| (client_id, None)),
                };
                let Some((client_id, sub)) = parties else { continue };
                exported.insert(grant.id, grant.public_id.clone());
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
        self.section("tokens")?;
        after = 0;
        while let page @ [_, ..] = &self.snapshot.tokens(after).await?[..] {
            for (client, token) in page {
                after = token.id.0;
                let grant = token.grant.map_or(Some(None), |id| exported.get(&id).cloned().map(Some));
                let (Some(client_id), Some(grant), Some(sealed)) =
                    (self.client_id(*client), grant, &token.sealed)
                else {
                    continue;
                };
                self.item(&doc::ExportedToken {
                    kind: token.kind,
                    sha256: Some(self.services.vault.open_digest(Purpose::Token, sealed)?),
                    value: None,
                    client_id,
                    grant,
                    batch: token.batch,
                    claims: token.claims.clone(),
                    use_limit: token.usage.map(|usage| usage.limit),
                    uses: token.usage.map_or(0, |usage| usage.count),
                })?;
            }
        }
        Ok(())
    }

    async fn revocations(&mut self) -> Result<()> {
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
