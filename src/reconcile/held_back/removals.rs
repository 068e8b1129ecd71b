//! Keeps a team that removes too many of its clients from blocking everybody else's changes.

use std::collections::BTreeMap;

use super::{HeldBackTeams, Planner};
use crate::{
    config::Diagnostic,
    model::ObjectKind,
    reconcile::{Plan, PlanAction, RemovalPolicy, plan::removal_limit},
};

/// Holds back each team whose own removals exceed `server.reconcile.max_removals`. Returns whether it held back any.
pub fn hold_back_teams_over_limit(planner: &Planner<'_>, plan: &Plan, held_back: &mut HeldBackTeams) -> bool {
    if planner.removals == RemovalPolicy::Allowed || plan.removal_limit_error.is_none() {
        return false;
    }
    let mut removed_by_team = BTreeMap::new();
    for step in plan.steps.iter().filter(|step| step.action == PlanAction::Remove) {
        if step.declared.declaration.key().0 == ObjectKind::Client
            && let Some(team) = planner.team_of(&step.declared.origin)
            && !held_back.contains(team)
        {
            *removed_by_team.entry(team).or_insert(0) += 1;
        }
    }

    let total = removal_limit::count_in_files(planner.registry, ObjectKind::Client);
    let mut errors = Vec::new();
    for (team, removed) in removed_by_team {
        if let Some(limit) = planner.settings.reconcile.exceeded_removal_limit(removed, total) {
            let message = removal_limit::message("removes", ObjectKind::Client, removed, total, limit);
            errors.push((team.to_owned(), Diagnostic::for_path(team, message, removal_limit::REMEDY)));
        } else if !planner.tree.inputs.has_team_folder(team) {
            // Another team's folder is missing too, as in an incomplete checkout. The whole change is refused.
            return false;
        }
    }

    let has_errors = !errors.is_empty();
    for (team, error) in errors {
        held_back.add(team, error);
    }
    has_errors
}
