//! Decodes and checks the clients, whitelist entries and tests of one file.
//!
//! These are the sections that grow with the number of applications. The result depends only on the file's text, on
//! the secret files that it names, and on the platform's other sections. A loader reuses it while those are unchanged.

use std::{collections::HashSet, path::PathBuf, sync::Arc};

use super::{
    InputFiles, SourceFile,
    inputs::FileStamp,
    sections::{check_is_config, syntax_diagnostic},
    vars::Vars,
};
use crate::{
    config::{
        ClientEntry, ConfigTree, Diagnostic, Located, SourceLocation, TestEntry,
        checks::{ClientChecks, check_team_client, may_clash_beyond_its_id},
        delegation::{MOVE_TO_PLATFORM, TEAM_SECTIONS},
        diagnostics::Outlines,
        entries::decode_adoptable,
        syntax::{Node, SyntaxError, decode},
    },
    model::{Whitelist, WordSet, deduplicate_client},
    policy::{Severity, Violation},
};

/// The clients, whitelist entries and tests of one file, with their diagnostics.
pub struct FileEntries {
    pub file: Arc<SourceFile>,
    pub clients: Vec<Arc<Located<ClientEntry>>>,
    /// The indices in `clients` of those for which `may_clash_beyond_its_id` holds.
    pub may_clash: Vec<usize>,
    pub whitelists: Vec<Arc<Located<Whitelist>>>,
    pub tests: Vec<Arc<Located<TestEntry>>>,
    pub diagnostics: Vec<Diagnostic>,
    /// The ids of the clients that were rejected.
    pub rejected_client_ids: Vec<String>,
    /// Whether there is an error. It may be left out of `diagnostics`, if it only follows from an error in another file.
    pub has_errors: bool,
    /// The digest of the platform's sections that the entries were checked against.
    platform_digest: u64,
    /// The secret files that the clients name, each with its reliable stamp if it had one.
    secret_files: Vec<(PathBuf, Option<FileStamp>)>,
    used_vars: HashSet<Arc<str>>,
}

impl FileEntries {
    pub fn has_secret_files(&self) -> bool {
        !self.secret_files.is_empty()
    }
}

/// Produces the `FileEntries` of each file in one load.
pub struct EntryReader<'t> {
    /// The tree with all other sections.
    pub tree: &'t ConfigTree,
    pub platform_digest: u64,
    pub checks: ClientChecks<'t>,
    /// The scopes of a client that has no `scopes` key.
    pub default_scopes: WordSet,
    pub vars: &'t mut Vars,
    pub inputs: &'t mut InputFiles,
    pub outlines: Outlines,
}

