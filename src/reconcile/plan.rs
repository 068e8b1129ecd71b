//! The difference between the files and the database. Working it out reads and writes nothing.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Desired, credentials, desired::Wanted};
use crate::{
    config::{Diagnostic, Diagnostics, Place, ReconcileSettings},
    model::{Declaration, Declared, Kind, Origin, Record, Retirement, Revision, Timestamp},
    policy::{Ban, Bans, Finding, Lapse},
    store::{Changes, Generation, Write},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Create,
    Update,
    /// A file takes over what an API made.
    Adopt,
    Remove,
    /// It returns within the undo window, with its tokens.
    Revive,
    /// A client that no file owns stops, for as long as a blacklist entry or a rule forbids it.
    Disable,
    /// Nothing forbids it any more.
    Enable,
}

/// What becomes of one object.
pub struct Step {
    pub action: Action,
    /// `None` for one that is new.
    pub before: Option<Record>,
    /// As it will be stored, or was.
    pub declared: Declared,
    pub place: Option<Place>,
    /// What begins or ends.
    pub ban: Option<Ban>,
}

pub struct Plan {
    pub steps: Vec<Step>,
    /// The errors say why it cannot be applied.
    pub diagnostics: Diagnostics,
    /// Why it is applied only with `--allow-removals`.
    pub held_back: Option<Diagnostic>,
    /// The served revision, and the files'.
    pub(super) revisions: (Option<Revision>, Revision),
    pub(super) base: Generation,
    pub(super) writes: Vec<Write>,
    settings: ReconcileSettings,
    now: Timestamp,
}

impl Plan {
    pub fn new(desired: &Desired, stored: &Changes, settings: &ReconcileSettings, now: Timestamp) -> Self {
        let mut plan = Self {
            steps: Vec::new(),
            diagnostics: Diagnostics::default(),
            held_back: None,
            revisions: (stored.revision.clone(), desired.revision.clone()),
            base: stored.generation,
            writes: Vec::new(),
            settings: settings.clone(),
            now,
        };
        let mut unmatched: BTreeMap<_, _> =
            stored.records.iter().map(|record| (record.declared.declaration.key(), record)).collect();
        for wanted in &desired.wanted {
            match unmatched.remove(&wanted.declaration.key()) {
                None => plan.create(wanted, None),
                Some(record) if record.retirement.is_none() => plan.update(wanted, record),
                Some(record) if credentials::returns(wanted, record, now) && wanted.may_inherit(record) => {
                    plan.rewrite(Action::Revive, wanted, record);
                    let (kind, name) = wanted.declaration.key();
                    plan.writes.push(Write::Unbury { kind, name: name.to_owned() });
                }
                Some(record) => plan.create(wanted, Some(record)),
            }
        }
        unmatched.retain(|_, record| record.retirement.is_none());
        let others: BTreeMap<_, _> =
            unmatched.extract_if(.., |_, record| !record.declared.origin.is_file()).collect();
        unmatched.into_values().for_each(|record| plan.remove(record));
        plan.check_subjects(desired, &others);
        plan.check_freed_scopes(&others);
        plan.follow_bans(desired, stored, &others);
        plan.held_back = plan.check_removals(stored);
        plan
    }

    pub fn is_new_revision(&self) -> bool {
        self.revisions.0.as_ref() != Some(&self.revisions.1)
    }

    /// Whether what is served would differ. Moving an object to another file does not count.
    pub fn changes_anything(&self) -> bool {
        !self.steps.is_empty() || self.is_new_revision()
    }

    fn step(&mut self, action: Action, before: Option<&Record>, declared: &Declared, place: Option<&Place>) {
        let (before, declared, place) = (before.cloned(), declared.clone(), place.cloned());
        self.steps.push(Step { action, before, declared, place, ban: None });
    }

    fn create(&mut self, wanted: &Wanted, retired: Option<&Record>) {
        if wanted.origin != Origin::BuiltIn {
            self.step(Action::Create, None, wanted, wanted.place.as_ref());
        }
        self.writes.extend(retired.map(|record| Write::Purge { id: record.id }));
        self.writes.push(Write::Insert {
            declared: wanted.declared.clone(),
            created_at: self.now,
            unused_until: None,
            // Removing and adding it again must not undo an emergency stop.
            disabled: retired.is_some_and(|record| record.disabled),
        });
    }

    fn update(&mut self, wanted: &Wanted, record: &Record) {
        let (old, id) = (&record.declared, record.id);
        match (&wanted.place, &old.origin) {
            (_, Origin::File { .. }) | (Some(_), Origin::BuiltIn) => {}
            // A built-in scope may have been edited through the API.
            (None, _) => return,
            (Some(place), _) if place.adopts() => return self.rewrite(Action::Adopt, wanted, record),
            (Some(place), owner) => {
                let (kind, name) = wanted.declaration.key();
                let message = format!("the {kind} {name:?} exists already, and belongs to {owner}");
                let remedy = "take it over with `adopt: true`, rename this one, or delete that one";
                return self.diagnostics.push(place.report(Finding::error("", message, remedy)));
            }
        }
        if old.declaration != wanted.declaration || credentials::differ(old, wanted) {
            self.rewrite(Action::Update, wanted, record);
        } else if credentials::have_moved(old, wanted)
            || credentials::end_sooner(old, self.settings.secret_overlap)
        {
            self.writes.push(Write::Update { id, declared: self.successor(wanted, record) });
        } else if wanted.origin != old.origin {
            self.writes.push(Write::Move { id, origin: wanted.origin.clone() });
        }
    }

