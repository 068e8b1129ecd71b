//! Finds the client ids that two owners declare at the same time. The plan must not treat them as handed over.

use std::{collections::BTreeSet, path::Path};

use super::Planner;
use crate::{
    model::ObjectKind,
    reconcile::{DesiredState, desired::objects_named, plan::ContestedIds},
};

/// `ids_of_held_back_teams` has the ids of those teams' stored clients.
pub fn contested_ids<'a>(
    planner: &Planner<'a>,
    desired: &DesiredState,
    ids_of_held_back_teams: &[&'a str],
) -> ContestedIds<'a> {
    let duplicates = planner.tree.duplicate_client_ids.iter().map(String::as_str);
    let ids: BTreeSet<_> = duplicates.chain(ids_of_held_back_teams.iter().copied()).collect();

    let mut contested = ContestedIds::default();
    for id in ids {
        let key = (ObjectKind::Client, id);
        // A claimant is a team, or `None` for the platform.
        let declarations = objects_named(&planner.files.objects, key);
        let mut claimants: Vec<Option<&Path>> =
            declarations.iter().map(|object| object.team_in_files()).collect();

        let stored = planner.registry.records.named(ObjectKind::Client, id);
        let stored_team = stored.and_then(|record| planner.team_of(&record.declared.origin));
        if claimants.iter().all(|claimant| *claimant == stored_team) {
            continue;
        }
        // The team that has the client still claims it if the id is in a file that cannot be read.
        if stored_team.is_some_and(|team| planner.tree.may_broken_files_declare(team, id)) {
            claimants.push(stored_team);
        }
        if stored_team.is_some() && claimants.contains(&stored_team) && claimants.contains(&None) {
            contested.taken_by_platform.insert(id);
        }

        let Some(winner) = objects_named(&desired.objects, key).first() else { continue };
        let owner = planner.team_of(&winner.origin);
        // Otherwise the owner is held back, and its files have given the client up.
        if claimants.contains(&owner) {
            let rivals = claimants.into_iter().flatten().filter(|team| Some(*team) != owner);
            contested.rival_teams.insert(id, rivals.map(|team| team.to_string_lossy().into()).collect());
        }
    }
    contested
}
