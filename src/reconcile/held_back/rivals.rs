//! Finds the client ids that two owners declare at the same time. The plan must not treat them as handed over.

use std::{collections::HashMap, path::Path};

use super::{HeldBackTeams, Planner};
use crate::{
    config::SourceLocation,
    model::ObjectKind,
    reconcile::{
        DesiredState,
        desired::{DesiredObject, find_object},
        plan::ContestedIds,
    },
};

pub fn contested_ids<'a>(
    planner: &Planner<'a>,
    desired: &DesiredState,
    held_back: &HeldBackTeams,
) -> ContestedIds<'a> {
    let mut contested = ContestedIds::default();
    // An id that two owners declare always holds back a team.
    if held_back.is_empty() {
        return contested;
    }

    let stored_clients = planner.registry.records.all(ObjectKind::Client).map(|record| &record.declared);
    let stored_origins: HashMap<_, _> =
        stored_clients.map(|client| (client.declaration.key().1, &client.origin)).collect();
    let objects = &planner.files.objects;
    for declarations in objects.chunk_by(|left, right| left.declaration.key() == right.declaration.key()) {
        let (ObjectKind::Client, id) = declarations[0].declaration.key() else { continue };
        let stored = stored_origins.get(id).filter(|origin| origin.is_file());
        if declarations.len() == 1
            && stored.is_none_or(|stored| stored.path() == declarations[0].origin.path())
        {
            continue;
        }
        let mut claimants: Vec<_> = declarations.iter().map(|object| team_of(object)).collect();

        // The team that has the client still claims it if the id is in a file that cannot be read.
        let stored_team = stored.and_then(|origin| planner.team_of(origin));
        if stored_team.is_some_and(|team| planner.tree.may_broken_files_declare(team, id)) {
            claimants.push(stored_team);
        }
        if stored_team.is_some() && claimants.contains(&stored_team) && claimants.contains(&None) {
            contested.taken_by_platform.insert(id);
        }

        let Some(winner) = find_object(&desired.objects, (ObjectKind::Client, id)) else { continue };
        let owner = planner.team_of(&winner.origin);
        // Otherwise the owner is held back, and its files have given the client up.
        if claimants.contains(&owner) {
            let rivals = claimants.into_iter().flatten().filter(|team| Some(*team) != owner);
            contested.rival_teams.insert(id, rivals.map(|team| team.to_string_lossy().into()).collect());
        }
    }
    contested
}

fn team_of(object: &DesiredObject) -> Option<&Path> {
    object.location.as_ref().and_then(SourceLocation::team_name)
}
