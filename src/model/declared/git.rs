//! What is known about the Git repository that the config files come from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::Timestamp;

/// The name of the file that marks a folder of a checkout as lacking some of the commit's config files.
pub const INCOMPLETE_FOLDER_MARKER: &str = ".grantry-incomplete";

/// The commit that was last applied to the database. Replicas apply only commits that come after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppliedCommit {
    pub commit: String,
    /// The commit of the followed ref that `grantry apply` has replaced. It is cleared when a replica applies that
    /// ref again.
    pub overridden: Option<String>,
    /// Whether `grantry apply` has since applied files that come from no commit.
    pub has_other_files: bool,
    /// How often `grantry apply` has changed this record. A fetch from before the last time may show a history that
    /// the operator has discarded.
    pub overrides: i64,
}

/// How a replica is following its Git repository.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct GitStatus {
    /// The repository's URL, without any user name or password.
    pub url: String,
    /// The branch or tag that is followed.
    #[serde(rename = "ref")]
    pub reference: String,
    pub state: GitState,
    /// Why the state is not `ok`.
    pub reason: Option<String>,
    /// The commit that the ref pointed to at the last successful fetch.
    pub tip: Option<String>,
    /// The time of the last successful fetch. Null if there was none since the replica started.
    pub fetched_at: Option<Timestamp>,
}

/// Whether new commits reach a replica.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GitState {
    /// The replica loads the newest commit.
    Ok,
    /// The last fetch failed, as when the remote is down or the ref is missing.
    FetchFailed,
    /// The newest commit lacks a trusted signature, or does not come after the applied one.
    Refused,
}
