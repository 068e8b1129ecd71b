//! Reads every file under `--config` as one tree.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    ClientEntry, Diagnostic, Diagnostics, FileLine, InputFiles, Limits, Located, PluginEntry, ProviderEntry,
    ServerFlags, ServerSettings, SkippedFile, SourceLocation, TestEntry, UserEntry, checks,
    entries::rule,
    load::{
        discover::{self, DiscoveredFile},
        parse::{FileContents, ParsedFiles},
        skipped::Manifest,
        source_file::{FileReadError, SourceFile},
        vars::Vars,
    },
    settings::overrides,
    syntax::{Node, decode},
};
use crate::{
    model::{Api, Blacklist, Rule, Scope, Whitelist, WordSet},
    pages::Theme,
    policy::Violation,
};

/// Where the config is, and what the command line says over it.
#[derive(Clone)]
pub struct LoadOptions {
    pub roots: Vec<PathBuf>,
    pub flags: ServerFlags,
}

/// All that could be read. It is fit to apply only if `diagnostics` holds no error.
#[derive(Default)]
pub struct ConfigTree {
    /// `None` when the section is broken, or may stand in a file that is.
    pub server: Option<ServerSettings>,
    pub scopes: Vec<Located<Scope>>,
    pub clients: Vec<Located<ClientEntry>>,
    pub whitelists: Vec<Located<Whitelist>>,
    pub blacklists: Vec<Located<Blacklist>>,
    pub users: Vec<Located<UserEntry>>,
    pub providers: Vec<Located<ProviderEntry>>,
    pub apis: Vec<Located<Api>>,
    pub plugins: Vec<Located<PluginEntry>>,
    pub rules: Vec<Located<Rule>>,
    pub tests: Vec<Located<TestEntry>>,
    /// `None` when `server.pages` could not be loaded.
    pub theme: Option<Arc<Theme>>,
    pub diagnostics: Diagnostics,
    pub inputs: InputFiles,
    /// The manifests, and what a `.grantryignore` leaves out.
    pub skipped: Vec<SkippedFile>,
    /// The manifests, with every link followed.
    manifests: HashSet<PathBuf>,
    pub(super) server_locations: Vec<SourceLocation>,
    /// A file of the platform that has `server` with nothing under it, or is named `server` and holds nothing.
    pub(super) emptied_server_file: Option<PathBuf>,
    pub(super) unread: UnreadParts,
}

/// What the broken parts may have declared, so that one fault is not reported again at each use of it.
#[derive(Default)]
pub(super) struct UnreadParts {
    anything: bool,
    pub files: Vec<Arc<SourceFile>>,
    pub names: HashSet<String>,
}

impl UnreadParts {
    pub fn may_declare(&self, name: &str) -> bool {
        self.anything || self.names.contains(name) || self.files.iter().any(|file| file.text.contains(name))
    }

    pub fn record_names(&mut self, item: &Node, declaring_keys: &[&str]) {
        for entry in declaring_keys.iter().filter_map(|key| item.entry(key)) {
            let values = entry.value.items().unwrap_or(std::slice::from_ref(&entry.value));
            self.names.extend(values.iter().filter_map(Node::text).map(str::to_owned));
        }
    }
}

impl ConfigTree {
    /// Needs no database and no secret, and runs no plugin.
    pub fn load(request: &LoadOptions) -> Self {
        // The limits on files stand in a file themselves, so other than the usual ones take a second pass.
        let first =
            overrides::apply_overrides(&ServerSettings::default(), &request.flags).unwrap_or_default().limits;
        let (tree, wanted) = Self::read(request, first);
        let same = (wanted.config_file, wanted.yaml_nodes) == (first.config_file, first.yaml_nodes);
        let mut tree = if same { tree } else { Self::read(request, wanted).0 };
        tree.give_default_scopes();
        tree.load_theme();
        rule::enforce(&mut tree);
        let findings = checks::check(&tree);
        tree.diagnostics.extend(findings);
        tree
    }

    /// Every root is there and they hold some file.
    pub fn has_config_files(&self) -> bool {
        self.inputs.listing.unreadable.is_empty() && self.config_files().next().is_some()
    }

    /// The files that were found, less the manifests.
    pub(super) fn config_files(&self) -> impl Iterator<Item = &DiscoveredFile> {
        self.inputs.listing.files.iter().filter(|file| !self.manifests.contains(&file.target))
    }

