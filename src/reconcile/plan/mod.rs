//! The plan: the difference between the desired state and the database, as steps for people and writes for
//! the store. Computing a plan does no I/O.
//!
//! `credentials` decides which secrets survive a change, `adoption` handles objects that move between an API
//! and the files, and `conflicts` and `side_effects` cover the objects that no file owns. `contested` tells a handover from a takeover. `lines` keeps the stored
//! line numbers right, and `removal_limit` refuses a plan that removes too much.

mod adoption;
mod conflicts;
mod contested;
mod credentials;
mod lines;
pub(super) mod removal_limit;
mod side_effects;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use conflicts::NonFileRecords;
pub(super) use contested::ContestedIds;
use lines::LineChanges;
pub use removal_limit::RemovalPolicy;
use schemars::JsonSchema;
use serde::Serialize;

use super::{DesiredState, HeldBackTeams, desired::DesiredObject};
use crate::{
    config::{Diagnostic, Diagnostics, ReconcileSettings, SourceLocation},
    model::{
        Declaration, DeclaredObject, ObjectKind, ObjectNotes, Origin, Record, Retirement, Revision, Timestamp,
    },
    policy::{BanReason, Invalidation, Violation},
    registry::Registry,
    store::{Generation, RegistryWrite},
};

/// What a plan does to one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PlanAction {
    Create,
    Update,
    /// A file takes over an object that an API created.
    Adopt,
    /// An adopted object leaves the files within the undo window, and goes back to the API as it was.
    Release,
    Remove,
    /// A retired object returns within the undo window, with its tokens.
    Revive,
    /// A new blacklist entry or rule forbids a client that no file owns, or one of a held-back team.
    Disable,
    /// The blacklist entry or rule that forbade a client is gone.
    Enable,
}

/// The change to one object.
pub struct PlanStep {
    pub action: PlanAction,
    /// The stored record. `None` for a new object.
    pub before: Option<Box<Record>>,
    /// The object as it will be stored. For a removal, the object as it was stored.
    pub declared: DeclaredObject,
    /// Where the files declare the object, if they do.
    pub location: Option<SourceLocation>,
    /// The ban that a `Disable` step starts or an `Enable` step ends.
    pub ban: Option<BanReason>,
    /// Set for a removed scope whose name then counts as a value of a structured scope. Every client with the
    /// structured scope gains it.
    pub becomes_structured_scope_value: bool,
}

impl PlanStep {
    /// A step for an object that no file declares.
    pub fn outside_files(action: PlanAction, before: Option<&Record>, declared: &DeclaredObject) -> Self {
        Self {
            action,
            before: before.cloned().map(Box::new),
            declared: declared.clone(),
            location: None,
            ban: None,
            becomes_structured_scope_value: false,
        }
    }
}

/// The changes that bring the database to the desired state.
pub struct Plan {
    pub steps: Vec<PlanStep>,
    /// Conflicts with what is stored. A plan with an error cannot be applied.
    pub diagnostics: Diagnostics,
    /// Set if the plan removes so much that it needs `--allow-removals`.
    pub removal_limit_error: Option<Diagnostic>,
    /// The teams whose files the plan does not apply.
    pub held_back: HeldBackTeams,
    pub desired: Arc<DesiredState>,
    pub(super) served_revision: Option<Revision>,
    /// The generation of the registry that the plan was made for. A commit fails if the registry has moved on.
    pub(super) base: Generation,
    pub(super) writes: Vec<RegistryWrite>,
    /// How many clients of held-back teams the plan disables or takes scopes from.
    newly_restricted_clients: usize,
    settings: ReconcileSettings,
    now: Timestamp,
}

