//! The difference between the files and the database. Working it out reads and writes nothing.

use std::collections::BTreeMap;

use url::Url;

use super::{Action, Change, Desired, change::differences};
use crate::{
    config::{Diagnostic, Diagnostics, ReconcileSettings},
    model::{
        Credential, CredentialKind, CredentialRole, Declaration, Declared, Kind, Origin, Record, Retirement,
        Timestamp,
    },
    policy::BlacklistPattern,
    store::{Binding, ChangeSet, Changes, Write},
};

pub struct Plan {
    pub changes: Vec<Change>,
    /// Why it cannot be applied.
    pub conflicts: Diagnostics,
    /// Why it is applied only with `--allow-removals`.
    pub held_back: Option<Diagnostic>,
    pub(super) change_set: ChangeSet,
}

impl Plan {
    pub fn new(desired: &Desired, stored: &Changes, settings: &ReconcileSettings, now: Timestamp) -> Self {
        let revision = Some(desired.revision.clone()).filter(|new| Some(new) != stored.revision.as_ref());
        let mut plan = Self {
            changes: Vec::new(),
            conflicts: Diagnostics::default(),
            held_back: None,
            change_set: ChangeSet { base: stored.generation, writes: Vec::new(), revision },
        };
        let mut unmatched: BTreeMap<_, _> =
            stored.records.iter().map(|record| (record.declared.declaration.key(), record)).collect();
        for wanted in &desired.declared {
            match unmatched.remove(&wanted.declaration.key()) {
                None => plan.create(wanted, None, now),
                Some(record) if record.retirement.is_none() => plan.update(wanted, record),
                Some(record) if returns(wanted, record, now) => plan.revive(wanted, record),
                Some(record) => plan.create(wanted, Some(record), now),
            }
        }
        plan.consider_others(desired, &unmatched);
        for record in unmatched.into_values().filter(|record| is_served_from_files(record)) {
            plan.remove(record, Retirement { undo_until: now + settings.undo_window });
        }
        plan.held_back = plan.check_removals(stored, settings);
        plan
    }

    /// Whether what is served would differ. Moving an object to another file does not count.
    pub fn changes_anything(&self) -> bool {
        !self.changes.is_empty() || self.change_set.revision.is_some()
    }

    pub(super) fn writes_nothing(&self) -> bool {
        self.change_set.writes.is_empty() && self.change_set.revision.is_none()
    }

    fn create(&mut self, wanted: &Declared, retired: Option<&Record>, now: Timestamp) {
        if wanted.origin != Origin::BuiltIn {
            self.changes.push(Change::new(Action::Create, wanted));
        }
        self.change_set.writes.extend(retired.map(|record| Write::Purge { id: record.id }));
        self.change_set.writes.push(Write::Insert {
            declared: wanted.clone(),
            created_at: now,
            unused_until: None,
            // Removing and adding it again must not undo an emergency stop.
            disabled: retired.is_some_and(|record| record.disabled),
        });
    }

    fn update(&mut self, wanted: &Declared, record: &Record) {
        match (&wanted.origin, &record.declared.origin) {
            (_, Origin::File { .. }) | (Origin::File { .. }, Origin::BuiltIn) => {}
            // A built-in scope may have been edited through the API.
            (Origin::BuiltIn, _) => return,
            (place, owner) => {
                let (kind, name) = wanted.declaration.key();
                let message = format!("{place}: the {kind} {name:?} exists already, and belongs to {owner}");
                return self
                    .conflicts
                    .push(Diagnostic::general(message, "rename this one, or delete that one"));
            }
        }
        let fields = differences(&record.declared, wanted);
        if !fields.is_empty() {
            self.changes.push(Change { fields, ..Change::new(Action::Update, wanted) });
            self.rewrite(wanted, record);
        } else if wanted.origin != record.declared.origin {
            self.change_set.writes.push(Write::Move { id: record.id, origin: wanted.origin.clone() });
        }
    }

    fn revive(&mut self, wanted: &Declared, record: &Record) {
        let fields = differences(&record.declared, wanted);
        self.changes.push(Change { fields, holder: holder(record), ..Change::new(Action::Revive, wanted) });
        self.rewrite(wanted, record);
    }

