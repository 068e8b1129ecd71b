//! Decodes the `server` section, and applies the environment and the flags to it.

use std::path::PathBuf;

use super::{ParsedFile, SourceFile};
use crate::{
    config::{
        ConfigTree, ServerFlags, ServerSettings, SourceLocation,
        settings::apply_overrides,
        syntax::{Node, decode},
    },
    policy::Violation,
};

impl ConfigTree {
    /// The settings that this process would run with. Returns `None` after reporting an error.
    pub(super) fn resolve_server_settings(&mut self, flags: &ServerFlags) -> Option<ServerSettings> {
        let from_file = match self.server_locations.clone().as_slice() {
            [] => ServerSettings::default(),
            [location] => self.decode_server_section(location)?,
            [first, others @ ..] => {
                let message = format!("`server` is declared twice: here and at {}", first.file_and_line());
                for location in others {
                    let violation = Violation::error("", &message, "keep it in one file");
                    self.diagnostics.push(location.diagnostic(violation));
                }
                return None;
            }
        };

        match apply_overrides(&from_file, flags) {
            Ok(settings) => self.validated(settings),
            Err(diagnostic) => {
                self.diagnostics.push(*diagnostic);
                None
            }
        }
    }

    fn decode_server_section(&mut self, location: &SourceLocation) -> Option<ServerSettings> {
        if has_template_in_delegated(&location.node) {
            let message =
                "`delegated` cannot use a template, because it decides which files may declare vars";
            let violation = Violation::error("delegated", message, "write the patterns as plain text");
            self.diagnostics.push(location.diagnostic(violation));
            return None;
        }

        let mut settings: ServerSettings = match decode(&location.node) {
            Ok(settings) => settings,
            Err(error) => {
                self.report_syntax_error(&location.file, error);
                return None;
            }
        };
        settings.resolve_paths(location.folder());

        // The warning about plain text is given before the overrides are applied. Afterwards, a secret from a
        // `GRANTRY_SERVER__` variable would look like plain text too.
        let warnings = settings.all_secrets().filter_map(|(field, secret)| secret.warn_if_plain(field));
        self.diagnostics.extend(warnings.map(|warning| location.diagnostic(warning)));
        self.validated(settings)
    }

    /// Returns the settings if they are valid, and otherwise reports why they are not.
    fn validated(&mut self, settings: ServerSettings) -> Option<ServerSettings> {
        let violations = settings.check();
        if violations.is_empty() {
            return Some(settings);
        }
        for violation in violations {
            self.diagnostics.push(self.server_diagnostic(violation));
        }
        None
    }
}

/// Finds a platform file that seems to have lost its `server` section.
pub(super) fn find_emptied_server_file(files: &[ParsedFile<'_>]) -> Option<PathBuf> {
    let mut platform_files = files.iter().filter(|(file, _)| file.team.is_none());
    let (file, _) = platform_files.find(|(file, documents)| is_emptied_server_file(file, documents))?;
    Some(file.path.clone())
}

fn is_emptied_server_file(file: &SourceFile, documents: &[Node]) -> bool {
    let has_blank_server = |document: &Node| document.value_at_path("server").is_some_and(Node::is_blank);
    let is_empty = |document: &Node| document.entries().unwrap_or_default().is_empty();
    let is_named_server = file.path.file_stem().is_some_and(|stem| stem == "server");
    documents.iter().any(has_blank_server) || (is_named_server && documents.iter().all(is_empty))
}

fn has_template_in_delegated(server: &Node) -> bool {
    let Some(delegated) = server.value_at_path("delegated") else { return false };
    delegated.one_or_many().iter().any(|pattern| pattern.template().is_some())
}
