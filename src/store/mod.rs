//! The database: SQLite or PostgreSQL, behind operations named for their intent.

mod accounts;
mod activity;
mod approvals;
mod audit;
mod backup;
mod census;
mod client_uses;
mod clock;
mod connect;
mod entity;
mod export;
mod grants;
mod history;
mod holdings;
mod import;
mod keys;
mod link;
mod logouts;
mod lookups;
mod migration;
mod postgres_pooler;
mod postgres_session;
mod postgres_url;
mod refusals;
mod registry;
mod replicas;
mod search;
mod sessions;
mod settings_history;
mod sqlite_file;
mod stops;
mod sweep;
mod tokens;
mod tombstones;
mod transient;
mod uses;
mod watchdog;
mod writer;

use sea_orm::DbErr;

pub use accounts::{Account, AccountUpsert};
pub use activity::ActivityInterval;
pub use approvals::{APPROVAL_LIFETIME, Approval, ApprovalId};
pub use census::TokenFilter;
pub use client_uses::ClientUses;
pub use connect::DatabaseLocation;
pub use export::ExportSnapshot;
pub use grants::{GrantId, IssueOutcome, StoredGrant, TargetGrant, TokenToConsume};
pub use history::Generation;
pub use holdings::{LiveToken, UserItemKind};
pub use import::{ImportTransaction, ImportedToken};
pub use keys::SealedSigningKey;
pub use logouts::{BackchannelLogout, DueLogout};
pub use refusals::RefusalReport;
pub use registry::{ChangeSet, RegistryChanges, RegistryWrite};
pub use replicas::{AppliedRevision, Provenance};
pub use sessions::{SessionDevice, StoredSession};
pub use sqlite_file::FolderLock;
pub use stops::StopTarget;
pub use tokens::{NewToken, RecordBinding, RevocationStatus, TokenId, TokenUsage};
pub use tombstones::TOMBSTONE_LIFETIME;

/// Keeps one statement's parameters under both databases' limits.
const ROWS_PER_STATEMENT: usize = 500;

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    readers: link::DbConnection,
    batch_readers: std::sync::Arc<lookups::BatchReaders>,
    writer: writer::Writer,
    buffers: std::sync::Arc<WriteBuffers>,
    clock: crate::model::Clock,
}

/// What waits to be written in the background.
#[derive(Default)]
struct WriteBuffers {
    tokens: uses::TokenUseBuffer,
    clients: client_uses::ClientUseBuffer,
    refusals: refusals::RefusalBuffer,
    activity: activity::ActivityBuffer,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Unavailable(String),
    #[error("the database failed: PostgreSQL is read-only, as a standby is")]
    ReadOnly,
    #[error("the database holds something that this version cannot read: {0}")]
    Unreadable(String),
    #[error("the database was written by a newer Grantry (migration {0}); run that version or a later one")]
    Newer(String),
    #[error("another process changed the database at the same moment")]
    Conflict,
    #[error("the token equals one that was issued before")]
    DuplicateToken,
}

impl From<DbErr> for StoreError {
    fn from(error: DbErr) -> Self {
        if postgres_session::is_read_only_error(&error) {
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

/// Reads a unit variant that was stored by its name.
fn parse_variant<T: serde::de::DeserializeOwned>(name: String) -> Result<T> {
    Ok(serde_json::from_value(name.into())?)
}
