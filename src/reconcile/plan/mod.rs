//! The difference between the files and the database. Working it out reads and writes nothing.

mod conflicts;
mod credentials;

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::{DesiredState, desired::DesiredObject};
use crate::{
    config::{Diagnostic, Diagnostics, ReconcileSettings, SourceLocation},
    model::{
        Declaration, DeclaredObject, ObjectKind, ObjectNotes, Origin, PreviousOwner, Record, Retirement,
        Revision, Scope, Timestamp, UndoPeriod,
    },
    policy::{BanPolicy, BanReason, Invalidation, Violation},
    store::{Generation, RegistryChanges, RegistryWrite},
};
use conflicts::NonFileRecords;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PlanAction {
    Create,
    Update,
    /// A file takes over what an API made.
    Adopt,
    /// It leaves the files within the undo window of its adoption, and goes back to the API as it was.
    Release,
    Remove,
    /// It returns within the undo window, with its tokens.
    Revive,
    /// A client that no file owns stops, for as long as a blacklist entry or a rule forbids it.
    Disable,
    /// Nothing forbids it any more.
    Enable,
}

/// What becomes of one object.
pub struct PlanStep {
    pub action: PlanAction,
    /// `None` for one that is new.
    pub before: Option<Record>,
    /// As it will be stored, or was.
    pub declared: DeclaredObject,
    pub place: Option<SourceLocation>,
    /// What begins or ends.
    pub ban: Option<BanReason>,
    /// It is a scope that goes, and its name is then a value of a structured scope. Whoever has that scope gains it.
    pub becomes_value: bool,
}

pub struct Plan {
    pub steps: Vec<PlanStep>,
    /// The errors say why it cannot be applied.
    pub diagnostics: Diagnostics,
    /// Why it is applied only with `--allow-removals`.
    pub removal_limit_error: Option<Diagnostic>,
    /// The served revision, and the files'.
    pub(super) revisions: (Option<Revision>, Revision),
    pub(super) base: Generation,
    pub(super) writes: Vec<RegistryWrite>,
    settings: ReconcileSettings,
    now: Timestamp,
}

impl Plan {
    pub fn new(
        desired: &DesiredState,
        stored: &RegistryChanges,
        settings: &ReconcileSettings,
        now: Timestamp,
    ) -> Self {
        let mut plan = Self {
            steps: Vec::new(),
            diagnostics: Diagnostics::default(),
            removal_limit_error: None,
            revisions: (stored.revision.clone(), desired.revision.clone()),
            base: stored.generation,
            writes: Vec::new(),
            settings: settings.clone(),
            now,
        };
        let mut unmatched: BTreeMap<_, _> =
            stored.records.iter().map(|record| (record.declared.declaration.key(), record)).collect();
        for wanted in &desired.objects {
            match unmatched.remove(&wanted.declaration.key()) {
                None => plan.create(wanted, None),
                Some(record) if record.retirement.is_none() => plan.update(wanted, record),
                Some(record)
                    if credentials::can_revive(wanted, record, settings, now)
                        && wanted.may_revive(record) =>
                {
                    plan.rewrite(PlanAction::Revive, wanted, record);
                    let (kind, name) = wanted.declaration.key();
                    plan.writes.push(RegistryWrite::RemoveTombstone { kind, name: name.to_owned() });
                }
                Some(record) => plan.create(wanted, Some(record)),
            }
        }
        unmatched.retain(|_, record| record.retirement.is_none());
        let mut others: NonFileRecords<'_> =
            unmatched.extract_if(.., |_, record| !record.declared.origin.is_file()).collect();
        let mut released = Vec::new();
        for record in unmatched.into_values() {
            match plan.as_before_adoption(record) {
                Some(declared) => {
                    plan.replace(PlanAction::Release, record, declared.clone(), None);
                    released.push(Record { declared, ..record.clone() });
                }
                None => plan.remove(record),
            }
        }
        others.extend(released.iter().map(|record| (record.declared.declaration.key(), record)));
        plan.diagnostics.extend(conflicts::subject_conflicts(desired, &others));
        plan.diagnostics.extend(conflicts::sector_conflicts(&plan.steps, &others));
        plan.mark_scopes_that_become_values(desired, &others);
        plan.add_ban_steps(desired, stored, &others);
        plan.removal_limit_error = plan.check_removals(stored);
        plan
    }

    pub fn is_new_revision(&self) -> bool {
        self.revisions.0.as_ref() != Some(&self.revisions.1)
    }

    /// Whether what is served would differ. Moving an object to another file does not count.
    pub fn changes_anything(&self) -> bool {
        !self.steps.is_empty() || self.is_new_revision()
    }

