//! Settles the conflicts between teams. Two teams must not share a client id, an API key or a pairwise sector, and the
//! audience of one must not be the id of the other's client.
//!
//! The team that has the thing already keeps it. If neither has it, the first in alphabetical order gets it.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{HeldBackTeams, Planner, last_good::LastGoodObjects};
use crate::{
    config::{Diagnostic, pairwise_sector},
    model::{Audience, CredentialRole, Declaration, DeclaredObject, Digest, ObjectKind},
    policy::Violation,
    reconcile::desired::{DesiredObject, objects_named},
};

/// Something that the clients of two teams can clash over.
#[derive(Clone, PartialEq, Eq, Hash)]
enum ExclusiveValue<'a> {
    ClientId(&'a str),
    ApiKey(Digest),
    Sector(String),
    /// A normalised URI, which is a client's id or its audience.
    Uri(String),
}

/// One client's use of an `ExclusiveValue`.
#[derive(Clone, Copy)]
struct ValueUse<'a> {
    team: &'a Path,
    client: &'a DesiredObject,
    /// The key of the client that has the value.
    field: &'static str,
}

/// Holds back teams that use what another team has. `kept` has the objects of those that are held back already.
/// Returns whether it held back any team. It must then be called again, with that team's objects in `kept`.
pub fn hold_back_losers(
    planner: &Planner<'_>,
    kept: &BTreeMap<PathBuf, Vec<Arc<DesiredObject>>>,
    last_good: &LastGoodObjects<'_>,
    held_back: &mut HeldBackTeams,
) -> bool {
    // Any other client has only its id, and nobody else has that.
    let files = &planner.files.objects;
    let kept_ids = kept.values().flatten().map(|object| object.declaration.key().1);
    let ids: HashSet<_> =
        kept_ids.chain(planner.tree.duplicate_client_ids.iter().map(String::as_str)).collect();
    let with_those_ids = ids.into_iter().flat_map(|id| objects_named(files, (ObjectKind::Client, id)));
    let mut candidates: Vec<_> = with_those_ids.filter(|object| !object.may_clash_beyond_its_id).collect();
    candidates.extend(files.iter().filter(|object| object.may_clash_beyond_its_id));

    let in_files = candidates.into_iter().filter_map(|object| {
        let team = object.team_in_files()?;
        if kept.contains_key(team) { None } else { Some((team, &**object)) }
    });
    let stored =
        kept.iter().flat_map(|(team, objects)| objects.iter().map(|object| (team.as_path(), &**object)));

    // The teams' stored values are looked up only for the few teams that are in a clash.
    let mut stored_values = HashMap::new();
    let mut clashes = Vec::new();
    for (value, uses) in contested_values(in_files.chain(stored)) {
        let mut is_new = |claim: &ValueUse<'_>, team| {
            let values = stored_values.entry(team).or_insert_with(|| {
                let objects = last_good.stored_objects_of(team).into_iter();
                objects.flat_map(exclusive_values).collect::<HashSet<_>>()
            });
            !values.contains(&(value.clone(), claim.field))
        };
        let mut ranked: Vec<_> = uses.iter().map(|claim| (is_new(claim, claim.team), *claim)).collect();
        // A team that is held back already cannot give anything up, so it comes before the others that have the value.
        ranked.sort_by_key(|(is_new, claim)| (*is_new, !kept.contains_key(claim.team), claim.team));

        // Two teams for each key are enough, since one of them is always another team than that of the next use.
        let mut winners = Vec::<(bool, ValueUse<'_>)>::new();
        for (is_new, claim) in ranked {
            if let Some((is_tie, winner)) = winners.iter().find(|(_, winner)| clash(&value, winner, &claim))
                && !kept.contains_key(claim.team)
            {
                clashes.push((*is_tie, *winner, claim, describe(&value, winner, &claim)));
                continue;
            }
            let teams: Vec<_> = winners
                .iter()
                .filter(|(_, winner)| winner.field == claim.field)
                .map(|(_, it)| it.team)
                .collect();
            if teams.len() < 2 && !teams.contains(&claim.team) {
                winners.push((is_new, claim));
            }
        }
    }

    // A tie is settled last, because one of its teams may be held back for another reason.
    if clashes.iter().any(|(is_tie, ..)| !is_tie) {
        clashes.retain(|(is_tie, ..)| !is_tie);
    }
    clashes.sort_by_key(|(_, winner, loser, _)| (winner.team, loser.team));
    let mut has_held_back = false;
    for (is_tie, winner, loser, error) in clashes {
        if let Some(error) = error
            && !(is_tie && held_back.contains(winner.team))
        {
            held_back.add(loser.team.to_owned(), error);
            has_held_back = true;
        }
    }
    has_held_back
}

