//! A config file with its text, which is kept so that diagnostics can quote it.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use super::discover::DiscoveredFile;
use crate::{config::delegation::Team, policy::Severity};

const MAX_QUOTED_ERRORS: usize = 100;
const MAX_QUOTED_WARNINGS: usize = 10;

/// A config file that was read.
pub struct SourceFile {
    /// The path as the user would type it, starting with its `--config`.
    pub path: PathBuf,
    /// The path relative to its `--config`.
    pub relative_path: String,
    /// The index of its `--config`.
    pub root_index: usize,
    /// The delegated folder that contains the file. `None` for a file of the platform.
    pub team: Option<Arc<Team>>,
    pub text: Arc<str>,
    error_quotes_left: AtomicUsize,
    warning_quotes_left: AtomicUsize,
}

impl SourceFile {
    pub fn new(file: &DiscoveredFile, text: Arc<str>) -> Self {
        Self {
            path: file.path.clone(),
            relative_path: file.relative_path.to_string_lossy().into(),
            root_index: file.root_index,
            team: file.team.clone(),
            text,
            error_quotes_left: AtomicUsize::new(MAX_QUOTED_ERRORS),
            warning_quotes_left: AtomicUsize::new(MAX_QUOTED_WARNINGS),
        }
    }

    /// Whether one more diagnostic may quote a line of this file. Masking a line reads all lines above it, so
    /// without a limit a file with an error in every item would take quadratic time.
    pub fn take_line_quote_allowance(&self, severity: Severity) -> bool {
        let quotes_left = match severity {
            Severity::Error => &self.error_quotes_left,
            Severity::Warning => &self.warning_quotes_left,
        };
        quotes_left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
    }

    /// Gives a file that an earlier load has read the allowance of a new one.
    pub fn reset_line_quote_allowance(&self) {
        self.error_quotes_left.store(MAX_QUOTED_ERRORS, Ordering::Relaxed);
        self.warning_quotes_left.store(MAX_QUOTED_WARNINGS, Ordering::Relaxed);
    }

    /// The name of the delegated folder that contains the file.
    pub fn team_name(&self) -> Option<&Path> {
        Some(&self.team.as_ref()?.name)
    }

    /// The path of the delegated folder that contains the file, as the user would type it.
    pub fn team_folder(&self) -> Option<&Path> {
        let depth = Path::new(&self.relative_path).strip_prefix(self.team_name()?).ok()?.components().count();
        self.path.ancestors().nth(depth)
    }

    /// The folder that paths in this file are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }
}