    fn successor(&self, wanted: &Wanted, record: &Record) -> Declared {
        let credentials = credentials::succeeding(record, wanted, self.settings.secret_overlap, self.now);
        Declared { credentials, ..wanted.declared.clone() }
    }

    fn rewrite(&mut self, action: Action, wanted: &Wanted, record: &Record) {
        let declared = self.successor(wanted, record);
        self.step(action, Some(record), &declared, wanted.place.as_ref());
        if Lapse::between(&record.declared, &declared) == Some(Lapse::Tokens) {
            self.writes.push(Write::NewEpoch { id: record.id });
        }
        self.writes.push(Write::Update { id: record.id, declared });
    }

    fn remove(&mut self, record: &Record) {
        self.step(Action::Remove, Some(record), &record.declared, None);
        let retirement = Retirement { undo_until: self.now + self.settings.undo_window };
        let (kind, name) = record.declared.declaration.key();
        self.writes.push(Write::BuryForNow { kind, name: name.to_owned() });
        self.writes.push(Write::Retire { id: record.id, retirement });
    }

    /// A client's own token must never pass for a user's or a workload's.
    fn check_subjects(&mut self, desired: &Desired, others: &Others<'_>) {
        for (_, id) in others.keys().filter(|(kind, _)| *kind == Kind::Client) {
            if let Some(plugin) =
                id.split_once(':').and_then(|(start, _)| desired.revision.plugins.directories.get(start))
            {
                let message =
                    format!("the client {id:?} of the API could pass for a subject of the plugin {plugin:?}");
                self.diagnostics.push(Diagnostic::general(message, "rename one of them"));
            }
        }
        for user in desired.wanted.iter().filter(|wanted| wanted.declaration.key().0 == Kind::User) {
            let sub = user.declaration.key().1;
            if let Some((client, place)) = others.get(&(Kind::Client, sub)).zip(user.place.as_ref()) {
                let message =
                    format!("{sub:?} is the id of a client that belongs to {}", client.declared.origin);
                let remedy = "give the user another `id`, or delete that client";
                self.diagnostics.push(place.report(Finding::error("", message, remedy)));
            }
        }
    }

    /// The admin API lets a client have a scope that nothing declares, and nothing restricts such a scope.
    fn check_freed_scopes(&mut self, others: &Others<'_>) {
        for step in self.steps.iter().filter(|step| step.action == Action::Remove) {
            let Declaration::Scope(scope) = &step.declared.declaration else { continue };
            let holds_it = |record: &&&Record| match &record.declared.declaration {
                Declaration::Client(client) if record.declared.origin == Origin::Api => {
                    let own = |base: &str| (base == scope.name).then_some(&**scope);
                    client.scopes.iter().any(|name| crate::model::Scope::resolve(name, own).is_some())
                }
                _ => false,
            };
            if let Some(client) = others.values().filter(|_| scope.is_guarded()).find(holds_it) {
                let (name, id) = (&scope.name, client.declared.declaration.key().1);
                let message = format!(
                    "client {id:?} of the API keeps the scope {name:?}, without its roles or usage limit"
                );
                let warning = Diagnostic::general(message, "take the scope from such clients first");
                self.diagnostics.push(warning.with_severity(crate::policy::Severity::Warning));
            }
        }
    }

    /// What the files mean for the clients that they do not own.
    fn follow_bans(&mut self, desired: &Desired, stored: &Changes, others: &Others<'_>) {
        if self.steps.iter().all(|step| !Bans::KINDS.contains(&step.declared.declaration.key().0)) {
            return;
        }
        let served = stored.records.iter().filter(|record| record.retirement.is_none());
        let old = Bans::default().replaced_by(served.map(|record| &record.declared));
        let wanted = desired.wanted.iter().map(|wanted| &wanted.declared);
        let new = old.replaced_by(wanted.chain(others.values().map(|record| &record.declared)));
        for record in others.values() {
            let Declared { declaration: Declaration::Client(client), origin, .. } = &record.declared else {
                continue;
            };
            let (action, ban) = match (old.on(client, origin), new.on(client, origin)) {
                (None, ban @ Some(_)) => (Action::Disable, ban),
                (ban @ Some(_), None) => (Action::Enable, ban),
                _ => continue,
            };
            let (before, declared) = (Some((*record).clone()), record.declared.clone());
            self.steps.push(Step { action, before, declared, place: None, ban });
        }
    }

    /// Guards against a folder that is only half there.
    fn check_removals(&self, stored: &Changes) -> Option<Diagnostic> {
        Kind::TOKEN_HOLDERS.into_iter().find_map(|kind| {
            let is_of_kind = |declared: &Declared| declared.declaration.key().0 == kind;
            let removals = self.steps.iter().filter(|step| step.action == Action::Remove && is_of_kind(&step.declared));
            let served = stored.records.iter().filter(|record| record.retirement.is_none());
            let total = served.filter(|record| record.declared.origin.is_file() && is_of_kind(&record.declared)).count();
            let (removed, limit) = (removals.count(), self.settings.max_removals);
            (!limit.allows(removed, total)).then(|| {
                Diagnostic::general(
                    format!("this removes {removed} of {total} {kind}s, more than server.reconcile.max_removals ({limit})"),
                    "if that is meant, run `grantry apply --allow-removals`",
                )
            })
        })
    }
}

/// The objects in service that no file owns or adopts.
type Others<'r> = BTreeMap<(Kind, &'r str), &'r Record>;
