//! Brings the database in line with the config files, and the running engine in line with the database.
//!
//! Loaded files become a `candidate`. Its objects are the `desired` state, except that a team with errors is
//! `held_back`. A `plan` compares that state with the database, `review` describes the plan for people, and `apply`
//! commits it. `live` then swaps the engine. In a server, `reload` runs these steps whenever the files change, and
//! `replicas` decides whether this process may commit. With `--git`, `following` chooses the commit to load.

mod apply;
mod candidate;
mod desired;
mod following;
mod held_back;
mod live;
mod plan;
mod reload;
mod replicas;
pub mod review;
mod settings_history;

/// The replicas' decision and its input types, for the tests.
#[cfg(feature = "test-hooks")]
pub mod apply_decision {
    pub use super::replicas::commit_order::CommitPosition;
    pub use super::replicas::decision::{
        ApplyDecision, DecisionSnapshot, PendingRevision, ServedRevision, decide,
    };
    pub use crate::git::Ancestry;
    pub use crate::model::{AppliedCommit, HeldRevision, Period, Replica, Timestamp};
}

pub use apply::MAX_COMMIT_ATTEMPTS;
pub use candidate::CandidateConfig;
pub use desired::{
    DesiredState, FileObjects, server_secrets::supplied_keys, written_settings::WrittenSettings,
};
pub use following::{GitFollower, GitStart, check_storage};
pub use held_back::{HeldBackTeams, Planner};
pub use live::{ConfigStatus, LiveEngine};
pub use plan::{Plan, PlanAction, RemovalPolicy};
pub use reload::{Reloader, StartupOptions, load_when_settled, watch};
pub use replicas::commit_order::SourceCommit;
pub use settings_history::{SettingsUpdate, ensure_server_not_removed};

use crate::{
    config::{Diagnostic, Diagnostics},
    crypto::CryptoError,
    keyring::BackendError,
    store::StoreError,
};

/// Why config files were not applied.
#[derive(Debug, thiserror::Error)]
pub enum ReconcileError {
    /// The files have errors, or conflict with what is stored.
    #[error("{0}")]
    Config(Diagnostics),
    /// The database or a cryptographic operation failed. The same files may work later.
    #[error(transparent)]
    Backend(#[from] BackendError),
}

impl From<CryptoError> for ReconcileError {
    fn from(error: CryptoError) -> Self {
        Self::Backend(error.into())
    }
}

impl From<StoreError> for ReconcileError {
    fn from(error: StoreError) -> Self {
        Self::Backend(error.into())
    }
}

impl From<Diagnostic> for ReconcileError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Config([diagnostic].into_iter().collect())
    }
}
