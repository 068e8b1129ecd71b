//! Turns config files into checked declarations, and gives every error its file, line and column.
//!
//! [`ConfigLoader::load`] runs the steps in this order:
//!
//! 1. `load` finds and reads the files, and `syntax` parses them into nodes that know their position.
//! 2. `load` expands templates, and decodes each section into the types of `settings` and `entries`.
//! 3. `checks` validates each object, and the references between objects.
//!
//! No step stops at the first error. Each adds what it finds to the tree as `diagnostics`.

mod checks;
mod delegation;
mod diagnostics;
mod entries;
mod json_entry;
mod load;
mod schema;
mod secret;
mod settings;
mod syntax;
mod test_secrets;
mod tree;

pub use checks::{
    HeldBackLimits, NameIndex, build_catalog, lint_client, lint_whitelisted_client, may_clash_beyond_its_id,
    pairwise_sector,
};
pub use delegation::{FolderPattern, team_of_file};
pub use diagnostics::{Diagnostic, DiagnosticOwner, Diagnostics, FileLine, SourceLocation};
pub use entries::{
    ClientEntry, Expectation, ExpectedConsent, Hook, Isolation, Located, PluginEntry, ProviderEntry,
    TestEntry, TestRequest, TestUser, UserEntry,
};
pub use json_entry::{FieldProblem, JsonEntry, JsonSecret, check_fits_in_file};
pub use load::{
    ConfigAtRef, ConfigLoader, InputFiles, LoadOptions, SkippedFile, contains_config_files, git_commit,
};
pub use schema::json_schema;
pub use secret::{Secret, SecretError, SecretValue};
pub use settings::{
    Compat, KeySettings, Limits, ListenAddress, ReconcileMode, ReconcileSettings, RegistrationMode,
    ServerFlags, ServerSettings, TlsSettings, is_reserved_path,
};
pub use tree::ConfigTree;
