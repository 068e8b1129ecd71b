//! Checks what the files in delegated folders declare.
//!
//! `client` refuses what a team may never have. `scopes`, `grants`, `claims` and `urls` refuse what depends on the
//! platform's files, and `held_back` applies that to the stored clients of a team whose files are broken.
//! `patterns` checks that `server.delegated` matches the folders that its author meant.

mod claims;
mod client;
mod grants;
mod held_back;
mod patterns;
mod scopes;
mod urls;

use std::path::Path;

use client::platform_only_keys;
pub use client::{check_same_team, check_team_client};
pub use held_back::HeldBackLimits;
pub use patterns::check as check_patterns;
pub use scopes::check_teams_key;
pub use urls::{check_client_urls, check_shared_sectors, pairwise_sector};

use crate::{
    config::{ConfigTree, SourceLocation},
    model::Client,
    policy::{Catalog, Violation},
};

/// What the platform's scopes, APIs and plugins allow a team's client.
pub struct TeamLimits<'t> {
    tree: &'t ConfigTree,
    scopes: scopes::RestrictedScopes<'t>,
    claims: claims::ReservedClaims<'t>,
}

impl<'t> TeamLimits<'t> {
    pub fn new(tree: &'t ConfigTree, catalog: &'t Catalog<'t>) -> Self {
        let scopes = scopes::RestrictedScopes::new(tree, catalog);
        Self { tree, scopes, claims: claims::ReservedClaims::new(catalog) }
    }

    /// Whether the scope is declared, and open to the team.
    pub fn allows_scope(&self, name: &str, team: &Path) -> bool {
        self.scopes.is_declared_and_open(name, team)
    }

    pub fn check_scopes(&self, client: &Client, location: &SourceLocation, team: &Path) -> Vec<Violation> {
        self.scopes.check_scopes(client, location, team)
    }

    /// Checks the client's audiences, id, grant types and claims.
    pub fn check_other_keys(&self, client: &Client, team: &Path) -> Vec<Violation> {
        let mut violations = self.scopes.check_audiences(client, team);
        violations.extend(grants::check(client, team, self.tree));
        violations.extend(self.claims.check(client));
        violations
    }
}