    /// Places a finding about a `server` key in its file, if the key is there.
    pub fn server_diagnostic(&self, finding: Violation) -> Diagnostic {
        match self.server_locations.first() {
            Some(place) if self.server_file_sets(finding.field) => place.diagnostic(finding),
            _ => Diagnostic::without_location(
                format!("server.{}: {}", finding.field, finding.message),
                finding.remedy,
            )
            .with_severity(finding.severity),
        }
    }

    pub fn server_location(&self) -> Option<&SourceLocation> {
        self.server_locations.first()
    }

    /// Of a `server` key, if a file sets it.
    pub fn server_line(&self, field: &str) -> Option<FileLine> {
        Some(self.server_locations.first().filter(|_| self.server_file_sets(field))?.line_of(field))
    }

    fn server_file_sets(&self, field: &str) -> bool {
        self.server_locations.first().is_some_and(|place| place.node.field(field).is_some())
    }

    fn read(request: &LoadOptions, limits: Limits) -> (Self, Limits) {
        let ParsedFiles { inputs, files } = ParsedFiles::read(request, limits);
        let mut tree = Self { inputs, ..Self::default() };
        let listing = tree.inputs.listing.clone();
        for (path, cause) in &listing.unreadable {
            let remedy =
                "name a folder or file that can be read, not a Git ref; `grantry init` writes a new config";
            tree.diagnostics.push(Diagnostic::for_path(path, format!("cannot be read: {cause}"), remedy));
            tree.unread.anything = true;
        }
        for link in &listing.escaping_links {
            let message = "this link leads out of a delegated folder, or takes the place of one";
            tree.diagnostics.push(Diagnostic::for_path(link, message, "put the files themselves here"));
        }
        for (path, fault) in &listing.broken_ignore_files {
            let remedy = "save it as UTF-8, with one pattern of gitignore's on each line";
            tree.diagnostics.push(Diagnostic::for_path(path, fault, remedy));
        }
        tree.skipped.clone_from(&listing.ignored);
        let files: Vec<_> =
            files.into_iter().filter_map(|(found, contents)| tree.open(found, contents)).collect();
        tree.skipped.sort();
        if listing.unreadable.is_empty() {
            request.roots.iter().for_each(|root| tree.refuse_if_empty(root));
        }
        tree.read_documents(&files);
        let settings = tree.resolve_server_settings(&request.flags);
        let wanted = settings.as_ref().map_or(limits, |settings| settings.limits);
        tree.server = settings.filter(|_| tree.is_server_section_trusted());
        (tree, wanted)
    }

    /// An emptied folder must not pass for the removal of all that it held.
    fn refuse_if_empty(&mut self, root: &Path) {
        if self.config_files().any(|file| file.path.starts_with(root)) {
            return;
        }
        // Its files may have been found under another `--config`.
        let alone = discover::list_files(&[root.to_owned()], &[]);
        if alone.files.iter().any(|file| !self.manifests.contains(&file.target)) {
            return;
        }
        let remedy = if alone.files.is_empty() && alone.ignored.is_empty() {
            "add a .yaml, .yml or .toml file, or run `grantry init`"
        } else {
            "add a .yaml, .yml or .toml file that is no manifest, and that no .grantryignore leaves out"
        };
        self.diagnostics.push(Diagnostic::for_path(root, "there is no config file here", remedy));
        self.unread.anything = true;
    }

    /// A `server` in a folder may be a team's, if the file that delegates the folder is broken.
    pub(super) fn is_server_section_trusted(&self) -> bool {
        match self.server_locations.first() {
            Some(place) => !place.file.name.contains('/') || !self.unread.may_declare("delegated"),
            None => !self.unread.may_declare("server"),
        }
    }

    fn open(
        &mut self,
        found: DiscoveredFile,
        contents: FileContents,
    ) -> Option<(Arc<SourceFile>, Vec<Node>)> {
        let (text, documents) = match contents {
            Ok(contents) => contents,
            Err(cause) => {
                let remedy = match cause {
                    FileReadError::TooLarge(_) => "split it, or raise server.limits.config_file",
                    FileReadError::Encoding(_) => "save it as UTF-8",
                    _ => "make it readable, or move it out of the config",
                };
                self.diagnostics.push(Diagnostic::for_path(
                    &found.path,
                    format!("cannot be read: {cause}"),
                    remedy,
                ));
                self.unread.anything = true;
                return None;
            }
        };
        if let Ok(documents) = &documents
            && let Some(manifest) = Manifest::recognize(&found, documents)
        {
            self.manifests.insert(manifest.target);
            self.skipped.push(manifest.skipped);
            return None;
        }
        let file = Arc::new(SourceFile::new(found, text));
        let documents = documents.map_err(|error| self.reject_file(&file, error.with_hint_from(&file.text)));
        Some((file, documents.ok()?))
    }

