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

    /// Adds a step for each client outside the files that the new blacklists and rules disable or enable.
    pub(super) fn add_ban_steps(
        &mut self,
        desired: &DesiredState,
        stored: &RegistryChanges,
        non_file: &NonFileRecords<'_>,
    ) {
        // A ban can start or end only if the plan changes a blacklist entry, a rule or an identity provider.
        if self.steps.iter().all(|step| !BanPolicy::KINDS.contains(&step.declared.declaration.key().0)) {
            return;
        }
        let served = stored.records.iter().filter(|record| record.retirement.is_none());
        let old = BanPolicy::default().rebuilt_from(served.map(|record| &record.declared));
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
            self.steps.push(PlanStep {
                action,
                before: Some((*record).clone()),
                declared: record.declared.clone(),
                location: None,
                ban,
                becomes_structured_scope_value: false,
            });
        }
    }
}