    fn add_step(
        &mut self,
        action: PlanAction,
        before: Option<&Record>,
        declared: &DeclaredObject,
        place: Option<&SourceLocation>,
    ) {
        let (before, declared, place) = (before.cloned(), declared.clone(), place.cloned());
        self.steps.push(PlanStep { action, before, declared, place, ban: None, becomes_value: false });
    }

    fn create(&mut self, wanted: &DesiredObject, retired: Option<&Record>) {
        if wanted.origin != Origin::BuiltIn {
            self.add_step(PlanAction::Create, None, wanted, wanted.place.as_ref());
        }
        self.writes.extend(retired.map(|record| RegistryWrite::Purge { id: record.id }));
        self.writes.push(RegistryWrite::Insert {
            declared: wanted.declared.clone(),
            created_at: self.now,
            unused_until: None,
            // Removing and adding it again must not undo an emergency stop.
            disabled: retired.is_some_and(|record| record.disabled),
        });
    }

    fn update(&mut self, wanted: &DesiredObject, record: &Record) {
        let (old, id) = (&record.declared, record.id);
        // A built-in scope that the API had edited gets that edit back.
        if wanted.place.is_none()
            && let Some(declared) = self.as_before_adoption(record)
        {
            return self.replace(PlanAction::Release, record, declared, None);
        }
        match (&wanted.place, &old.origin) {
            (_, Origin::File { .. }) | (Some(_), Origin::BuiltIn) => {}
            // A built-in scope may have been edited through the API.
            (None, _) => return,
            (Some(place), _) if place.adopts() => return self.rewrite(PlanAction::Adopt, wanted, record),
            (Some(place), owner) => {
                let (kind, name) = wanted.declaration.key();
                let message = format!("the {kind} {name:?} exists already, and belongs to {owner}");
                let remedy = "take it over with `adopt: true`, rename this one, or delete that one";
                return self.diagnostics.push(place.diagnostic(Violation::error("", message, remedy)));
            }
        }
        let changes_previous_owner =
            || self.previous_owner(wanted, record).is_some() != old.notes.previous_owner.is_some();
        if old.declaration != wanted.declaration || credentials::differ(old, wanted) {
            self.rewrite(PlanAction::Update, wanted, record);
        } else if credentials::sources_changed(old, wanted)
            || credentials::overlap_shortened(old, self.settings.secret_overlap)
            || credentials::undo_has_ended(old, &self.settings, self.now)
            || changes_previous_owner()
        {
            self.writes.push(RegistryWrite::Update { id, declared: self.successor(wanted, record) });
        } else if wanted.origin != old.origin {
            self.writes.push(RegistryWrite::SetOrigin { id, origin: wanted.origin.clone() });
        }
    }

    /// `wanted` as it is stored in the place of `record`.
    fn successor(&self, wanted: &DesiredObject, record: &Record) -> DeclaredObject {
        let credentials = credentials::after_update(record, wanted, &self.settings, self.now);
        let notes = ObjectNotes {
            withdrawn_secrets: credentials::withdrawn_secrets(record, &credentials, &self.settings, self.now),
            previous_owner: self.previous_owner(wanted, record),
            ..ObjectNotes::default()
        };
        DeclaredObject { credentials, notes, ..wanted.declared.clone() }
    }

    /// What a revert must bring back once `wanted` has taken the place of `record`.
    fn previous_owner(&self, wanted: &DesiredObject, record: &Record) -> Option<Box<PreviousOwner>> {
        let old = &record.declared;
        // A secret that is replaced during an emergency stop has probably leaked, and the API's client had it too.
        if record.disabled && credentials::differ(old, wanted) {
            return None;
        }
        // A team that could release a client would get whatever the client had before its adoption.
        if wanted.place.as_ref().is_none_or(|place| place.team_name().is_some()) {
            return None;
        }
        let window = self.settings.undo_window;
        let is_work_of_api = match (&old.origin, &old.declaration) {
            (Origin::File { .. }, _) => {
                return old
                    .notes
                    .previous_owner
                    .clone()
                    .filter(|owner| owner.undo.is_running(window, self.now));
            }
            (Origin::Api | Origin::Registration, _) => true,
            (Origin::BuiltIn, Declaration::Scope(scope)) => Scope::built_in().all(|own| own != **scope),
            (Origin::BuiltIn, _) => false,
        };
        is_work_of_api.then(|| Box::new(PreviousOwner::new(old, UndoPeriod::starting(self.now, window))))
    }

