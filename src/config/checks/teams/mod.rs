//! Checks what the files in delegated folders declare.
//!
//! `client` refuses what a team may never have. `scopes`, `grants`, `claims` and `urls` refuse what depends on the
//! platform's files. `patterns` checks that `server.delegated` matches the folders that its author meant.

mod claims;
mod client;
mod grants;
mod patterns;
mod scopes;
mod urls;

pub use client::{check_same_team, check_team_client};
pub use patterns::check as check_patterns;
pub use urls::pairwise_sector;

use crate::{
    config::{ConfigTree, Located, SourceLocation},
    policy::{Catalog, Violation},
};

/// Checks the `teams` keys of scopes and plugins, and every client in a delegated folder.
pub fn check<'t>(tree: &'t ConfigTree, catalog: &Catalog<'_>) -> Vec<(&'t SourceLocation, Vec<Violation>)> {
    let mut results = Vec::new();
    for scope in &tree.scopes {
        results.push((&scope.location, scopes::check_teams_key(scope.value.teams.as_ref())));
    }
    for plugin in &tree.plugins {
        results.push((&plugin.location, scopes::check_teams_key(Some(&plugin.value.teams))));
    }
    if tree.clients.iter().all(|entry| entry.location.team().is_none()) {
        return results;
    }

    let restricted_scopes = scopes::RestrictedScopes::new(tree, catalog);
    let reserved_claims = claims::ReservedClaims::new(catalog);
    let sector_owners = urls::SectorOwners::new(tree);
    for Located { value: entry, location } in &tree.clients {
        let Some(team) = location.team_name() else { continue };
        let client = &entry.client;

        let mut violations = restricted_scopes.check(client, location, team);
        violations.extend(grants::check(client, team, tree));
        violations.extend(reserved_claims.check(client));
        violations.extend(sector_owners.check(client, team));
        if let Some(server) = &tree.server {
            violations.extend(urls::check_private_addresses(client, server));
        }
        results.push((location, violations));
    }
    results
}
