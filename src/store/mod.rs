//! The database: SQLite or PostgreSQL, behind operations named for their intent.

mod db;
mod declared;
mod migration;
mod operations;
mod tokens;
mod transfer;
mod users;

use sea_orm::DbErr;

pub use db::connect::DatabaseLocation;
pub use db::sqlite_file::FolderLock;
pub use declared::generations::Generation;
pub use declared::registry::{ChangeSet, RegistryChanges, RegistryWrite};
pub use declared::tombstones::TOMBSTONE_LIFETIME;
pub use operations::activity::ActivityInterval;
pub use operations::client_uses::ClientUses;
pub use operations::emergency_stop::StopTarget;
pub use operations::refusals::RefusalReport;
pub use operations::replicas::{AppliedRevision, Provenance};
pub use tokens::grants::{GrantId, IssueOutcome, StoredGrant, TargetGrant, TokenToConsume};
pub use tokens::issued::{NewToken, RecordBinding, RevocationStatus, TokenId, TokenUsage};
pub use tokens::scan::TokenFilter;
pub use transfer::export::ExportSnapshot;
pub use transfer::import::{ImportTransaction, ImportedToken};
pub use users::accounts::{Account, AccountUpsert};
pub use users::approvals::{APPROVAL_LIFETIME, Approval, ApprovalId};
pub use users::listing::{LiveToken, UserItemKind};
pub use users::logouts::{BackchannelLogout, DueLogout};
pub use users::sessions::{SessionDevice, StoredSession};

/// Keeps one statement's parameters under both databases' limits.
const ROWS_PER_STATEMENT: usize = 500;

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    readers: db::connection::DbConnection,
    batch_readers: std::sync::Arc<db::batch_reader::BatchReaders>,
    writer: db::writer::Writer,
    buffers: std::sync::Arc<WriteBuffers>,
    clock: crate::system::Clock,
}

/// What waits to be written in the background.
#[derive(Default)]
struct WriteBuffers {
    tokens: tokens::usage::TokenUseBuffer,
    clients: operations::client_uses::ClientUseBuffer,
    refusals: operations::refusals::RefusalBuffer,
    activity: operations::activity::ActivityBuffer,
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

/// Reads a unit variant that was stored by its name.
fn parse_variant<T: serde::de::DeserializeOwned>(name: String) -> Result<T> {
    Ok(serde_json::from_value(name.into())?)
}