impl Plan {
    /// Compares `desired` with the active objects in `registry`. `retired` must have each retired record whose name
    /// is desired.
    pub(super) fn new(
        desired: DesiredState,
        registry: &Registry,
        retired: &[Record],
        contested: &ContestedIds<'_>,
        settings: &ReconcileSettings,
        now: Timestamp,
    ) -> Self {
        let desired = &Arc::new(desired);
        let mut plan = Self {
            steps: Vec::new(),
            diagnostics: Diagnostics::default(),
            removal_limit_error: None,
            held_back: HeldBackTeams::default(),
            desired: desired.clone(),
            served_revision: registry.revision.clone(),
            base: registry.generation,
            writes: Vec::new(),
            newly_restricted_clients: 0,
            settings: settings.clone(),
            now,
        };

        // First the objects that the files declare.
        let mut unmatched = HashMap::with_capacity(registry.records.len() + retired.len());
        let stored = retired.iter().chain(registry.records.iter().map(AsRef::as_ref));
        unmatched.extend(stored.map(|record| (record.declared.declaration.key(), record)));
        let mut lines = LineChanges::default();
        for object in desired.objects.iter() {
            match unmatched.remove(&object.declaration.key()) {
                None => plan.create(object, None),
                Some(record) if record.retirement.is_none() && contested.is_takeover(object, record) => {
                    plan.remove(record);
                    lines.add_leaving(record);
                    plan.create(object, Some(record));
                }
                Some(record) if record.retirement.is_none() => {
                    plan.update(object, record, contested);
                    plan.add_steps_of_restriction(object, record);
                    lines.add_staying(object, record);
                }
                Some(record)
                    if credentials::is_same_object_returning(object, record, settings, now)
                        && object.has_authority_to_revive(record) =>
                {
                    plan.replace_with_desired(PlanAction::Revive, object, record);
                    let (kind, name) = object.declaration.key();
                    plan.writes.push(RegistryWrite::RemoveTombstone { kind, name: name.to_owned() });
                    lines.add_staying(object, record);
                }
                Some(record) => plan.create(object, Some(record)),
            }
        }

        // Then the stored objects that they do not declare. Those that a file owned have left the files.
        let mut unmatched: BTreeMap<_, _> =
            unmatched.into_iter().filter(|(_, record)| record.retirement.is_none()).collect();
        let mut non_file: NonFileRecords<'_> =
            unmatched.extract_if(.., |_, record| !record.declared.origin.is_file()).collect();
        let mut released = Vec::new();
        for record in unmatched.into_values() {
            lines.add_leaving(record);
            match plan.as_before_adoption(record) {
                Some(declared) => {
                    plan.replace_verbatim(PlanAction::Release, record, declared.clone(), None);
                    released.push(Record { declared, ..record.clone() });
                }
                None => plan.remove(record),
            }
        }
        non_file.extend(released.iter().map(|record| (record.declared.declaration.key(), record)));

        plan.diagnostics.extend(conflicts::subject_conflicts(desired, &non_file));
        plan.diagnostics.extend(conflicts::sector_conflicts(&plan.steps, &non_file));
        plan.mark_scopes_that_become_values(desired, &non_file);
        plan.add_ban_steps(desired, &registry.bans, &non_file);
        plan.writes.extend(lines.into_writes(desired));
        plan.note_rival_teams(contested);
        plan.removal_limit_error = plan.check_removals(registry);
        plan
    }

    /// Adds the rival teams to each client that the plan writes.
    fn note_rival_teams(&mut self, contested: &ContestedIds<'_>) {
        for write in &mut self.writes {
            if let RegistryWrite::Insert { declared, .. } | RegistryWrite::Update { declared, .. } = write {
                declared.notes.rival_teams = contested.rival_teams_of(declared);
            }
        }
    }

    /// The kind and name of each object that the plan stores as a new one.
    pub(super) fn new_object_keys(&self) -> Vec<(ObjectKind, &str)> {
        let keys = self.writes.iter().filter_map(|write| match write {
            RegistryWrite::Insert { declared, .. } => Some(declared.declaration.key()),
            _ => None,
        });
        keys.collect()
    }

    pub fn is_new_revision(&self) -> bool {
        self.served_revision.as_ref() != Some(&self.desired.revision)
    }

    /// Whether applying the plan changes what is served. Moving an object to another file does not count.
    pub fn changes_anything(&self) -> bool {
        !self.steps.is_empty() || self.is_new_revision()
    }

    fn add_step(
        &mut self,
        action: PlanAction,
        before: Option<&Record>,
        declared: &DeclaredObject,
        location: Option<&SourceLocation>,
    ) {
        self.steps.push(PlanStep {
            location: location.cloned(),
            ..PlanStep::outside_files(action, before, declared)
        });
    }

    /// Plans a new object. `retired` is a retired record with the same name, which is purged.
    fn create(&mut self, object: &DesiredObject, retired: Option<&Record>) {
        // A built-in object is stored without a step, because it is no change to the files.
        if object.origin != Origin::BuiltIn {
            self.add_step(PlanAction::Create, None, object, object.location.as_ref());
        }
        self.writes.extend(retired.map(|record| RegistryWrite::Purge { id: record.id }));
        self.writes.push(RegistryWrite::Insert {
            declared: object.declared.clone(),
            created_at: self.now,
            unused_until: None,
            // Removing an object and adding it again must not undo an emergency stop.
            disabled: retired.is_some_and(|record| record.disabled),
        });
    }

