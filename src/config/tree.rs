//! The result of loading a config: every object that the files declare, and every diagnostic.

use std::{collections::HashSet, path::PathBuf, sync::Arc};

use super::{
    ClientEntry, Diagnostic, Diagnostics, FileLine, InputFiles, Located, PluginEntry, ProviderEntry,
    ServerSettings, SkippedFile, SourceLocation, TestEntry, UserEntry,
    load::{DiscoveredFile, SourceFile},
    syntax::Node,
};
use crate::{
    model::{Api, Blacklist, Rule, Scope, Whitelist},
    pages::Theme,
    policy::Violation,
};

/// Everything that could be read from the files under all `--config` paths. The tree may be applied only if
/// `diagnostics` contains no error.
#[derive(Default)]
pub struct ConfigTree {
    /// `None` if the `server` section is invalid, or may be in a file that could not be read.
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
    /// `None` if `server.pages` could not be loaded.
    pub theme: Option<Arc<Theme>>,
    pub diagnostics: Diagnostics,
    pub inputs: InputFiles,
    /// The files of Kubernetes, Kustomize and Helm, and the paths that a `.grantryignore` excludes.
    pub skipped: Vec<SkippedFile>,
    /// The canonical paths of the files of Kubernetes, Kustomize and Helm.
    pub(super) manifests: HashSet<PathBuf>,
    /// Each `server` section. More than one is an error.
    pub(super) server_locations: Vec<SourceLocation>,
    /// A platform file that has `server` with nothing under it, or that is named `server` and is empty.
    pub(super) emptied_server_file: Option<PathBuf>,
    pub(super) unread: UnreadParts,
}

impl ConfigTree {
    /// Whether every `--config` path could be listed, and at least one config file was found.
    pub fn has_config_files(&self) -> bool {
        self.inputs.listing.unreadable.is_empty() && self.config_files().next().is_some()
    }

    /// The files that were found, without the manifests of other tools.
    pub(super) fn config_files(&self) -> impl Iterator<Item = &DiscoveredFile> {
        self.inputs.listing.files.iter().filter(|file| !self.manifests.contains(&file.canonical_path))
    }

    /// The diagnostic for a violation in `server`. It has a location only if a file sets the key, since the value
    /// may come from a default, the environment or a flag.
    pub fn server_diagnostic(&self, violation: Violation) -> Diagnostic {
        if let Some(location) = self.server_location_if_it_sets(violation.field) {
            return location.diagnostic(violation);
        }
        let message = format!("server.{}: {}", violation.field, violation.message);
        Diagnostic::without_location(message, violation.remedy).with_severity(violation.severity)
    }

    /// The location of the `server` section, if a file has one.
    pub fn server_location(&self) -> Option<&SourceLocation> {
        self.server_locations.first()
    }

    /// The line of a dotted key of `server`, if a file sets that key.
    pub fn server_line(&self, field: &str) -> Option<FileLine> {
        Some(self.server_location_if_it_sets(field)?.line_of(field))
    }

    /// The location of the `server` section, if that section sets `field`.
    fn server_location_if_it_sets(&self, field: &str) -> Option<&SourceLocation> {
        self.server_location().filter(|location| location.node.value_at_path(field).is_some())
    }

    /// Whether the `server` section that was found, or the lack of one, is certainly what the platform wrote. If no
    /// section was found, a broken file may contain it. If a section was found in a subfolder, a broken file may
    /// delegate that folder, which would make the section a team's.
    pub(super) fn is_server_section_trusted(&self) -> bool {
        match self.server_location() {
            Some(location) => {
                !location.file.relative_path.contains('/') || !self.unread.may_declare("delegated")
            }
            None => !self.unread.may_declare("server"),
        }
    }
}

/// The parts of the config that could not be read or decoded. A reference to a name that such a part may declare
/// is not reported as unknown, so that one error does not cause many more.
#[derive(Default)]
pub(super) struct UnreadParts {
    /// A file or folder could not be read at all, so it may declare any name.
    pub may_declare_anything: bool,
    /// Files that were read but rejected. They may declare any name that occurs in their text.
    pub files: Vec<Arc<SourceFile>>,
    /// The names of single items that were rejected.
    pub names: HashSet<String>,
}

impl UnreadParts {
    pub fn may_declare(&self, name: &str) -> bool {
        self.may_declare_anything
            || self.names.contains(name)
            || self.files.iter().any(|file| file.text.contains(name))
    }

    /// Records the values of `name_keys` in an item that could not be decoded.
    pub fn record_names(&mut self, item: &Node, name_keys: &[&str]) {
        for entry in name_keys.iter().filter_map(|key| item.entry(key)) {
            self.names.extend(entry.value.one_or_many().iter().filter_map(Node::text).map(str::to_owned));
        }
    }
}
