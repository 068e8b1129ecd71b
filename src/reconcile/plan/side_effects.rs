//! The effects of a plan on objects that nobody has edited: clients that become disabled or enabled, and clients that
//! gain or lose a scope.

use std::collections::HashMap;

use super::{Plan, PlanAction, PlanStep, conflicts::NonFileRecords};
use crate::{
    model::{Declaration, DeclaredObject, Record, Scope},
    policy::{BanPolicy, BanReason},
    reconcile::{DesiredState, desired::DesiredObject},
};

impl Plan {
    /// Sets [`PlanStep::becomes_structured_scope_value`] on the steps that remove a scope.
    pub(super) fn mark_scopes_that_become_values(
        &mut self,
        desired: &DesiredState,
        non_file: &NonFileRecords<'_>,
    ) {
        if self.steps.iter().all(|step| step.action != PlanAction::Remove) {
            return;
        }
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

    /// Adds a step if the plan disables or enables a client because of its team being held back.
    pub(super) fn add_steps_of_restriction(&mut self, object: &DesiredObject, record: &Record) {
        if object.notes.restriction == record.declared.notes.restriction {
            return;
        }
        let [old, new] = [&record.declared, &object.declared]
            .map(|declared| declared.notes.restriction.as_deref().cloned().unwrap_or_default());
        let is_newly_banned = old.ban.is_none() && new.ban.is_some();
        if is_newly_banned || !new.lost_scopes.is_subset(&old.lost_scopes) {
            self.newly_restricted_clients += 1;
        }

        let (action, ban) = match (old.ban, new.ban) {
            (None, Some(ban)) => (PlanAction::Disable, ban),
            (Some(ban), None) => (PlanAction::Enable, ban),
            _ => return,
        };
        let step = PlanStep::outside_files(action, Some(record), &record.declared);
        self.steps.push(PlanStep { ban: Some(BanReason::HeldBack(ban)), ..step });
    }

    /// Adds a step for each client outside the files that the plan disables or enables. `old` is the served policy.
    pub(super) fn add_ban_steps(
        &mut self,
        desired: &DesiredState,
        old: &BanPolicy,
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