    fn rewrite(&mut self, wanted: &Declared, record: &Record) {
        let is_generated = |credential: &&Credential| credential.kind == CredentialKind::Generated;
        let mut declared = wanted.clone();
        for candidate in declared.credentials.iter_mut().filter(|one| one.kind == CredentialKind::Generated) {
            if let Some(kept) = record.declared.credentials_for(candidate.role).find(is_generated) {
                *candidate = Credential { expires: candidate.expires, ..kept.clone() };
            }
        }
        self.change_set.writes.push(Write::Update { id: record.id, declared });
    }

    fn remove(&mut self, record: &Record, retirement: Retirement) {
        self.changes.push(Change { holder: holder(record), ..Change::new(Action::Remove, &record.declared) });
        self.change_set.writes.push(Write::Retire { id: record.id, retirement });
    }

    /// What the files mean for the clients that they do not own.
    fn consider_others(&mut self, desired: &Desired, unmatched: &BTreeMap<(Kind, &str), &Record>) {
        let others = || {
            unmatched
                .values()
                .filter(|record| record.retirement.is_none() && !record.declared.origin.is_file())
        };
        for user in desired.declared.iter().filter(|wanted| wanted.declaration.key().0 == Kind::User) {
            let sub = user.declaration.key().1;
            if let Some(client) = unmatched
                .get(&(Kind::Client, sub))
                .filter(|record| record.retirement.is_none() && !record.declared.origin.is_file())
            {
                let message = format!(
                    "{}: {sub:?} is the id of a client that belongs to {}",
                    user.origin, client.declared.origin
                );
                self.conflicts
                    .push(Diagnostic::general(message, "give the user another `id`, or delete that client"));
            }
        }
        let created = self
            .changes
            .iter()
            .filter(|change| change.action == Action::Create && change.kind == Kind::Blacklist);
        let patterns: Vec<_> =
            created.filter_map(|change| BlacklistPattern::parse(&change.name).ok()).collect();
        for record in others().filter(|_| !patterns.is_empty()) {
            let Declaration::Client(client) = &record.declared.declaration else { continue };
            let mut urls = client
                .redirect_uris
                .iter()
                .chain(client.post_logout_redirect_uris.iter())
                .filter_map(|uri| Url::parse(uri).ok());
            if urls.any(|url| patterns.iter().any(|pattern| pattern.covers(&url))) {
                self.changes.push(Change {
                    holder: holder(record),
                    ..Change::new(Action::Disable, &record.declared)
                });
            }
        }
    }

    /// Guards against a folder that is only half there.
    fn check_removals(&self, stored: &Changes, settings: &ReconcileSettings) -> Option<Diagnostic> {
        Kind::TOKEN_HOLDERS.into_iter().find_map(|kind| {
            let removals = self.changes.iter().filter(|change| change.action == Action::Remove && change.kind == kind);
            let served = stored.records.iter().filter(|record| is_served_from_files(record));
            let total = served.filter(|record| record.declared.declaration.key().0 == kind).count();
            let (removed, limit) = (removals.count(), settings.max_removals);
            (!limit.allows(removed, total)).then(|| {
                Diagnostic::general(
                    format!("this removes {removed} of {total} {kind}s, more than server.reconcile.max_removals ({limit})"),
                    "if that is meant, run `grantry apply --allow-removals`",
                )
            })
        })
    }
}

fn is_served_from_files(record: &Record) -> bool {
    record.retirement.is_none() && matches!(record.declared.origin, Origin::File { .. })
}

fn holder(record: &Record) -> Option<Binding> {
    let kind = record.declared.declaration.key().0;
    Kind::TOKEN_HOLDERS.contains(&kind).then_some(Binding { id: record.id, epoch: record.epoch })
}

/// With another credential, or too late, it is a stranger with an old name.
fn returns(wanted: &Declared, retired: &Record, now: Timestamp) -> bool {
    let [old, new] = [&retired.declared, wanted]
        .map(|declared| declared.credentials_for(CredentialRole::Secret).collect::<Vec<_>>());
    // One whose optional secret is missing has no credential either, so it must be the very same.
    let is_public = |declared: &Declared| matches!(&declared.declaration, Declaration::Client(client) if client.is_public());
    let is_alike = (is_public(wanted) && is_public(&retired.declared))
        || wanted.declaration == retired.declared.declaration;
    let same_credential = (old.is_empty() && new.is_empty() && is_alike)
        || old.iter().any(|old| new.iter().any(|new| new.identity() == old.identity()));
    holder(retired).is_some()
        && retired.retirement.is_some_and(|retirement| now < retirement.undo_until)
        && same_credential
}
