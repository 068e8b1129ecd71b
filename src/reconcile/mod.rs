//! From files to the database, and from the database to the engine that serves.

mod apply;
mod conflicts;
mod credentials;
mod desired;
mod file_events;
mod live;
mod open_files;
mod plan;
mod presence;
mod reload;
pub mod review;
mod secret_masks;
mod secrets;
mod served_settings;
mod server_secrets;
mod settings_history;
mod stillness;
mod turn;
mod watch;
mod written_settings;

pub use apply::{CandidateConfig, MAX_COMMIT_ATTEMPTS, RemovalPolicy};
pub use desired::DesiredState;
pub use live::{ConfigStatus, LiveEngine};
pub use plan::{Plan, PlanAction};
pub use reload::{Reloader, StartupOptions};
pub use server_secrets::supplied_keys;
pub use settings_history::{SettingsUpdate, ensure_server_not_removed};
pub use stillness::load_when_settled;
pub use watch::watch;
pub use written_settings::WrittenSettings;

use crate::{
    config::{Diagnostic, Diagnostics},
    keys::CryptoError,
    store::StoreError,
};

#[derive(Debug, thiserror::Error)]
pub enum ReconcileError {
    /// The files are at fault.
    #[error("{0}")]
    Config(Diagnostics),
    /// The same files may work later.
    #[error(transparent)]
    Backend(#[from] CryptoError),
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
