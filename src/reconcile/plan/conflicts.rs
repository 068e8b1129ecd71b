//! Finds conflicts between the files and the clients that no file owns. `grantry check` reads no database, so
//! only a plan can find them.

use std::collections::{BTreeMap, HashMap};

use super::PlanStep;
use crate::{
    config::{Diagnostic, pairwise_sector},
    model::{Declaration, DeclaredObject, ObjectKind, Origin, Record},
    policy::Violation,
    reconcile::DesiredState,
};

/// The active records that no file owns or adopts, by kind and name.
pub type NonFileRecords<'r> = BTreeMap<(ObjectKind, &'r str), &'r Record>;

/// Finds client ids that are also the `sub` of a user, or could be that of a plugin's subject. A client's own
/// token must never pass for the token of a user or a workload.
pub fn subject_conflicts(desired: &DesiredState, non_file: &NonFileRecords<'_>) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    for (_, id) in non_file.keys().filter(|(kind, _)| *kind == ObjectKind::Client) {
        if let Some(plugin) =
            id.split_once(':').and_then(|(prefix, _)| desired.revision.plugins.with_own_users.get(prefix))
        {
            let message =
                format!("the client {id:?} of the API could pass for a subject of the plugin {plugin:?}");
            diagnostics.push(Diagnostic::without_location(message, "rename one of them"));
        }
    }
    for user in desired.objects.iter().filter(|object| object.declaration.key().0 == ObjectKind::User) {
        let sub = user.declaration.key().1;
        if let Some((client, location)) = non_file.get(&(ObjectKind::Client, sub)).zip(user.location.as_ref())
        {
            let message = format!("{sub:?} is the id of a client that belongs to {}", client.declared.origin);
            let remedy = "give the user another `id`, or delete that client";
            diagnostics.push(location.diagnostic(Violation::error("", message, remedy)));
        }
    }
    diagnostics
}

/// Finds teams' clients that join the pairwise sector of a client that an admin created. Self-registered
/// clients do not count, or anybody could register one to block a team's change.
pub fn sector_conflicts(steps: &[PlanStep], non_file: &NonFileRecords<'_>) -> Vec<Diagnostic> {
    let api_records = non_file.iter().filter(|(_, record)| record.declared.origin == Origin::Api);
    let api_sectors: HashMap<_, _> =
        api_records.filter_map(|((_, id), record)| Some((sector_of(&record.declared)?, id))).collect();
    let conflict = |step: &PlanStep| {
        let location = step.location.as_ref().filter(|location| location.team_name().is_some())?;
        let sector = sector_of(&step.declared)?;
        let other = api_sectors.get(&sector)?;
        // A client that was already in this sector does not join it.
        if step.before.as_ref().and_then(|record| sector_of(&record.declared)).as_ref() == Some(&sector) {
            return None;
        }
        let message =
            format!("the pairwise sector {sector:?} is also that of the client {other:?} of the API");
        let remedy =
            "use a host of the team's own, or have the client declared outside the delegated folders";
        Some(location.diagnostic(Violation::error("subject_type", message, remedy)))
    };
    steps.iter().filter_map(conflict).collect()
}

fn sector_of(declared: &DeclaredObject) -> Option<String> {
    match &declared.declaration {
        Declaration::Client(client) => pairwise_sector(client),
        _ => None,
    }
}
