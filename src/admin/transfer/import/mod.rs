mod declarations;
mod emergency_stop;
mod generated_secrets;
mod mitreid;
pub(super) mod report;
mod spool;
mod user_data;

use std::{
    collections::{HashMap, HashSet},
    io::Read,
    sync::Arc,
};

use serde::Deserialize;
use serde_json::json;

use super::{
    ImportReport, document as doc,
    document::{ExportHeader, OWN_FORMATS},
};
use crate::{
    admin::{AdminError, Result},
    crypto::{CryptoError, Purpose, SigningKey, Vault},
    model::Timestamp,
    oauth::Engine,
    policy::Invalidation,
    reconcile::LiveEngine,
    registry::Registry,
    store::ImportTransaction,
    telemetry::{Actor, AuditEvent},
};
use spool::{Spool, malformed};

#[derive(Clone, Default)]
pub struct ImportOptions {
    /// The identity provider that a MITREid document's users belong to.
    pub provider: Option<String>,
    /// Take the public halves of keys that are sealed under another master key.
    pub trust_keys: bool,
    /// Do all but the commit.
    pub dry_run: bool,
}

pub(super) const ALREADY_EXISTS: &str = "it is here already";
/// At most, as a rule.
const STATEMENTS_PER_ITEM: usize = 4;

pub(super) struct Importer<'a> {
    pub engine: &'a Engine,
    pub by: &'a Actor,
    pub store: ImportTransaction,
    /// They are stored with the commit.
    pub events: Vec<AuditEvent>,
    /// With all that has been added so far.
    pub registry: Registry,
    pub spool: Spool,
    pub report: ImportReport,
    /// Names the database or server that wrote the document.
    pub source: String,
    /// The document's vault, if it is under this master key.
    pub source_vault: Option<Vault>,
    is_sealed: bool,
    /// Ids whose client here is not the one that the document means.
    pub replaced: HashSet<String>,
    /// Of clients that differ here in a way that would have ended what they hold there.
    pub lapses: HashMap<String, Invalidation>,
    pub exported_at: Timestamp,
    pub now: Timestamp,
}

/// All or nothing.
pub async fn import(
    live: &LiveEngine,
    by: &Actor,
    input: impl Read + Send + 'static,
    options: ImportOptions,
) -> Result<ImportReport> {
    live.catch_up().await?;
    let (engine, ImportOptions { trust_keys, dry_run, .. }) = (live.engine(), options.clone());
    let read = tokio::task::spawn_blocking({
        let engine = engine.clone();
        move || read_document(&engine, input, &options)
    });
    let (spool, report) = read.await.map_err(|_| CryptoError::OperationFailed)??;
    let header =
        ExportHeader::deserialize(json!(spool.scalars)).map_err(|cause| malformed("the header", &cause))?;
    let source_vault =
        header.data_key.and_then(|wrapped| Vault::unwrap(&wrapped, &engine.services.master_keys).ok());
    if header.sealed && source_vault.is_none() {
        return Err(AdminError::Invalid(
            "the document's secrets are sealed under another master key; add that one to server.master_key"
                .into(),
        ));
    }
    let text = |name| spool.scalars.get(name).and_then(|value| value.as_str());
    let source = if header.instance.is_empty() {
        text("exported-from").unwrap_or(&spool.format).to_owned()
    } else {
        header.instance
    };
    let exported_at = text("exported-at").and_then(|time| time.parse().ok()).unwrap_or(Timestamp(0));

    let _turn = live.lock_writes().await;
    let now = engine.services.clock.now();
    let store = engine.services.store.begin_import(now).await?;
    let (registry, is_sealed, statements) =
        (Registry::default(), header.sealed, spool.items * STATEMENTS_PER_ITEM);
    let mut importer = Importer {
        engine: &engine,
        by,
        store,
        events: Vec::new(),
        registry,
        spool,
        report,
        source,
        source_vault,
        is_sealed,
        replaced: HashSet::new(),
        lapses: HashMap::new(),
        exported_at,
        now,
    };
    let writing = Box::pin(async {
        importer.import_signing_keys(trust_keys).await?;
        importer.import_pairwise_key(header.pairwise_key).await?;
        importer.import_declarations().await?;
        importer.import_generated_secrets().await?;
        importer.import_disabled_users().await?;
        importer.import_user_data().await?;
        importer.report.skip_unread(&importer.spool);
        if dry_run {
            importer.store.roll_back().await?;
            return Ok(importer.report);
        }
        importer.events.push(by.event("data.import", &importer.report.format, now));
        importer.store.commit(importer.events).await?;
        Ok::<_, AdminError>(importer.report)
    });
    let report = engine.services.store.with_timeout_for(statements, writing).await?;
    live.swap(None).await?;
    Ok(report)
}

