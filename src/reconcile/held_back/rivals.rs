//! Finds the client ids that two owners declare at the same time. The plan must not treat them as handed over.

use std::{collections::HashMap, path::Path};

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
    let stored = |id| planner.registry.records.named(ObjectKind::Client, id);
    let stored_team_of = |id| stored(id).and_then(|record| planner.team_of(&record.declared.origin));

    // A claimant is a team, or `None` for the platform.
    let mut claimants_by_id: HashMap<&str, Vec<Option<&Path>>> =
        planner.tree.duplicate_client_ids.iter().map(|id| (id.as_str(), Vec::new())).collect();
    // A held-back team claims all its stored clients. If its files lack one, nothing tells whether that client was
    // handed over, or was removed before another owner declared the id.
    for id in ids_of_held_back_teams {
        claimants_by_id.entry(id).or_default().push(stored_team_of(id));
    }
    for (team, id) in planner.tree.rejected_clients_of_teams() {
        claimants_by_id.entry(id).or_default().push(Some(team));
    }

    let mut contested = ContestedIds::default();
    for (id, mut claimants) in claimants_by_id {
        let key = (ObjectKind::Client, id);
        let declarations = objects_named(&planner.files.objects, key);
        claimants.extend(declarations.iter().map(|object| object.team_in_files()));

        let stored_team = stored_team_of(id);
        if claimants.iter().all(|claimant| *claimant == stored_team) {
            continue;
        }
        if stored_team.is_some() && claimants.contains(&stored_team) && claimants.contains(&None) {
            contested.taken_by_platform.insert(id);
        }

        let Some(winner) = objects_named(&desired.objects, key).first() else { continue };
        let owner = planner.team_of(&winner.origin);
        let rivals = claimants.into_iter().flatten().filter(|team| Some(*team) != owner);
        contested.rival_teams.insert(id, rivals.map(|team| team.to_string_lossy().into()).collect());
    }
    contested
}
