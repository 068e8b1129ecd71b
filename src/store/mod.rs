//! The database: SQLite or PostgreSQL, behind operations named for their intent.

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
        registry::{ChangeSet, RegistryChanges, RegistryWrite},
        revisions::{AppliedRevision, Provenance},
        tombstones::TOMBSTONE_LIFETIME,
    },
    ids::{ApprovalId, GrantId, RecordBinding, TokenId},
    operations::{
        activity::ActivityInterval, client_uses::ClientUses, emergency_stop::StopTarget,
        refusals::RefusalReport,
    },
    tokens::{
        grants::{IssueOutcome, StoredGrant, TargetGrant, TokenToConsume},
        insert::NewToken,
        issued::{RevocationStatus, TokenUsage},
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
use crate::system::Clock;

/// Keeps one statement's parameters under both databases' limits.
const ROWS_PER_STATEMENT: usize = 500;

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    readers: db::connection::DbConnection,
    batch_readers: Arc<lookups::BatchReaders>,
    writer: db::writer::Writer,
    buffers: Arc<WriteBuffers>,
    clock: Clock,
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
