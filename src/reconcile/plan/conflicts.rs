//! What the files declare that clashes with a client which no file owns. Only a plan can tell, since `check` reads
//! no database.

use std::collections::{BTreeMap, HashMap};

use super::PlanStep;
use crate::{
    config::{Diagnostic, pairwise_sector},
    model::{Declaration, DeclaredObject, ObjectKind, Origin, Record},
    policy::Violation,
    reconcile::DesiredState,
};

/// The objects in service that no file owns or adopts.
pub type NonFileRecords<'r> = BTreeMap<(ObjectKind, &'r str), &'r Record>;

/// A client's own token must never pass for a user's or a workload's.
pub fn subject_conflicts(desired: &DesiredState, others: &NonFileRecords<'_>) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    for (_, id) in others.keys().filter(|(kind, _)| *kind == ObjectKind::Client) {
        if let Some(plugin) =
            id.split_once(':').and_then(|(start, _)| desired.revision.plugins.directories.get(start))
        {
            let message =
                format!("the client {id:?} of the API could pass for a subject of the plugin {plugin:?}");
            diagnostics.push(Diagnostic::without_location(message, "rename one of them"));
        }
    }
    for user in desired.objects.iter().filter(|wanted| wanted.declaration.key().0 == ObjectKind::User) {
        let sub = user.declaration.key().1;
        if let Some((client, place)) = others.get(&(ObjectKind::Client, sub)).zip(user.place.as_ref()) {
            let message = format!("{sub:?} is the id of a client that belongs to {}", client.declared.origin);
            let remedy = "give the user another `id`, or delete that client";
            diagnostics.push(place.diagnostic(Violation::error("", message, remedy)));
        }
    }
    diagnostics
}

/// A team's client must not join the pairwise sector of a client that an admin made. Clients that registered
/// themselves do not count, or a stranger could block a team's change.
pub fn sector_conflicts(steps: &[PlanStep], others: &NonFileRecords<'_>) -> Vec<Diagnostic> {
    let of_admins = others.iter().filter(|(_, record)| record.declared.origin == Origin::Api);
    let taken: HashMap<_, _> =
        of_admins.filter_map(|((_, id), record)| Some((sector_of(&record.declared)?, id))).collect();
    let conflict = |step: &PlanStep| {
        let place = step.place.as_ref().filter(|place| place.team_name().is_some())?;
        let sector = sector_of(&step.declared)?;
        let other = taken.get(&sector)?;
        if step.before.as_ref().and_then(|record| sector_of(&record.declared)).as_ref() == Some(&sector) {
            return None;
        }
        let message =
            format!("the pairwise sector {sector:?} is also that of the client {other:?} of the API");
        let remedy =
            "use a host of the team's own, or have the client declared outside the delegated folders";
        Some(place.diagnostic(Violation::error("subject_type", message, remedy)))
    };
    steps.iter().filter_map(conflict).collect()
}

fn sector_of(declared: &DeclaredObject) -> Option<String> {
    match &declared.declaration {
        Declaration::Client(client) => pairwise_sector(client),
        _ => None,
    }
}
