//! Describes the edits that an API would make, in the same terms as a plan for the files.

use std::sync::Arc;

use super::{
    ReviewedChange, field_defaults,
    impact::{ImpactCounter, updated_record},
};
use crate::{
    keyring::KeySet,
    model::{DeclaredObject, Epoch, ObjectKind, Record, RecordId, Retirement},
    oauth::Engine,
    reconcile::{PlanAction, plan::PlanStep},
    registry::Registry,
    store::{RegistryChanges, StoreError},
};

/// The most changes that a review describes. Counting the tokens of each takes a query.
const MAX_CHANGES: usize = 100;

/// An edit that has not been stored.
pub enum ProposedEdit {
    Create(DeclaredObject),
    Replace(Arc<Record>, DeclaredObject),
    Delete(Arc<Record>),
}

/// What some edits would do.
pub struct EditReview {
    /// The number of changes. It includes the clients that a blacklist entry or a rule would disable or enable.
    pub total: usize,
    /// The first `MAX_CHANGES` of them.
    pub changes: Vec<ReviewedChange>,
    /// Whether a client or a user may lose access that it has.
    pub restricts: bool,
    /// The engine as it would be after the edits. It has no signing keys.
    pub engine_after: Engine,
}

pub async fn review_edits(engine: &Engine, edits: &[ProposedEdit]) -> Result<EditReview, StoreError> {
    let registry_after = registry_after(engine, edits);
    let mut steps: Vec<_> = edits.iter().map(step_for).collect();
    steps.extend(ban_steps(&engine.registry, &registry_after, &steps));
    let total = steps.len();

    let defaults = field_defaults(engine.settings());
    let may_restrict = steps.iter().any(|step| may_restrict_access(step, &defaults));
    steps.truncate(MAX_CHANGES);
    let mut changes: Vec<_> = steps.iter().map(|step| ReviewedChange::from_step(step, &defaults)).collect();

    let engine_after =
        Engine::new(engine.services.clone(), engine.setup.clone(), registry_after, KeySet::default());
    // The latest uses of a client may still be only in this process's memory.
    engine.services.store.flush_token_and_client_uses().await?;
    ImpactCounter::new(engine, &engine_after).assess_steps(&steps, &mut changes).await?;

    let mut impacts = changes.iter().filter_map(|change| change.impact.as_ref());
    let affects_tokens = impacts.any(|impact| impact.cuts_off.tokens > 0 || impact.narrows.tokens > 0);
    Ok(EditReview { total, changes, restricts: may_restrict || affects_tokens, engine_after })
}

fn registry_after(engine: &Engine, edits: &[ProposedEdit]) -> Registry {
    let now = engine.services.clock.now();
    let mut records = Vec::new();
    // A new object gets an id that no stored record has.
    for (edit, unused_id) in edits.iter().zip((0..i64::MAX).rev()) {
        records.push(match edit {
            ProposedEdit::Create(declared) => {
                Record::new(RecordId(unused_id), declared.clone(), Epoch::random(), now)
            }
            ProposedEdit::Replace(old, declared) => updated_record(old, declared),
            ProposedEdit::Delete(old) => Record { retirement: Some(Retirement::FINAL), ..(**old).clone() },
        });
    }
    let revision = engine.registry.revision.clone();
    engine.registry.previewed(RegistryChanges { records, revision, ..RegistryChanges::default() })
}

fn step_for(edit: &ProposedEdit) -> PlanStep {
    match edit {
        ProposedEdit::Create(declared) => PlanStep::outside_files(PlanAction::Create, None, declared),
        ProposedEdit::Replace(old, declared) => {
            PlanStep::outside_files(PlanAction::Update, Some(old), declared)
        }
        ProposedEdit::Delete(old) => PlanStep::outside_files(PlanAction::Remove, Some(old), &old.declared),
    }
}

/// A step for each client that the edits disable or enable.
fn ban_steps(before: &Registry, after: &Registry, steps: &[PlanStep]) -> Vec<PlanStep> {
    let changes_blacklist =
        steps.iter().any(|step| step.declared.declaration.key().0 == ObjectKind::Blacklist);
    // Without a change to the blacklists, only the edited clients can be affected.
    let candidates: Vec<_> = if changes_blacklist {
        before.records.all(ObjectKind::Client).map(|record| record.id).collect()
    } else {
        steps.iter().filter_map(|step| Some(step.before.as_ref()?.id)).collect()
    };

    let mut ban_steps = Vec::new();
    for id in candidates {
        let (Some(old), Some(new)) = (before.client_by_record_id(id), after.client_by_record_id(id)) else {
            continue;
        };
        let (action, ban) = match (old.ban(), new.ban()) {
            (None, Some(ban)) => (PlanAction::Disable, ban),
            (Some(ban), None) => (PlanAction::Enable, ban),
            _ => continue,
        };
        let step = PlanStep::outside_files(action, Some(&new.record), &new.record.declared);
        ban_steps.push(PlanStep { ban: Some(ban.clone()), ..step });
    }
    ban_steps
}

/// Whether the step may take access away. An update does so if undoing it would widen access.
fn may_restrict_access(step: &PlanStep, defaults: &serde_json::Value) -> bool {
    let is_blacklist = step.declared.declaration.key().0 == ObjectKind::Blacklist;
    match (step.action, &step.before) {
        (PlanAction::Disable, _) => true,
        // The effect of a blacklist entry is in the steps of the clients that it disables.
        _ if is_blacklist => false,
        (PlanAction::Remove, _) => true,
        (PlanAction::Update, Some(before)) => {
            let after = Record { declared: step.declared.clone(), ..(**before).clone() };
            let undoing = PlanStep::outside_files(PlanAction::Update, Some(&after), &before.declared);
            ReviewedChange::from_step(&undoing, defaults).widens
        }
        _ => false,
    }
}