    /// Plans an object that has an active record.
    fn update(&mut self, object: &DesiredObject, record: &Record, contested: &ContestedIds<'_>) {
        let old = &record.declared;
        let id = record.id;
        // A built-in scope has left the files. If the API had edited it before, that edit comes back.
        if object.origin == Origin::BuiltIn
            && let Some(declared) = self.as_before_adoption(record)
        {
            return self.replace_verbatim(PlanAction::Release, record, declared, None);
        }
        match (&object.location, &old.origin) {
            // A file may change what a file owns, and may declare a built-in object without `adopt: true`.
            (_, Origin::File { .. }) | (Some(_), Origin::BuiltIn) => {}
            // No file declares this built-in object, so an edit through the API stays.
            (None, _) => return,
            (Some(location), _) if location.has_adopt_flag() => {
                return self.replace_with_desired(PlanAction::Adopt, object, record);
            }
            (Some(location), owner) => {
                let (kind, name) = object.declaration.key();
                let message = format!("the {kind} {name:?} exists already, and belongs to {owner}");
                let remedy = "take it over with `adopt: true`, use another name, or delete the existing one";
                return self.diagnostics.push(location.diagnostic(Violation::error("", message, remedy)));
            }
        }

        // Only the first branch is a visible change. The others update the record's bookkeeping.
        let changes_previous_owner =
            || self.previous_owner_to_keep(object, record).is_some() != old.notes.previous_owner.is_some();
        if !old.declaration.is_same_as(&object.declaration) || credentials::differ(old, object) {
            self.replace_with_desired(PlanAction::Update, object, record);
        } else if credentials::sources_changed(old, object)
            || credentials::overlap_shortened(old, self.settings.secret_overlap)
            || credentials::has_expired_withdrawn_secret(old, &self.settings, self.now)
            || changes_previous_owner()
            || old.notes.restriction != object.notes.restriction
            || old.notes.has_passed_team_limits != object.notes.has_passed_team_limits
            || old.notes.rival_teams != contested.rival_teams_of(object)
        {
            self.writes.push(RegistryWrite::Update {
                id,
                declared: self.with_surviving_secrets_and_notes(object, record),
            });
        } else if object.origin.path() != old.origin.path() {
            self.writes.push(RegistryWrite::SetOrigin { id, origin: object.origin.clone() });
        }
    }

    /// Returns what to store when `object` replaces `record`.
    fn with_surviving_secrets_and_notes(&self, object: &DesiredObject, record: &Record) -> DeclaredObject {
        let credentials = credentials::after_update(record, object, &self.settings, self.now);
        let notes = ObjectNotes {
            withdrawn_secrets: credentials::withdrawn_secrets(record, &credentials, &self.settings, self.now),
            previous_owner: self.previous_owner_to_keep(object, record),
            restriction: object.notes.restriction.clone(),
            has_passed_team_limits: object.notes.has_passed_team_limits,
            ..ObjectNotes::default()
        };
        DeclaredObject { credentials, notes, ..object.declared.clone() }
    }

    /// Replaces `record` with a desired object, carrying over the secrets and notes that survive.
    fn replace_with_desired(&mut self, action: PlanAction, object: &DesiredObject, record: &Record) {
        self.replace_verbatim(
            action,
            record,
            self.with_surviving_secrets_and_notes(object, record),
            object.location.as_ref(),
        );
    }

    /// Replaces `record` with exactly `declared`, and revokes its tokens if the change requires that.
    fn replace_verbatim(
        &mut self,
        action: PlanAction,
        record: &Record,
        declared: DeclaredObject,
        location: Option<&SourceLocation>,
    ) {
        self.add_step(action, Some(record), &declared, location);
        if Invalidation::between(&record.declared, &declared) == Some(Invalidation::Tokens) {
            self.writes.push(RegistryWrite::NewEpoch { id: record.id });
        }
        self.writes.push(RegistryWrite::Update { id: record.id, declared });
    }

    /// Retires an object that has left the files.
    fn remove(&mut self, record: &Record) {
        self.add_step(PlanAction::Remove, Some(record), &record.declared, None);
        // The row of a restricted scope is never swept, so that no client gets the name without the restrictions.
        let retirement = match &record.declared.declaration {
            Declaration::Scope(scope) if scope.has_roles_or_usage_limit() => Retirement::WITHHELD,
            _ => Retirement { undo_until: self.now + self.settings.undo_window },
        };
        let (kind, name) = record.declared.declaration.key();
        // The tombstone keeps an import of an older export from bringing the object back.
        self.writes.push(RegistryWrite::AddUndoableTombstone { kind, name: name.to_owned() });
        self.writes.push(RegistryWrite::Retire { id: record.id, retirement });
    }
}
