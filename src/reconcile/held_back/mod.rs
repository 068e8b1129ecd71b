//! Holds back the teams that have errors, and plans everything else.
//!
//! A held-back team keeps its stored objects, as far as the platform's files still allow them (`last_good`). A team is
//! held back for an error in its files, for claiming what another team has (`clashes`), for a conflict with what an API
//! created, and for removing too many clients (`removals`). `rivals` finds the ids that two owners declare.

mod clashes;
mod last_good;
mod removals;
mod rivals;
mod teams;

use std::{
    cell::OnceCell,
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
    sync::Arc,
};

use last_good::LastGoodObjects;
pub use teams::HeldBackTeams;

use super::{
    DesiredState, FileObjects, Plan, RemovalPolicy,
    desired::{DesiredObject, merge_objects, objects_named},
};
use crate::{
    config::{self, ConfigTree, DiagnosticOwner, ServerSettings, team_of_file},
    crypto::Vault,
    model::{ObjectKind, Origin, Record, Timestamp},
    registry::Registry,
};

/// Everything that a plan is made from. The tree must have no error of the platform. Planning does no I/O.
pub struct Planner<'a> {
    pub tree: &'a ConfigTree,
    pub settings: &'a ServerSettings,
    pub files: &'a FileObjects,
    /// The active objects that are stored.
    pub registry: &'a Registry,
    pub vault: &'a Vault,
    pub removals: RemovalPolicy,
    pub now: Timestamp,
}

impl Planner<'_> {
    /// Makes the plan. `retired` has the retired records whose names the files declare.
    pub fn plan(&self, retired: &[Record]) -> Plan {
        let mut with_own_errors = HeldBackTeams::default();
        let mut platform_errors = Vec::new();
        let mut has_clashes = false;
        for error in self.tree.diagnostics.errors() {
            match self.settle_owner(&error.owner) {
                DiagnosticOwner::Team(team) => with_own_errors.add(team, error.clone()),
                DiagnosticOwner::OneOfTwoTeams => has_clashes = true,
                _ => platform_errors.push(error.clone().with_owner(DiagnosticOwner::Platform)),
            }
        }

        // A broken team that may declare a missing client does not excuse the team that has removed it.
        for error in &self.tree.hidden_reference_errors {
            if let DiagnosticOwner::Team(team) = self.settle_owner(&error.owner)
                && !with_own_errors.contains(&team)
            {
                with_own_errors.add(team, error.clone());
            }
        }

        let catalog = config::build_catalog(self.tree);
        let last_good = OnceCell::new();
        // Each round that does not return holds back one more team.
        loop {
            let mut held_back = with_own_errors.clone();
            let mut errors = platform_errors.clone();
            let (objects, held_back_ids) = if held_back.is_empty() && !has_clashes {
                (self.files.objects.clone(), Vec::new())
            } else {
                let last_good = last_good.get_or_init(|| LastGoodObjects::new(self, &catalog));
                let objects = self.objects_with_teams_held_back(last_good, &mut held_back);
                for (team, team_errors) in held_back.iter() {
                    errors.extend(last_good.errors_if_never_a_good_team(team, team_errors));
                }
                (objects, held_back.names().flat_map(|team| last_good.stored_client_ids_of(team)).collect())
            };
            let desired = DesiredState::new(objects, self.files.plugins.clone(), self.vault);
            let contested = rivals::contested_ids(self, &desired, &held_back_ids);
            let mut plan =
                Plan::new(desired, self.registry, retired, &contested, &self.settings.reconcile, self.now);

            if !with_own_errors.add_conflicts_with_apis(&plan.diagnostics)
                && !removals::hold_back_teams_over_limit(self, &plan, &mut with_own_errors)
            {
                plan.diagnostics.extend(errors);
                plan.held_back = held_back;
                return plan;
            }
        }
    }

    /// Replaces `OwnerOfClient` with the team that has the stored client, if one has.
    fn settle_owner(&self, owner: &DiagnosticOwner) -> DiagnosticOwner {
        let DiagnosticOwner::OwnerOfClient(client_id) = owner else { return owner.clone() };
        let stored = self.registry.records.named(ObjectKind::Client, client_id);
        DiagnosticOwner::of_files(stored.and_then(|record| self.team_of(&record.declared.origin)))
    }

    /// The team whose folder an object with this origin is in.
    fn team_of<'o>(&self, origin: &'o Origin) -> Option<&'o Path> {
        let Origin::File { path, .. } = origin else { return None };
        team_of_file(path, &self.settings.delegated)
    }

    /// The objects of the platform and of the good teams, with the stored objects of the teams in `held_back`. It adds
    /// the teams that lose a clash to `held_back`.
    fn objects_with_teams_held_back(
        &self,
        last_good: &LastGoodObjects<'_>,
        held_back: &mut HeldBackTeams,
    ) -> Arc<[Arc<DesiredObject>]> {
        let mut kept = BTreeMap::<PathBuf, _>::new();
        // A held-back team keeps what its files have given up, and another team may have claimed that.
        loop {
            for team in held_back.names() {
                kept.entry(team.to_owned()).or_insert_with(|| last_good.objects_of(team));
            }
            if !clashes::hold_back_losers(self, &kept, last_good, held_back) {
                break;
            }
        }

        let held_back_names: HashSet<_> = held_back.names().map(Path::as_os_str).collect();
        let is_applied = |object: &&Arc<DesiredObject>| {
            object.team_in_files().is_none_or(|team| !held_back_names.contains(team.as_os_str()))
        };
        let applied = self.files.objects.iter().filter(is_applied).cloned().collect();
        let mut objects = merge_objects(applied, kept.into_values().flatten().collect());

        // The platform may have whitelisted a client that a held-back team has not got yet.
        for entry in self.tree.whitelists.iter().take_while(|entry| entry.location.team_name().is_none()) {
            let key = (ObjectKind::Whitelist, entry.value.client_id.as_str());
            if objects_named(&objects, (ObjectKind::Client, key.1)).is_empty()
                && let Ok(index) = objects.binary_search_by(|object| object.declaration.key().cmp(&key))
            {
                objects.remove(index);
            }
        }
        objects.into()
    }
}