/// The values that more than one team uses, each with all its uses.
fn contested_values<'a>(
    objects: impl Iterator<Item = (&'a Path, &'a DesiredObject)>,
) -> Vec<(ExclusiveValue<'a>, Vec<ValueUse<'a>>)> {
    let mut uses_by_value = HashMap::<_, Vec<_>>::new();
    for (team, client) in objects {
        for (value, field) in exclusive_values(client) {
            let uses = uses_by_value.entry(value).or_insert_with(|| Vec::with_capacity(1));
            uses.push(ValueUse { team, client, field });
        }
    }
    let has_two_teams = |uses: &[ValueUse<'_>]| uses.windows(2).any(|pair| pair[0].team != pair[1].team);
    uses_by_value.into_iter().filter(|(_, uses)| has_two_teams(uses)).collect()
}

/// The exclusive values of a client, each with the key that has it.
fn exclusive_values(object: &DeclaredObject) -> Vec<(ExclusiveValue<'_>, &'static str)> {
    let Declaration::Client(client) = &object.declaration else { return Vec::new() };
    let mut values = vec![(ExclusiveValue::ClientId(&client.client_id), "client_id")];
    // A team's audience is a URI, so only an id with a colon can equal it.
    if client.client_id.contains(':') {
        values.push((ExclusiveValue::Uri(Audience::normalised(&client.client_id)), "client_id"));
    }
    for audience in client.audience.iter() {
        values.push((ExclusiveValue::Uri(Audience::normalised(audience)), "audience"));
    }
    for key in object.credentials_for(CredentialRole::ApiKey) {
        values.push((ExclusiveValue::ApiKey(key.fingerprint), "api_key"));
    }
    values.extend(pairwise_sector(client).map(|sector| (ExclusiveValue::Sector(sector), "subject_type")));
    values
}

/// Whether two uses of a value exclude each other. Any number of teams may have the same audience.
fn clash(value: &ExclusiveValue<'_>, first: &ValueUse<'_>, second: &ValueUse<'_>) -> bool {
    let is_uri = matches!(value, ExclusiveValue::Uri(_));
    first.team != second.team && (!is_uri || first.field != second.field)
}

/// The loser's error. `None` if the loser is not in the files.
fn describe(value: &ExclusiveValue<'_>, winner: &ValueUse<'_>, loser: &ValueUse<'_>) -> Option<Diagnostic> {
    let other = format!("client {:?} at {}", winner.client.declaration.key().1, winner.client.origin);
    let (message, remedy) = match value {
        ExclusiveValue::ClientId(id) => (
            format!("client {id:?} is declared twice: here and at {}", winner.client.origin),
            format!("rename it, or have {} give it up", winner.team.display()),
        ),
        ExclusiveValue::ApiKey(_) => {
            (format!("the {other} has the same API key"), "give each client its own API key".into())
        }
        ExclusiveValue::Sector(sector) => (
            format!("the pairwise sector {sector:?} is also that of the {other}"),
            "use a host that only this team uses".into(),
        ),
        ExclusiveValue::Uri(uri) => (
            format!("{uri:?} is also the `{}` of the {other}, which belongs to another team", winner.field),
            "use another value, so that no access token can pass for an ID token".into(),
        ),
    };
    Some(loser.client.location.as_ref()?.diagnostic(Violation::error(loser.field, message, remedy)))
}
