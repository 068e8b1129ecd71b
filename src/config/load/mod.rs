//! Finds and reads the config files, and builds a `ConfigTree` from them.
//!
//! `discover` lists the files and `parse` parses them. `vars` expands their templates, `sections` decodes their
//! lists, and `server` decodes the `server` section. `inputs` records what was read, for the file watcher.

mod discover;
mod git;
mod ignore_file;
mod inputs;
mod manifest;
mod parse;
mod sections;
mod server;
mod source_file;
mod storage_fallback;
mod test_secrets;
mod text;
mod uncommitted;
mod vars;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub use discover::{DiscoveredFile, FileListing, SkippedFile, contains_config_files};
pub use git::git_commit;
pub use inputs::InputFiles;
use parse::{FileContents, ParsedFiles};
pub use source_file::SourceFile;
pub use text::{FileReadError, normalize_line_endings, read_text};
use vars::Vars;

use super::{
    ConfigTree, Diagnostic, Limits, ServerFlags, ServerSettings, SourceLocation, checks, syntax::Node,
};
use crate::model::WordSet;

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
type ParsedFile = (Arc<SourceFile>, Vec<Node>);

impl ConfigTree {
    /// Reads and checks the config. It opens no database, resolves no secret and runs no plugin.
    pub fn load(options: &LoadOptions) -> Self {
        // The limits on config files are set in a config file. If they differ from the limits that the first
        // pass used, the files are read again.
        let initial = ServerSettings::without_files(&options.flags).unwrap_or_default().limits;
        let (mut tree, configured) = Self::read(options, initial);
        if configured.config_file != initial.config_file || configured.yaml_nodes != initial.yaml_nodes {
            (tree, _) = Self::read(options, configured);
        }

        tree.apply_default_scopes();
        tree.load_theme();
        checks::check(&mut tree);
        tree
    }

    /// Reads the files within `limits`. Also returns the limits that the files themselves set.
    fn read(options: &LoadOptions, limits: Limits) -> (Self, Limits) {
        let ParsedFiles { inputs, files } = ParsedFiles::read(options, limits);
        let listing = inputs.listing.clone();
        let mut tree = Self { inputs, skipped: listing.ignored.clone(), ..Self::default() };
        tree.report_listing_errors(&listing);

        let files: Vec<_> = files
            .into_iter()
            .filter_map(|(file, contents)| tree.accept_if_parsed_config(file, contents))
            .collect();
        tree.skipped.sort();
        // An unreadable path has its own error already, and may only seem to be empty.
        if listing.unreadable.is_empty() {
            for root in &options.roots {
                tree.check_root_is_not_empty(root);
            }
        }

        tree.emptied_server_file = server::find_emptied_server_file(&files);
        tree.read_documents(&files);

        let settings = tree.resolve_server_settings(&options.flags);
        let configured_limits = settings.as_ref().map_or(limits, |settings| settings.limits);
        // If a broken file may contain the real `server` section, the tree gets no settings rather than wrong ones.
        if tree.is_server_section_trusted() {
            tree.server = settings;
        }
        (tree, configured_limits)
    }

    fn report_listing_errors(&mut self, listing: &FileListing) {
        for (path, cause) in &listing.unreadable {
            let remedy =
                "name a folder or file that can be read, not a Git ref; `grantry init` writes a new config";
            self.diagnostics.push(Diagnostic::for_path(path, format!("cannot be read: {cause}"), remedy));
            // The path may declare any name, so references to unknown names are not reported as further errors.
            self.unread.may_declare_anything = true;
        }
        for link in &listing.escaping_links {
            let message = "this link leads out of a delegated folder, or takes the place of one";
            let remedy = "replace the link with the files that it points to";
            self.diagnostics.push(Diagnostic::for_path(link, message, remedy));
        }
        for (path, cause) in &listing.broken_ignore_files {
            let remedy = "save it as UTF-8, with one gitignore pattern on each line";
            self.diagnostics.push(Diagnostic::for_path(path, cause, remedy));
        }
    }

    /// Returns the file's documents. Returns `None` for another tool's file, and for a file that cannot be read or
    /// parsed, which it reports.
    fn accept_if_parsed_config(
        &mut self,
        file: DiscoveredFile,
        contents: FileContents,
    ) -> Option<ParsedFile> {
        let (text, documents) = match contents {
            Ok(contents) => contents,
            Err(cause) => {
                self.report_unreadable_file(&file.path, &cause);
                return None;
            }
        };

        if let Ok(documents) = &documents
            && let Some(skipped) = manifest::skip_if_other_tools_file(&file, documents)
        {
            self.manifests.insert(file.canonical_path);
            self.skipped.push(skipped);
            return None;
        }

        let file = Arc::new(SourceFile::new(file, text));
        match documents {
            Ok(documents) => Some((file, documents)),
            Err(error) => {
                self.reject_file(&file, error.with_paste_hint(&file.text));
                None
            }
        }
    }

    fn report_unreadable_file(&mut self, path: &Path, cause: &FileReadError) {
        let remedy = match cause {
            FileReadError::TooLarge(_) => "split it, or raise server.limits.config_file",
            FileReadError::Encoding(_) => "save it as UTF-8",
            _ => "make it readable, or move it out of the config",
        };
        self.diagnostics.push(Diagnostic::for_path(path, format!("cannot be read: {cause}"), remedy));
        self.unread.may_declare_anything = true;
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

    /// Expands the templates of every document, and decodes its sections.
    fn read_documents(&mut self, files: &[ParsedFile]) {
        let mut vars = self.read_vars(files);
        for (file, documents) in files {
            for document in documents {
                let expanded = document.expanded(&mut |template| vars.expand(template));
                self.read_document(file, expanded.as_ref().unwrap_or(document));
            }
        }
        // After an error, a var may only seem unused, because the file that uses it did not parse.
        if !self.diagnostics.has_errors() {
            self.diagnostics.extend(vars.unused_override_warnings());
        }
    }

    /// Collects the vars of all platform files. This comes first, because a template in any file may use them.
    fn read_vars(&mut self, files: &[ParsedFile]) -> Vars {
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

    /// Gives the scopes that are marked `default` to each client that has no `scopes` key.
    fn apply_default_scopes(&mut self) {
        let defaults = self.scopes.iter().filter(|scope| scope.value.default);
        let defaults: WordSet = defaults.map(|scope| &scope.value.name).collect();
        for entry in self.clients.iter_mut().filter(|entry| !entry.location.has_key("scopes")) {
            entry.value.client.scopes = defaults.clone();
        }
    }
}