fn read_document(
    engine: &Arc<Engine>,
    input: impl Read,
    options: &ImportOptions,
) -> Result<(Spool, ImportReport)> {
    let spool = Spool::split(input, &[&OWN_FORMATS[..], &mitreid::FORMATS].concat())?;
    let mut report = ImportReport::new(spool.format.clone());
    report.dry_run = options.dry_run;
    let spool = if OWN_FORMATS.contains(&spool.format.as_str()) {
        spool
    } else {
        mitreid::convert(engine, spool, options.provider.as_deref(), &mut report)?
    };
    Ok((spool, report))
}

impl Importer<'_> {
    /// A secret or a token's value, as the document has it.
    pub(super) fn unseal(&self, purpose: Purpose, value: String) -> Result<String> {
        match self.source_vault.as_ref().filter(|_| self.is_sealed) {
            Some(vault) => vault
                .open_text(purpose, &value)
                .map_err(|_| AdminError::Invalid("a sealed value in the document is damaged".into())),
            None => Ok(value),
        }
    }

    pub(super) fn is_own_export(&self) -> bool {
        self.source == self.engine.services.vault.instance_id()
    }

    pub(super) fn has_same_master_key(&self) -> bool {
        self.source_vault.is_some()
    }

    async fn import_pairwise_key(&mut self, theirs: Option<String>) -> Result<()> {
        const SECTION: &str = "pairwise_key";
        let Some(theirs) = theirs else { return Ok(()) };
        let (vault, theirs) = (&self.engine.services.vault, self.unseal(Purpose::PairwiseKey, theirs)?);
        let holding =
            self.store.add_pairwise_key(vault.seal(Purpose::PairwiseKey, theirs.as_bytes())?).await?;
        if vault.open_text(Purpose::PairwiseKey, &holding)? == theirs {
            self.report.count_imported(SECTION, 1);
        } else {
            self.report.skip(
                SECTION,
                "",
                "this database has its own, so pairwise clients will see other subjects at the next login",
            );
        }
        Ok(())
    }

    async fn import_signing_keys(&mut self, trust: bool) -> Result<()> {
        const SECTION: &str = "signing_keys";
        for key in self.spool.take(SECTION)? {
            let doc::ExportedKey { algorithm, sealed, public, created_at, revoked_at } = key?;
            let name = public["kid"].as_str().unwrap_or_default().to_owned();
            let key = match (self.source_vault.as_ref().zip(sealed), trust) {
                _ if revoked_at.is_some() => SigningKey::verification_only(algorithm, public, created_at),
                (Some((vault, sealed)), _) => vault.open(Purpose::SigningKey, &sealed).and_then(|private| {
                    SigningKey::seal(
                        algorithm,
                        &private,
                        &self.engine.services.vault,
                        created_at.min(self.now),
                    )
                }),
                (None, true) => SigningKey::verification_only(algorithm, public, created_at),
                (None, false) => {
                    self.report.skip(
                        SECTION,
                        &name,
                        "it is under another master key; `grantry import --trust-keys` takes its public half",
                    );
                    continue;
                }
            };
            let mut key = key.map_err(|_| {
                AdminError::Invalid(format!("the signing key {name:?} in the document is damaged"))
            })?;
            // It has come for what it signed there. This database signs with its own.
            (key.schedule.signs_until, key.schedule.revoked_at) = (Some(self.now), revoked_at);
            let kid = key.kid.clone();
            if self.store.add_signing_key(key).await? {
                self.report.count_imported(SECTION, 1)
            } else if revoked_at.is_some() && self.store.revoke_retired_key(&kid).await? {
                self.report.alter(SECTION, &name, "it is revoked there, and so now is here")
            } else if revoked_at.is_some() && self.engine.keys.published().any(|own| own.kid == kid) {
                self.report.skip(
                    SECTION,
                    &name,
                    "it is revoked there, but signs here; see `grantry keys revoke`",
                )
            } else {
                self.report.skip(SECTION, &name, "it is here already, or has run its course here")
            }
        }
        Ok(())
    }
}