    /// The object as an API had it, if a file took it over within the undo window.
    fn as_before_adoption(&mut self, record: &Record) -> Option<DeclaredObject> {
        let owner = record.declared.notes.previous_owner.as_ref()?;
        if !owner.undo.is_running(self.settings.undo_window, self.now) {
            return None;
        }
        let (kind, name) = record.declared.declaration.key();
        let unreadable = |cause| {
            let message = format!("the {kind} {name:?} cannot be given back to the API: {cause}");
            self.diagnostics
                .push(Diagnostic::without_location(message, "run the version of Grantry that adopted it"));
        };
        let mut declared = owner.declared(kind).map_err(unreadable).ok()?;
        declared.notes.withdrawn_secrets =
            credentials::withdrawn_secrets(record, &declared.credentials, &self.settings, self.now);
        Some(declared)
    }

    fn rewrite(&mut self, action: PlanAction, wanted: &DesiredObject, record: &Record) {
        self.replace(action, record, self.successor(wanted, record), wanted.place.as_ref());
    }

    fn replace(
        &mut self,
        action: PlanAction,
        record: &Record,
        declared: DeclaredObject,
        place: Option<&SourceLocation>,
    ) {
        self.add_step(action, Some(record), &declared, place);
        if Invalidation::between(&record.declared, &declared) == Some(Invalidation::Tokens) {
            self.writes.push(RegistryWrite::NewEpoch { id: record.id });
        }
        self.writes.push(RegistryWrite::Update { id: record.id, declared });
    }

    fn remove(&mut self, record: &Record) {
        self.add_step(PlanAction::Remove, Some(record), &record.declared, None);
        let retirement = match &record.declared.declaration {
            Declaration::Scope(scope) if scope.is_restricted() => Retirement::WITHHELD,
            _ => Retirement { undo_until: self.now + self.settings.undo_window },
        };
        let (kind, name) = record.declared.declaration.key();
        self.writes.push(RegistryWrite::AddUndoableTombstone { kind, name: name.to_owned() });
        self.writes.push(RegistryWrite::Retire { id: record.id, retirement });
    }

    fn mark_scopes_that_become_values(&mut self, desired: &DesiredState, others: &NonFileRecords<'_>) {
        let staying = desired.objects.iter().map(|wanted| &wanted.declared);
        let staying = staying.chain(others.values().map(|record| &record.declared));
        let scopes: HashMap<_, _> = staying
            .filter_map(|declared| match &declared.declaration {
                Declaration::Scope(scope) => Some((scope.name.as_str(), &**scope)),
                _ => None,
            })
            .collect();
        for step in self.steps.iter_mut().filter(|step| step.action == PlanAction::Remove) {
            if let Declaration::Scope(scope) = &step.declared.declaration {
                step.becomes_value = Scope::resolve(&scope.name, |name| scopes.get(name).copied()).is_some();
            }
        }
    }

    /// What the files mean for the clients that they do not own.
    fn add_ban_steps(
        &mut self,
        desired: &DesiredState,
        stored: &RegistryChanges,
        others: &NonFileRecords<'_>,
    ) {
        if self.steps.iter().all(|step| !BanPolicy::KINDS.contains(&step.declared.declaration.key().0)) {
            return;
        }
        let served = stored.records.iter().filter(|record| record.retirement.is_none());
        let old = BanPolicy::default().rebuilt_from(served.map(|record| &record.declared));
        let wanted = desired.objects.iter().map(|wanted| &wanted.declared);
        let new = old.rebuilt_from(wanted.chain(others.values().map(|record| &record.declared)));
        for record in others.values() {
            let DeclaredObject { declaration: Declaration::Client(client), origin, .. } = &record.declared
            else {
                continue;
            };
            let (action, ban) = match (old.check(client, origin), new.check(client, origin)) {
                (None, ban @ Some(_)) => (PlanAction::Disable, ban),
                (ban @ Some(_), None) => (PlanAction::Enable, ban),
                _ => continue,
            };
            let (before, declared) = (Some((*record).clone()), record.declared.clone());
            self.steps.push(PlanStep { action, before, declared, place: None, ban, becomes_value: false });
        }
    }

    /// Guards against a folder that is only half there.
    fn check_removals(&self, stored: &RegistryChanges) -> Option<Diagnostic> {
        ObjectKind::TOKEN_OWNERS.into_iter().find_map(|kind| {
            let is_of_kind = |declared: &DeclaredObject| declared.declaration.key().0 == kind;
            let removals = self.steps.iter().filter(|step| step.action == PlanAction::Remove && is_of_kind(&step.declared));
            let served = stored.records.iter().filter(|record| record.retirement.is_none());
            let total = served.filter(|record| record.declared.origin.is_file() && is_of_kind(&record.declared)).count();
            let removed = removals.count();
            self.settings.exceeded_removal_limit(removed, total).map(|limit| {
                Diagnostic::without_location(
                    format!("this removes {removed} of {total} {kind}s, more than server.reconcile.max_removals ({limit})"),
                    "if that is meant, run `grantry apply --allow-removals`",
                )
            })
        })
    }
}
