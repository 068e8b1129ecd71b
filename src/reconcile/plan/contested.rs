//! Tells a handover of a client from a takeover.
//!
//! A client that moves to another owner's files in one change keeps its secrets and tokens. If both owners declared the
//! id at the same time, nobody has handed anything over, and the new owner gets a new client.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::{
    model::{DeclaredObject, ObjectKind, Record},
    reconcile::desired::DesiredObject,
};

/// The client ids that more than one owner declares.
#[derive(Default)]
pub struct ContestedIds<'a> {
    /// For each id, the held-back teams that declare it besides the owner who gets it.
    pub rival_teams: HashMap<&'a str, BTreeSet<String>>,
    /// The ids that the platform declares, although a team that has them still declares them or is held back.
    pub taken_by_platform: HashSet<&'a str>,
}

impl ContestedIds<'_> {
    /// The teams to store with `object` as its `ObjectNotes::rival_teams`.
    pub(super) fn rival_teams_of(&self, object: &DeclaredObject) -> BTreeSet<String> {
        match object.declaration.key() {
            (ObjectKind::Client, id) => self.rival_teams.get(id).cloned().unwrap_or_default(),
            _ => BTreeSet::new(),
        }
    }

    /// Whether `object` gets the id of `record` from an owner who has not handed it over.
    pub(super) fn is_takeover(&self, object: &DesiredObject, record: &Record) -> bool {
        let (ObjectKind::Client, id) = object.declaration.key() else { return false };
        let rivals = &record.declared.notes.rival_teams;
        match object.location.as_ref().and_then(|location| location.team_name()) {
            Some(team) => rivals.iter().any(|rival| team == rival.as_str()),
            None => self.taken_by_platform.contains(id),
        }
    }
}
