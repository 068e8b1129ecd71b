//! Imports an export document in one transaction. An import adds what is missing, and skips what already
//! exists.
//!
//! `spool` splits the document into sections, and `mitreid` converts a MITREid export. The sections are then
//! imported in the order of their references: `keys`, `declarations`, `generated_secrets`, `emergency_stop`
//! and `user_data`. `report` collects what was imported, altered and skipped.

mod declarations;
mod emergency_stop;
mod generated_secrets;
mod keys;
mod mitreid;
mod report;
mod spool;
mod user_data;

use std::{
    collections::{HashMap, HashSet},
    io::Read,
    sync::Arc,
};

use serde::Deserialize;
use serde_json::json;

pub use report::ImportReport;

use super::document::{ExportHeader, OWN_FORMATS};
use crate::{
    admin::{AdminError, AdminResult},
    crypto::{CryptoError, Purpose, Vault},
    model::Timestamp,
    oauth::Engine,
    policy::Invalidation,
    reconcile::LiveEngine,
    registry::Registry,
    store::ImportTransaction,
    telemetry::{Actor, AuditEvent},
};
use spool::{Spool, malformed};

/// The flags of an import.
#[derive(Clone, Default)]
pub struct ImportOptions {
    /// The identity provider that a MITREid document's users belong to.
    pub provider: Option<String>,
    /// Imports the public halves of signing keys that are sealed under another master key.
    pub trust_keys: bool,
    /// Rolls the transaction back instead of committing it.
    pub dry_run: bool,
}

pub(super) const ALREADY_EXISTS: &str = "it is here already";
/// An estimate of the most SQL statements that one item needs. It sizes the import's timeout.
const STATEMENTS_PER_ITEM: usize = 4;

/// The state of an import in progress. The other files of this folder add its methods.
pub(super) struct Importer<'a> {
    pub engine: &'a Engine,
    pub by: &'a Actor,
    pub store: ImportTransaction,
    /// The audit events to store with the commit.
    pub events: Vec<AuditEvent>,
    /// This database's registry, including what has been imported so far.
    pub registry: Registry,
    pub spool: Spool,
    pub report: ImportReport,
    /// Identifies the database or server that wrote the document.
    pub source: String,
    /// Opens the document's sealed values. `None` unless this server has the document's master key.
    pub source_vault: Option<Vault>,
    /// Whether the document's secrets are sealed, as its header says.
    is_sealed: bool,
    /// The ids of the document's clients that were deleted or had their tokens revoked in this database since
    /// the export.
    pub deleted_or_revoked_clients: HashSet<String>,
    /// The clients whose declaration in this database differs so much that their exported tokens or approvals
    /// are invalid.
    pub invalidations: HashMap<String, Invalidation>,
    pub exported_at: Timestamp,
    pub now: Timestamp,
}

/// Imports a document, all or nothing, and serves the result.
pub async fn import(
    live: &LiveEngine,
    by: &Actor,
    input: impl Read + Send + 'static,
    options: ImportOptions,
) -> AdminResult<ImportReport> {
    live.catch_up().await?;
    let engine = live.engine();
    let ImportOptions { trust_keys, dry_run, .. } = options;
    let read = tokio::task::spawn_blocking({
        let engine = engine.clone();
        move || read_document(&engine, input, &options)
    });
    // The outer error means that the task panicked or was cancelled.
    let (spool, report) = read.await.map_err(|_| CryptoError::OperationFailed)??;

    let header =
        ExportHeader::deserialize(json!(spool.scalars)).map_err(|cause| malformed("the header", &cause))?;
    let source_vault = header
        .data_key
        .and_then(|wrapped| Vault::from_wrapped_key(&wrapped, &engine.services.master_keys).ok());
    if header.sealed && source_vault.is_none() {
        return Err(AdminError::Invalid(
            "the document's secrets are sealed under another master key; add that one to server.master_key"
                .into(),
        ));
    }
    let text = |name| spool.scalars.get(name).and_then(|value| value.as_str());
    // A MITREid export has no `instance`.
    let source = if header.instance.is_empty() {
        text("exported-from").unwrap_or(&spool.format).to_owned()
    } else {
        header.instance
    };
    // Without a date, every deletion in this database counts as later than the export, and is not undone.
    let exported_at = text("exported-at").and_then(|time| time.parse().ok()).unwrap_or(Timestamp(0));

    let _write_lock = live.lock_writes().await;
    let now = engine.services.clock.now();
    let store = engine.services.store.begin_import(now).await?;
    let statements = spool.item_count * STATEMENTS_PER_ITEM;
    let mut importer = Importer {
        engine: &engine,
        by,
        store,
        events: Vec::new(),
        registry: Registry::default(),
        spool,
        report,
        source,
        source_vault,
        is_sealed: header.sealed,
        deleted_or_revoked_clients: HashSet::new(),
        invalidations: HashMap::new(),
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
    live.swap_from_store(None).await?;
    Ok(report)
}

/// Splits the document into sections, and converts it if it comes from MITREid.
fn read_document(
    engine: &Arc<Engine>,
    input: impl Read,
    options: &ImportOptions,
) -> AdminResult<(Spool, ImportReport)> {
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
    /// Returns the plain text of a secret or token value from the document.
    pub(super) fn unseal(&self, purpose: Purpose, value: String) -> AdminResult<String> {
        match &self.source_vault {
            Some(vault) if self.is_sealed => vault
                .open_text(purpose, &value)
                .map_err(|_| AdminError::Invalid("a sealed value in the document is damaged".into())),
            _ => Ok(value),
        }
    }

    /// Whether the document was exported from this database.
    pub(super) fn is_own_export(&self) -> bool {
        self.source == self.engine.services.vault.instance_id()
    }

    pub(super) fn has_same_master_key(&self) -> bool {
        self.source_vault.is_some()
    }
}
