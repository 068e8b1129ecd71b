//! The teams that are held back, and why.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use serde_json::json;

use crate::{
    config::{Diagnostic, DiagnosticOwner, Diagnostics},
    model::HeldBackTeam,
};

/// The most errors of one team that the status and the heartbeat list.
const MAX_ERRORS_SHOWN: usize = 5;

/// The teams whose files are not applied, each with the errors that hold it back.
#[derive(Clone, Default)]
pub struct HeldBackTeams {
    errors_by_team: BTreeMap<PathBuf, Diagnostics>,
    /// Whether a team conflicts with an object of an API. A write through that API may end the conflict.
    pub has_conflict_with_api: bool,
}

impl HeldBackTeams {
    pub(super) fn add(&mut self, team: PathBuf, error: Diagnostic) {
        let owner = DiagnosticOwner::Team(team.clone());
        self.errors_by_team.entry(team).or_default().push(error.with_owner(owner));
    }

    /// Adds the teams' errors among the diagnostics of a plan. Returns whether there were any.
    pub(super) fn add_conflicts_with_apis(&mut self, of_plan: &Diagnostics) -> bool {
        let mut has_added = false;
        for error in of_plan.errors() {
            if let DiagnosticOwner::Team(team) = &error.owner {
                self.add(team.clone(), error.clone());
                has_added = true;
            }
        }
        self.has_conflict_with_api |= has_added;
        has_added
    }

    pub fn is_empty(&self) -> bool {
        self.errors_by_team.is_empty()
    }

    pub fn contains(&self, team: &Path) -> bool {
        self.errors_by_team.contains_key(team)
    }

    /// The delegated folders, in alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &Path> {
        self.errors_by_team.keys().map(PathBuf::as_path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Path, &Diagnostics)> {
        self.errors_by_team.iter().map(|(team, errors)| (team.as_path(), errors))
    }

    pub fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.errors_by_team.values().flat_map(Diagnostics::iter)
    }

    /// Each team with its first errors.
    pub fn summaries(&self) -> Vec<HeldBackTeam> {
        let mut summaries = Vec::new();
        for (team, errors) in self.iter() {
            let errors = errors.clone().sorted();
            summaries.push(HeldBackTeam {
                team: team.to_string_lossy().replace(char::is_control, " "),
                error_count: errors.len(),
                errors: errors.iter().take(MAX_ERRORS_SHOWN).map(|error| json!(error)).collect(),
            });
        }
        summaries
    }
}
