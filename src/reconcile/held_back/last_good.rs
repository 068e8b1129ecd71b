//! The last good objects of a team: those that are stored, less what the platform's files have taken away since.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
    sync::Arc,
};

use super::Planner;
use crate::{
    config::{Diagnostic, DiagnosticOwner, Diagnostics, HeldBackLimits},
    model::{
        Client, CredentialRole, Declaration, DeclaredObject, Digest, HeldBackBan, ObjectKind, Origin,
        PlatformRestriction, WordSet,
    },
    policy::{BanPolicy, Catalog},
    reconcile::desired::DesiredObject,
};

/// The stored objects of every team, and what the platform's files allow them.
pub struct LastGoodObjects<'a> {
    stored_by_team: HashMap<&'a Path, Vec<&'a DeclaredObject>>,
    /// The kind and name of each object that the platform declares.
    platform_keys: HashSet<(ObjectKind, &'a str)>,
    platform_api_keys: HashSet<Digest>,
    limits: HeldBackLimits<'a>,
    bans: BanPolicy,
}

impl<'a> LastGoodObjects<'a> {
    pub fn new(planner: &Planner<'a>, catalog: &'a Catalog<'a>) -> Self {
        let of_platform = planner.files.objects.iter().filter(|object| object.team_in_files().is_none());
        let of_platform: Vec<_> = of_platform.map(|object| &object.declared).collect();
        let platform_keys: HashSet<_> = of_platform.iter().map(|object| object.declaration.key()).collect();
        let api_keys = of_platform.iter().flat_map(|object| object.credentials_for(CredentialRole::ApiKey));

        // The objects of one file are mostly stored one after another.
        let stored: Vec<_> = planner.registry.records.iter().map(|record| &record.declared).collect();
        let mut stored_by_team = HashMap::<_, Vec<_>>::new();
        for of_one_file in stored.chunk_by(|left, right| left.origin.path() == right.origin.path()) {
            if let Some(team) = planner.team_of(&of_one_file[0].origin) {
                stored_by_team.entry(team).or_default().extend(of_one_file);
            }
        }
        Self {
            stored_by_team,
            platform_keys,
            platform_api_keys: api_keys.map(|key| key.fingerprint).collect(),
            limits: HeldBackLimits::new(planner.tree, catalog),
            bans: planner.registry.bans.rebuilt_from(of_platform),
        }
    }

    /// The team's objects as they are stored, without those that the platform now declares. The platform always wins.
    pub fn stored_objects_of(&self, team: &Path) -> Vec<&'a DeclaredObject> {
        let stored = self.stored_by_team.get(team).into_iter().flatten().copied();
        stored.filter(|object| !self.platform_keys.contains(&object.declaration.key())).collect()
    }

    /// The ids of all the team's stored clients.
    pub fn stored_client_ids_of(&self, team: &Path) -> Vec<&'a str> {
        let keys = self.stored_by_team.get(team).into_iter().flatten().map(|object| object.declaration.key());
        keys.filter(|(kind, _)| *kind == ObjectKind::Client).map(|(_, id)| id).collect()
    }

    /// The objects to serve while the team is held back.
    pub fn objects_of(&self, team: &Path) -> Vec<Arc<DesiredObject>> {
        let stored = self.stored_objects_of(team);
        let keys: HashSet<_> = stored.iter().map(|object| object.declaration.key()).collect();
        let mut objects = Vec::new();
        for object in stored {
            let declared = match &object.declaration {
                Declaration::Client(client) => self.restricted_client(object, client, team),
                // The entry must not approve a client that the platform has taken over.
                Declaration::Whitelist(entry) if keys.contains(&(ObjectKind::Client, &entry.client_id)) => {
                    DeclaredObject::new(object.declaration.clone(), Vec::new(), object.origin.clone())
                }
                _ => continue,
            };
            objects.push(Arc::new(DesiredObject::new(declared, None)));
        }
        objects
    }

    /// The errors that refuse the whole config, if the folder has stored objects that a team could not have declared.
    /// The platform has then just delegated a folder of its own, or the objects come from a version with fewer limits.
    /// Holding the folder back would take away what nobody has decided to take away.
    pub fn errors_if_never_a_good_team(&self, team: &Path, team_errors: &Diagnostics) -> Vec<Diagnostic> {
        let is_beyond_team_limits = |object: &DeclaredObject| match &object.declaration {
            Declaration::Client(_) if object.notes.has_passed_team_limits => false,
            Declaration::Client(client) => {
                !self.restricted_client(object, client, team).notes.has_passed_team_limits
            }
            Declaration::Whitelist(_) => false,
            _ => true,
        };
        if !self.stored_objects_of(team).into_iter().any(is_beyond_team_limits) {
            return Vec::new();
        }
        team_errors.iter().map(|error| error.clone().with_owner(DiagnosticOwner::Platform)).collect()
    }

    /// The client without the scopes that its team may no longer have, and disabled if it is forbidden.
    fn restricted_client(
        &self,
        stored: &DeclaredObject,
        client: &Arc<Client>,
        team: &Path,
    ) -> DeclaredObject {
        let earlier = stored.notes.restriction.as_deref().cloned().unwrap_or_default();
        let mut restriction = PlatformRestriction::default();
        let mut client = client.clone();

        let (scopes, lost_scopes) = self.split_scopes(&client.scopes, &earlier.lost_scopes, team);
        restriction.lost_scopes = lost_scopes;
        if scopes != client.scopes {
            Arc::make_mut(&mut client).scopes = scopes;
        }
        if let Some(stored_defaults) = &client.default_scopes {
            let (defaults, lost) = self.split_scopes(stored_defaults, &earlier.lost_default_scopes, team);
            restriction.lost_default_scopes = lost;
            if defaults != *stored_defaults {
                Arc::make_mut(&mut client).default_scopes = Some(defaults);
            }
        }
        restriction.ban = self.ban_on(&client, &stored.origin, team);

        // The plan keeps the replaced secrets for as long as their overlap lasts.
        let mut credentials = stored.credentials.clone();
        credentials.retain(|credential| credential.replaced_at.is_none());
        credentials.retain(|key| {
            key.role != CredentialRole::ApiKey || !self.platform_api_keys.contains(&key.fingerprint)
        });

        let is_restricted = restriction != PlatformRestriction::default();
        let is_within_limits = !is_restricted && !HeldBackLimits::is_privileged(&client);
        let mut declared =
            DeclaredObject::new(Declaration::Client(client), credentials, stored.origin.clone());
        declared.notes.has_passed_team_limits = stored.notes.has_passed_team_limits || is_within_limits;
        if is_restricted {
            declared.notes.restriction = Some(Box::new(restriction));
        }
        declared
    }

    /// Splits the scopes that a client had when its team was last good into those that it keeps and those that it loses.
    fn split_scopes(&self, stored: &WordSet, lost_earlier: &WordSet, team: &Path) -> (WordSet, WordSet) {
        let (kept, lost): (Vec<_>, Vec<_>) =
            stored.union(lost_earlier).partition(|name| self.limits.allows_scope(name, team));
        (kept.into_iter().collect(), lost.into_iter().collect())
    }

    fn ban_on(&self, client: &Client, origin: &Origin, team: &Path) -> Option<HeldBackBan> {
        if let Some(ban) = self.bans.ban_reason_by_blacklist_or_rule(client, origin) {
            return Some(HeldBackBan { reason: ban.public_message(), origin: ban.origin().clone() });
        }
        Some(HeldBackBan { reason: self.limits.why_forbidden(client, team)?, origin: origin.clone() })
    }
}