    /// The vars come first, since a template in any file may use them.
    fn read_documents(&mut self, files: &[(Arc<SourceFile>, Vec<Node>)]) {
        let documents = || files.iter().flat_map(|(file, own)| own.iter().map(move |node| (file, node)));
        let emptied =
            files.iter().find(|(file, own)| file.team.is_none() && is_emptied_server_file(file, own));
        self.emptied_server_file = emptied.map(|(file, _)| file.path.clone());
        let mut vars = Vars::default();
        for (file, document) in documents().filter(|(file, _)| file.team.is_none()) {
            if let Some(section) = document.entry("vars").filter(|section| !section.value.is_null()) {
                let node = Node { position: section.key_position, ..section.value.clone() };
                self.diagnostics.extend(vars.declare(&SourceLocation { file: file.clone(), node }));
            }
        }
        vars.check().into_iter().for_each(|(place, fault)| self.report_syntax_error(&place.file, fault));
        for (file, document) in documents() {
            let expanded = document.expanded(&mut |template| vars.expand(template));
            self.read_document(file, expanded.as_ref().unwrap_or(document));
        }
        if !self.diagnostics.has_errors() {
            self.diagnostics.extend(vars.unused_overrides());
        }
    }

    fn resolve_server_settings(&mut self, flags: &ServerFlags) -> Option<ServerSettings> {
        let mut from_file = ServerSettings::default();
        match self.server_locations.clone().as_slice() {
            [] => {}
            [place] if has_templated_delegation(&place.node) => {
                let message = "`delegated` decides which files may hold vars, so it takes no template";
                self.diagnostics.push(place.diagnostic(Violation::error(
                    "delegated",
                    message,
                    "write the folders out",
                )));
                return None;
            }
            [place] => {
                from_file =
                    decode(&place.node).map_err(|error| self.report_syntax_error(&place.file, error)).ok()?;
                from_file.resolve_paths(place.folder());
                let plain = from_file.secrets().filter_map(|(field, secret)| secret.warn_if_plain(field));
                let tokens = from_file.registration.initial_tokens.iter();
                let plain = plain
                    .chain(tokens.filter_map(|token| token.warn_if_plain("registration.initial_tokens")));
                self.diagnostics.extend(plain.map(|finding| place.diagnostic(finding)));
                self.accept_server(&from_file)?;
            }
            [first, others @ ..] => {
                let message = format!("`server` is declared twice: here and at {}", first.file_and_line());
                let twice = |place: &SourceLocation| {
                    place.diagnostic(Violation::error("", &message, "keep it in one file"))
                };
                self.diagnostics.extend(others.iter().map(twice));
                return None;
            }
        }
        let layered = overrides::apply_overrides(&from_file, flags)
            .map_err(|error| self.diagnostics.push(*error))
            .ok()?;
        self.accept_server(&layered).map(|()| layered)
    }

    fn accept_server(&mut self, settings: &ServerSettings) -> Option<()> {
        let faults: Vec<_> =
            settings.check().into_iter().map(|finding| self.server_diagnostic(finding)).collect();
        let accepted = faults.is_empty().then_some(());
        self.diagnostics.extend(faults);
        accepted
    }

    fn load_theme(&mut self) {
        match self.server.as_ref().map(|server| server.pages.load_theme(&mut self.inputs)).transpose() {
            Ok(theme) => self.theme = theme.map(Arc::new),
            Err(finding) => self.diagnostics.push(self.server_diagnostic(finding)),
        }
    }

    fn give_default_scopes(&mut self) {
        let defaults = self.scopes.iter().filter(|scope| scope.value.default);
        let defaults: WordSet = defaults.map(|scope| &scope.value.name).collect();
        for entry in self.clients.iter_mut().filter(|entry| entry.location.node.entry("scopes").is_none()) {
            entry.value.client.scopes = defaults.clone();
        }
    }
}

fn is_emptied_server_file(file: &SourceFile, documents: &[Node]) -> bool {
    let has_blank_server = |document: &Node| document.field("server").is_some_and(Node::is_blank);
    let holds_nothing = |document: &Node| document.entries().unwrap_or_default().is_empty();
    let is_named_server = file.path.file_stem().is_some_and(|stem| stem == "server");
    documents.iter().any(has_blank_server) || (is_named_server && documents.iter().all(holds_nothing))
}

fn has_templated_delegation(server: &Node) -> bool {
    server.entry("delegated").is_some_and(|entry| {
        let items = entry.value.items().unwrap_or(std::slice::from_ref(&entry.value));
        items.iter().any(|item| item.template().is_some())
    })
}
