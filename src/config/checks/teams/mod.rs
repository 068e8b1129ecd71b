//! What a team's client may have only where the platform's files give it, and whether `server.delegated`
//! restricts the folders that its author meant.

mod claims;
mod grants;
mod patterns;
mod scopes;
mod urls;

pub use patterns::check as check_patterns;
pub use urls::pairwise_sector;

use crate::{
    config::{ConfigTree, SourceLocation},
    policy::{Catalog, Violation},
};

/// Checks every client in a delegated folder, and the `teams` keys of scopes and plugins.
pub fn check<'t>(tree: &'t ConfigTree, catalog: &Catalog<'_>) -> Vec<(&'t SourceLocation, Vec<Violation>)> {
    let mut findings: Vec<_> = tree
        .scopes
        .iter()
        .map(|scope| (&scope.location, scopes::check_teams_key(scope.value.teams.as_ref())))
        .collect();
    for plugin in &tree.plugins {
        findings.push((&plugin.location, scopes::check_teams_key(Some(&plugin.value.teams))));
    }
    if tree.clients.iter().all(|entry| entry.location.team().is_none()) {
        return findings;
    }
    let closed = scopes::RestrictedScopes::new(tree, catalog);
    let reserved = claims::ReservedClaims::new(catalog);
    let sectors = urls::SectorOwners::new(tree);
    for entry in &tree.clients {
        let (client, place) = (&entry.value.client, &entry.location);
        let Some(team) = place.team_name() else { continue };
        let mut own = closed.check(client, place, team);
        own.extend(grants::check(client, team, tree));
        own.extend(reserved.check(client));
        own.extend(sectors.check(client, team));
        own.extend(tree.server.iter().flat_map(|server| urls::check_private_addresses(client, server)));
        findings.push((place, own));
    }
    findings
}
