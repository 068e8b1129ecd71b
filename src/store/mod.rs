//! The database, SQLite or PostgreSQL, behind operations that are named for their intent.
//!
//! `Store` is the only handle. Each file adds the methods for its subject, and no other module sees SQL or sea-orm.
//! `db` has the connections and the tables, and `migration` creates and changes the schema.

mod db;
mod declared;
mod ids;
mod lookups;
mod migration;
mod operations;
mod tokens;
mod transfer;
mod users;

use std::sync::Arc;

use sea_orm::DbErr;

pub use self::{
    db::{connect::DatabaseLocation, sqlite_file::FolderLock},
    declared::{
        generations::Generation,
        lines::FileLines,
        registry::RegistryChanges,
        revisions::{AppliedRevision, Provenance},
        tombstones::TOMBSTONE_LIFETIME,
        writes::{ChangeSet, RegistryWrite},
    },
    ids::{ApprovalId, GrantId, RecordBinding, TokenId},
    operations::{
        activity::ActivityInterval,
        audit::AuditFilter,
        causes::StoredOwner,
        client_uses::ClientUses,
        emergency_stop::StopTarget,
        repeats::{CountedRefusal, RefusalReport},
    },
    tokens::{
        grants::{IssueOutcome, StoredGrant, TargetGrant, TokenToConsume},
        insert::NewToken,
        issued::{RevocationStatus, StoredToken, TokenUsage},
        live::LiveToken,
        scan::TokenFilter,
    },
    transfer::{
        export::ExportSnapshot,
        import::{ImportTransaction, ImportedToken},
    },
    users::{
        accounts::{Account, AccountUpsert},
        approvals::{APPROVAL_LIFETIME, Approval},
        listing::UserItemKind,
        logouts::{BackchannelLogout, DueLogout},
        sessions::{SessionDevice, StoredSession},
    },
};
use crate::{model::Timestamp, system::Clock};

/// The most rows in one statement, which keeps its parameters within the limits of both databases.
const ROWS_PER_STATEMENT: usize = 500;

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    /// For ordinary queries.
    readers: db::connection::DbConnection,
    /// For the queries that validate tokens.
    batch_readers: Arc<lookups::BatchReaders>,
    writer: db::writer::Writer,
    buffers: Arc<WriteBuffers>,
    clock: Clock,
}

/// Statistics that are collected in memory and written in the background. A crash loses them.
#[derive(Default)]
struct WriteBuffers {
    tokens: tokens::usage::TokenUseBuffer,
    clients: operations::client_uses::ClientUseBuffer,
    refusals: operations::refusals::RefusalBuffer,
    activity: operations::activity::ActivityBuffer,
}

impl Store {
    /// Writes all buffered statistics.
    pub async fn flush_buffers(&self, now: Timestamp) -> Result<()> {
        self.flush_token_and_client_uses().await?;
        self.flush_refusals().await?;
        self.flush_activity(now).await
    }
}

/// Why a database operation failed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// The database could not be reached, or a statement failed.
    #[error("the database failed: {0}")]
    Unavailable(String),
    #[error("the database failed: PostgreSQL is read-only, as a standby is")]
    ReadOnly,
    /// A stored value or the schema is not what this version expects.
    #[error("the database holds something that this version cannot read: {0}")]
    Unreadable(String),
    #[error("the database was written by a newer Grantry (migration {0}); run that version or a later one")]
    Newer(String),
    /// A write found that its precondition had changed. The caller may read again and retry.
    #[error("another process changed the database at the same moment")]
    Conflict,
    #[error("the token equals one that was issued before")]
    DuplicateToken,
}

impl From<DbErr> for StoreError {
    fn from(error: DbErr) -> Self {
        if db::postgres_session::is_read_only_error(&error) {
            return Self::ReadOnly;
        }
        Self::Unavailable(match error {
            DbErr::Custom(cause) => cause,
            other => other.to_string(),
        })
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Parses an enum's unit variant from its stored name.
fn parse_variant<T: serde::de::DeserializeOwned>(name: String) -> Result<T> {
    Ok(serde_json::from_value(name.into())?)
}

/// Parses a JSON column that may be null.
fn parse_optional_json<T: serde::de::DeserializeOwned>(column: Option<String>) -> Result<Option<T>> {
    Ok(column.as_deref().map(serde_json::from_str).transpose()?)
}
