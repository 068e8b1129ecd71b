//! The effects of a plan on objects that it does not write: clients that become disabled or enabled, and clients that
//! gain a scope.

use std::collections::HashMap;

use super::{Plan, PlanAction, PlanStep, conflicts::NonFileRecords};
use crate::{
    model::{Declaration, DeclaredObject, Scope},
    policy::BanPolicy,
    reconcile::DesiredState,
    store::RegistryChanges,
};

impl Plan {
    /// Sets [`PlanStep::becomes_structured_scope_value`] on the steps that remove a scope.
    pub(super) fn mark_scopes_that_become_values(
        &mut self,
        desired: &DesiredState,
        non_file: &NonFileRecords<'_>,
    ) {
        let staying = desired.objects.iter().map(|object| &object.declared);
        let staying = staying.chain(non_file.values().map(|record| &record.declared));
        let scopes: HashMap<_, _> = staying
            .filter_map(|declared| match &declared.declaration {
                Declaration::Scope(scope) => Some((scope.name.as_str(), &**scope)),
                _ => None,
            })
            .collect();
        for step in self.steps.iter_mut().filter(|step| step.action == PlanAction::Remove) {
            if let Declaration::Scope(scope) = &step.declared.declaration {
                step.becomes_structured_scope_value =
                    Scope::resolve(&scope.name, |name| scopes.get(name).copied()).is_some();
            }
        }
    }

    /// Adds a step for each client that the plan disables or enables. Only a client outside the files can be disabled.
    pub(super) fn add_ban_steps(
        &mut self,
        desired: &DesiredState,
        stored: &RegistryChanges,
        non_file: &NonFileRecords<'_>,
    ) {
        let is_adoption = |step: &&PlanStep| step.action == PlanAction::Adopt;
        let adopted: Vec<_> =
            self.steps.iter().filter(is_adoption).filter_map(|step| step.before.clone()).collect();
        let changes_bans =
            self.steps.iter().any(|step| BanPolicy::KINDS.contains(&step.declared.declaration.key().0));
        if adopted.is_empty() && !changes_bans {
            return;
        }
        let served = stored.records.iter().filter(|record| record.retirement.is_none());
        let old = BanPolicy::default().rebuilt_from(served.map(|record| &record.declared));
        for record in &adopted {
            if let Declaration::Client(client) = &record.declared.declaration
                && let Some(ban) = old.ban_reason(client, &record.declared.origin)
            {
                let step = PlanStep::outside_files(PlanAction::Enable, Some(record), &record.declared);
                self.steps.push(PlanStep { ban: Some(ban), ..step });
            }
        }
        if !changes_bans {
            return;
        }

        let declared = desired.objects.iter().map(|object| &object.declared);
        let new = old.rebuilt_from(declared.chain(non_file.values().map(|record| &record.declared)));
        for record in non_file.values() {
            let DeclaredObject { declaration: Declaration::Client(client), origin, .. } = &record.declared
            else {
                continue;
            };
            let (action, ban) = match (old.ban_reason(client, origin), new.ban_reason(client, origin)) {
                (None, ban @ Some(_)) => (PlanAction::Disable, ban),
                (ban @ Some(_), None) => (PlanAction::Enable, ban),
                _ => continue,
            };
            self.steps
                .push(PlanStep { ban, ..PlanStep::outside_files(action, Some(record), &record.declared) });
        }
    }
}
