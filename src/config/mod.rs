//! From files to checked declarations, with an exact place for every error.

mod checks;
mod delegation;
mod diagnostics;
mod entries;
mod load;
mod schema;
mod secret;
mod settings;
mod syntax;
mod tree;

pub use checks::teams::pairwise_sector;
pub use delegation::FolderPattern;
pub use diagnostics::{Diagnostic, Diagnostics};
pub use entries::client::{ClientEntry, FileLine, Located, SourceLocation};
pub use entries::plugin::{Hook, Isolation, PluginEntry};
pub use entries::test::{Expectation, ExpectedConsent, TestEntry, TestRequest, TestUser};
pub use entries::user::{ProviderEntry, UserEntry};
pub use load::discover::contains_config_files;
pub use load::git::git_commit;
pub use load::inputs::InputFiles;
pub use load::skipped::SkippedFile;
pub use schema::json_schema;
pub use secret::{Secret, SecretError, SecretValue};
pub use settings::keys::KeySettings;
pub use settings::limits::Limits;
pub use settings::management::{Compat, is_reserved_path};
pub use settings::operations::TlsSettings;
pub use settings::overrides::ServerFlags;
pub use settings::reconcile::{ReconcileMode, ReconcileSettings};
pub use settings::registration::RegistrationMode;
pub use settings::{ListenAddress, ServerSettings};
pub use tree::{ConfigTree, LoadOptions};
