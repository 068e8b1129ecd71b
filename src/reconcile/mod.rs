//! From files to the database, and from the database to the engine that serves.

mod apply;
mod desired;
mod live;
mod plan;
mod reload;
mod replicas;
pub mod review;
mod settings_history;

pub use apply::{CandidateConfig, MAX_COMMIT_ATTEMPTS, RemovalPolicy};
pub use desired::DesiredState;
pub use desired::server_secrets::supplied_keys;
pub use desired::written_settings::WrittenSettings;
pub use live::{ConfigStatus, LiveEngine};
pub use plan::{Plan, PlanAction};
pub use reload::debounce::load_when_settled;
pub use reload::watch::watch;
pub use reload::{Reloader, StartupOptions};
pub use settings_history::{SettingsUpdate, ensure_server_not_removed};

use crate::{
    config::{Diagnostic, Diagnostics},
    crypto::CryptoError,
    keyring::BackendError,
    store::StoreError,
};

#[derive(Debug, thiserror::Error)]
pub enum ReconcileError {
    /// The files are at fault.
    #[error("{0}")]
    Config(Diagnostics),
    /// The same files may work later.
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