impl EntryReader<'_> {
    /// The entries of a file. `earlier` are those of the last load, if the file's text is unchanged. `documents` is
    /// called only if they cannot be reused.
    pub fn entries_of(
        &mut self,
        file: &Arc<SourceFile>,
        earlier: Option<FileEntries>,
        documents: impl FnOnce() -> Vec<Node>,
    ) -> FileEntries {
        let Some(earlier) = earlier.filter(|earlier| self.has_same_place_and_secrets(earlier, file)) else {
            return self.read(file, &documents());
        };
        earlier.file.reset_line_quote_allowance();
        if earlier.platform_digest == self.platform_digest {
            self.vars.mark_as_used(&earlier.used_vars);
            return earlier;
        }

        let mut entries = self.read(&earlier.file, &documents());
        // Without templates, only its default scopes can change a client. An unchanged one stays the same `Arc`, so
        // that its secrets are not resolved again.
        if entries.used_vars.is_empty() && entries.clients.len() == earlier.clients.len() {
            for (new, old) in entries.clients.iter_mut().zip(earlier.clients) {
                if new.value.client == old.value.client {
                    *new = old;
                }
            }
        }
        entries
    }

    /// Whether the file has the same name and team as `earlier`, and the secret files that it names are unchanged.
    fn has_same_place_and_secrets(&mut self, earlier: &FileEntries, file: &SourceFile) -> bool {
        // A team's folder has another canonical path in each checkout. That matters only to its secret files.
        let is_same_team = if earlier.has_secret_files() {
            earlier.file.team == file.team
        } else {
            earlier.file.team_name() == file.team_name()
        };
        if !is_same_team || earlier.file.relative_path != file.relative_path {
            return false;
        }
        earlier.secret_files.iter().all(|(path, stamp)| {
            self.inputs.track_inside(path, file.team_folder());
            stamp.is_some() && self.inputs.reliable_stamp(path) == *stamp
        })
    }

    /// Reads each item on its own, so that one invalid item does not hide the errors of the next.
    fn read(&mut self, file: &Arc<SourceFile>, documents: &[Node]) -> FileEntries {
        let mut entries = FileEntries {
            file: file.clone(),
            clients: Vec::new(),
            may_clash: Vec::new(),
            whitelists: Vec::new(),
            tests: Vec::new(),
            diagnostics: Vec::new(),
            rejected_client_ids: Vec::new(),
            has_errors: false,
            platform_digest: self.platform_digest,
            secret_files: Vec::new(),
            used_vars: HashSet::new(),
        };
        // `ConfigTree::read_document` has reported the documents and the sections that are skipped here.
        for document in documents.iter().filter(|document| check_is_config(document).is_ok()) {
            for section in TEAM_SECTIONS {
                for item in document.value_at_path(section).and_then(Node::items).unwrap_or_default() {
                    let item = self.vars.expand_node(item, &mut entries.used_vars);
                    self.read_item(section, SourceLocation::new(file, item), &mut entries);
                }
            }
        }
        entries.has_errors |= entries.diagnostics.iter().any(|found| found.severity == Severity::Error);
        entries.clients.shrink_to_fit();
        entries
    }

    fn read_item(&mut self, section: &str, location: SourceLocation, entries: &mut FileEntries) {
        if location.team().is_some() && location.has_adopt_flag() {
            let message = "a delegated folder cannot `adopt` what the APIs made";
            let violation = Violation::error("adopt", message, MOVE_TO_PLATFORM);
            entries.diagnostics.push(location.diagnostic(violation));
        }
        let Err(error) = self.decode_item(section, &location, entries) else { return };
        entries.has_errors = true;
        entries.diagnostics.extend(syntax_diagnostic(self.tree, &location.file, error));
        if section == "clients" {
            entries.rejected_client_ids.extend(location.node.texts_at("client_id").map(str::to_owned));
        }
    }

    fn decode_item(
        &mut self,
        section: &str,
        location: &SourceLocation,
        entries: &mut FileEntries,
    ) -> Result<(), SyntaxError> {
        match section {
            "clients" => self.add_client(Located::new(ClientEntry::decode(location)?, location), entries),
            "whitelists" => {
                let mut entry = Located::new(decode_adoptable(&location.node)?, location);
                self.outlines.replace_node_of(&mut entry.location);
                entries.whitelists.push(Arc::new(entry));
            }
            _ => entries.tests.push(Arc::new(Located::new(decode(&location.node)?, location))),
        }
        Ok(())
    }

    /// Adds the client, unless it belongs to a team and has something that teams may not have. That client must stay
    /// out of the tree, because secrets are resolved even in a tree with errors, and its secret may refer to a file
    /// or variable of the platform.
    fn add_client(&mut self, mut entry: Located<ClientEntry>, entries: &mut FileEntries) {
        for path in entry.value.secret_files() {
            self.inputs.track_inside(path, entry.location.file.team_folder());
            entries.secret_files.push((path.to_owned(), self.inputs.reliable_stamp(path)));
        }
        let errors = check_team_client(&entry.value, &entry.location);
        if !errors.is_empty() {
            entries.rejected_client_ids.push(entry.value.client.client_id.clone());
            entries.diagnostics.extend(errors);
            return;
        }

        if !entry.location.has_key("scopes") {
            Arc::make_mut(&mut entry.value.client).scopes = self.default_scopes.clone();
        }
        for violation in self.checks.violations(&entry) {
            if self.tree.unread.explains(&violation) {
                entries.has_errors = true;
            } else {
                entries.diagnostics.push(entry.location.diagnostic(violation));
            }
        }
        entries.diagnostics.extend(entry.check_secrets());

        entry.value.client = deduplicate_client(entry.value.client);
        self.outlines.replace_node_of(&mut entry.location);
        if may_clash_beyond_its_id(&entry.value.client) {
            entries.may_clash.push(entries.clients.len());
        }
        entries.clients.push(Arc::new(entry));
    }
}
