//! Finds and reads the config files, and builds a `ConfigTree` from them.
//!
//! `loader` runs the steps. `scan` lists the files with `discover`, and `cache` reads and parses those that have
//! changed. `vars` expands their templates. `sections`, `server` and `file_entries` decode their sections. `inputs`
//! records what was read, for the file watcher.

mod cache;
mod checkout;
mod discover;
mod file_entries;
mod inputs;
mod loader;
mod manifest;
mod scan;
mod sections;
mod server;
mod source_file;
mod storage_fallback;
mod text;
mod vars;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use cache::CachedFile;
pub use checkout::{ConfigAtRef, git_commit};
use discover::UnusablePath;
pub use discover::{DiscoveredFile, FileListing, SkippedFile, contains_config_files};
pub use inputs::InputFiles;
pub use loader::ConfigLoader;
pub use source_file::SourceFile;
pub use text::{FileReadError, normalize_line_endings, read_text};
use vars::Vars;

use super::{ConfigTree, Diagnostic, DiagnosticOwner, ServerFlags, SourceLocation, syntax::Node};

/// The top-level keys of a config file.
const SECTIONS: [&str; 12] = [
    "vars",
    "server",
    "scopes",
    "clients",
    "whitelists",
    "blacklists",
    "users",
    "identity_providers",
    "apis",
    "plugins",
    "rules",
    "tests",
];

/// Where the config is, and which `server` keys the command line overrides.
#[derive(Clone)]
pub struct LoadOptions {
    /// The `--config` paths, in order.
    pub roots: Vec<PathBuf>,
    pub flags: ServerFlags,
}

/// A config file that parsed, with its documents. Only YAML can have more than one.
type ParsedFile<'c> = (Arc<SourceFile>, &'c [Node]);

impl ConfigTree {
    fn report_listing_errors(&mut self, listing: &FileListing) {
        for UnusablePath { path, team, cause } in &listing.unreadable {
            let remedy =
                "name a folder or file that can be read, not a Git ref; `grantry init` writes a new config";
            self.report_path_error(path, team.as_deref(), &format!("cannot be read: {cause}"), remedy);
            // The path may declare any name, so references to unknown names are not reported as further errors.
            self.unread_parts_of(team.as_deref()).may_declare_anything = true;
        }
        for UnusablePath { path, team, cause } in &listing.escaping_links {
            self.report_path_error(
                path,
                team.as_deref(),
                cause,
                "replace the link with the files that it points to",
            );
        }
        for UnusablePath { path, team, cause } in &listing.incomplete_folders {
            let remedy =
                "commit the files themselves under ordinary names, or name the folder in a .grantryignore";
            self.report_path_error(path, team.as_deref(), cause, remedy);
            self.unread_parts_of(team.as_deref()).may_declare_anything = true;
        }
        for UnusablePath { path, team, cause } in &listing.broken_ignore_files {
            let remedy = "save it as UTF-8, with one gitignore pattern on each line";
            self.report_path_error(path, team.as_deref(), cause, remedy);
        }
    }

    /// Reports an error about a whole file or folder of `team`, or of the platform.
    fn report_path_error(&mut self, path: &Path, team: Option<&Path>, message: &str, remedy: &str) {
        let error = Diagnostic::for_path(path, message, remedy);
        self.diagnostics.push(error.with_owner(DiagnosticOwner::of_files(team)));
    }

    /// Returns the file's documents. Returns `None` for another tool's file, and for a file that cannot be read or
    /// parsed, which it reports.
    fn accept_if_parsed_config<'c>(
        &mut self,
        file: &DiscoveredFile,
        cached: Result<&'c CachedFile, &FileReadError>,
    ) -> Option<ParsedFile<'c>> {
        let CachedFile { text, documents, .. } = match cached {
            Ok(cached) => cached,
            Err(cause) => {
                self.report_unreadable_file(file, cause);
                return None;
            }
        };

        if let Ok(documents) = documents
            && let Some(skipped) = manifest::skip_if_other_tools_file(file, documents)
        {
            self.manifests.insert(file.canonical_path.clone());
            self.skipped.push(skipped);
            return None;
        }

        let file = Arc::new(SourceFile::new(file, text.clone()));
        match documents {
            Ok(documents) => Some((file, documents)),
            Err(error) => {
                self.reject_file(&file, error.clone().with_paste_hint(&file.text));
                None
            }
        }
    }

    fn report_unreadable_file(&mut self, file: &DiscoveredFile, cause: &FileReadError) {
        let remedy = match cause {
            FileReadError::TooLarge(_) => "split it, or raise server.limits.config_file",
            FileReadError::Encoding(_) => "save it as UTF-8",
            _ => "make it readable, or move it out of the config",
        };
        let team = file.team.as_ref().map(|team| team.name.as_path());
        self.report_path_error(&file.path, team, &format!("cannot be read: {cause}"), remedy);
        self.unread_parts_of(team).may_declare_anything = true;
    }

    fn check_roots_are_not_empty(&mut self) {
        // An unreadable path of the platform refuses the config already, and may only seem to be empty.
        if self.inputs.listing.unreadable.iter().all(|unreadable| unreadable.team.is_some()) {
            for root in self.inputs.roots.clone() {
                self.check_root_is_not_empty(&root);
            }
        }
    }

    /// Reports a `--config` path without config files. Otherwise a folder that was emptied by accident would
    /// remove every object that it declared.
    fn check_root_is_not_empty(&mut self, root: &Path) {
        if self.config_files().any(|file| file.path.starts_with(root)) {
            return;
        }
        // A file is listed only once, so this path's files may be listed under another `--config`.
        let listing = discover::list_files(&[root.to_owned()], &[]);
        if listing.files.iter().any(|file| !self.manifests.contains(&file.canonical_path)) {
            return;
        }

        let remedy = if listing.files.is_empty() && listing.ignored.is_empty() {
            "add a .yaml, .yml or .toml file, or run `grantry init`"
        } else {
            "add a .yaml, .yml or .toml file; the files here are manifests, or a .grantryignore leaves them out"
        };
        self.diagnostics.push(Diagnostic::for_path(root, "there is no config file here", remedy));
        self.unread.may_declare_anything = true;
    }

    /// Decodes the sections that only the platform may have, and returns its vars.
    fn read_documents(&mut self, files: &[ParsedFile<'_>]) -> Vars {
        self.emptied_server_file = server::find_emptied_server_file(files);
        let mut vars = self.read_vars(files);
        for (file, documents) in files {
            for document in *documents {
                self.read_document(file, document, &mut vars);
            }
        }
        vars
    }

    /// Collects the vars of all platform files. This comes first, because a template in any file may use them.
    fn read_vars(&mut self, files: &[ParsedFile<'_>]) -> Vars {
        let mut vars = Vars::default();
        for (file, documents) in files.iter().filter(|(file, _)| file.team.is_none()) {
            let sections = documents.iter().filter_map(|document| document.entry("vars"));
            for section in sections.filter(|section| !section.value.is_null()) {
                self.diagnostics.extend(vars.declare(&SourceLocation::of_entry(file, section)));
            }
        }
        for (location, error) in vars.check() {
            self.report_syntax_error(&location.file, error);
        }
        vars
    }

    fn load_theme(&mut self) {
        let Some(server) = &self.server else { return };
        match server.pages.load_theme(&mut self.inputs) {
            Ok(theme) => self.theme = Some(Arc::new(theme)),
            Err(violation) => self.diagnostics.push(self.server_diagnostic(violation)),
        }
    }
}
