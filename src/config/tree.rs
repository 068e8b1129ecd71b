//! The result of loading a config: every object that the files declare, and every diagnostic.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    ClientEntry, Diagnostic, Diagnostics, FileLine, InputFiles, Located, PluginEntry, ProviderEntry,
    ServerSettings, SkippedFile, SourceLocation, TestEntry, UserEntry,
    load::{DiscoveredFile, SourceFile},
};
use crate::{
    model::{Api, Blacklist, Rule, Scope, Whitelist},
    pages::Theme,
    policy::Violation,
};

/// Everything that could be read from the files under all `--config` paths. Each list has the platform's items
/// first. The owner of each error in `diagnostics` says how much of the tree may be applied.
#[derive(Default)]
pub struct ConfigTree {
    /// `None` if the `server` section is invalid, or may be in a file that could not be read.
    pub server: Option<ServerSettings>,
    pub scopes: Vec<Located<Scope>>,
    /// A loader puts the same `Arc` in each of its trees while the client and its secret files are unchanged.
    pub clients: Vec<Arc<Located<ClientEntry>>>,
    /// The clients for which `may_clash_beyond_its_id` holds. The checks that compare clients need read no others.
    pub(super) clients_that_may_clash: Vec<Arc<Located<ClientEntry>>>,
    /// The ids of the clients that are declared more than once.
    pub duplicate_client_ids: Vec<String>,
    pub whitelists: Vec<Arc<Located<Whitelist>>>,
    pub blacklists: Vec<Located<Blacklist>>,
    pub users: Vec<Located<UserEntry>>,
    pub providers: Vec<Located<ProviderEntry>>,
    pub apis: Vec<Located<Api>>,
    pub plugins: Vec<Located<PluginEntry>>,
    pub rules: Vec<Located<Rule>>,
    pub tests: Vec<Arc<Located<TestEntry>>>,
    /// `None` if `server.pages` could not be loaded.
    pub theme: Option<Arc<Theme>>,
    pub diagnostics: Diagnostics,
    /// The platform's references to unknown clients that a broken team may declare. They are not in `diagnostics`.
    pub hidden_reference_errors: Vec<Diagnostic>,
    pub inputs: InputFiles,
    /// The files of Kubernetes, Kustomize and Helm, and the paths that a `.grantryignore` excludes.
    pub skipped: Vec<SkippedFile>,
    /// The canonical paths of the files of Kubernetes, Kustomize and Helm.
    pub(super) manifests: HashSet<PathBuf>,
    /// Each `server` section. More than one is an error.
    pub(super) server_locations: Vec<SourceLocation>,
    /// A platform file that has `server` with nothing under it, or that is named `server` and is empty.
    pub(super) emptied_server_file: Option<PathBuf>,
    /// The broken parts of the platform's files.
    pub(super) unread: UnreadParts,
    /// The broken parts of each team's files. They must hide no error of anybody else, because all else is applied.
    pub(super) unread_of_teams: HashMap<PathBuf, UnreadParts>,
    /// Whether the same file delegated the same folders in an earlier load that had valid settings.
    pub(super) is_delegation_known: bool,
    /// Whether the only `server` sections that delegate anything are in delegated folders themselves.
    pub(super) is_delegated_by_teams: bool,
}

impl ConfigTree {
    /// Whether every `--config` path could be listed, and at least one config file was found.
    pub fn has_config_files(&self) -> bool {
        self.inputs.listing.unreadable.is_empty() && self.config_files().next().is_some()
    }

    /// The settings, unless the config is refused as a whole whatever is stored. Teams may have errors.
    pub fn settings_if_platform_is_valid(&self) -> Option<&ServerSettings> {
        if self.diagnostics.has_platform_errors() { None } else { self.server.as_ref() }
    }

    /// The broken parts of the files of `team`, or of the platform.
    pub(super) fn unread_parts_of(&mut self, team: Option<&Path>) -> &mut UnreadParts {
        match team {
            Some(team) => self.unread_of_teams.entry(team.to_owned()).or_default(),
            None => &mut self.unread,
        }
    }

    /// Whether a whole file, or a section of one, could not be read.
    pub(super) fn has_unread_parts(&self) -> bool {
        let mut all = self.unread_of_teams.values().chain([&self.unread]);
        all.any(|unread| unread.may_declare_anything || !unread.files.is_empty())
    }

    /// The team and the id of each client that a team declares, and that was rejected for an error.
    pub fn rejected_clients_of_teams(&self) -> impl Iterator<Item = (&Path, &str)> {
        self.unread_of_teams
            .iter()
            .flat_map(|(team, unread)| unread.names.iter().map(move |id| (team.as_path(), id.as_str())))
    }

    pub(super) fn may_broken_team_declare(&self, name: &str) -> bool {
        self.unread_of_teams.values().any(|unread| unread.may_declare(name))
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
        let Some(location) = self.server_location() else {
            return !self.unread.may_declare("server") && !self.is_delegated_by_teams;
        };
        if !location.file.relative_path.contains('/') {
            return true;
        }
        self.error_if_team_may_be_platform().is_none() && !self.unread.may_declare("delegated")
    }

    /// The error for a `server` section in a subfolder while a team is broken. What seems to be that team may be the
    /// platform, and the section a team's, unless an earlier load has shown who is who.
    pub(super) fn error_if_team_may_be_platform(&self) -> Option<Diagnostic> {
        let location = self.server_location().filter(|location| location.file.relative_path.contains('/'))?;
        if self.is_delegation_known || !self.may_broken_team_declare("delegated") {
            return None;
        }
        let message =
            "`server` is in a subfolder, and a team's broken file may have the real `server` section";
        let remedy =
            "move this file directly into its --config folder, so that only the broken team is held back";
        Some(location.diagnostic(Violation::error("", message, remedy)))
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

    /// Whether the violation is about an unknown name that one of these parts may declare.
    pub fn explains(&self, violation: &Violation) -> bool {
        violation.is_unknown_reference && violation.item.as_ref().is_some_and(|name| self.may_declare(name))
    }
}
