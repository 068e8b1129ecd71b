//! Checks the stored client of a held-back team against the platform's current files. A team must not keep what the
//! platform has taken away by leaving its own files broken.

use std::{collections::HashSet, path::Path};

use super::{TeamLimits, pairwise_sector, platform_only_keys};
use crate::{
    config::ConfigTree,
    model::{Audience, Client, LOCAL_PROVIDER, is_reserved_scope},
    policy::Catalog,
};

/// What the platform's files allow the clients of held-back teams, apart from the rules and the blacklists.
pub struct HeldBackLimits<'t> {
    team_limits: TeamLimits<'t>,
    user_subs: HashSet<&'t str>,
    /// The names of the plugins and the upstream providers, with which the `sub` of their users starts.
    subject_prefixes: HashSet<&'t str>,
    /// The ids of the platform's clients, normalised as audiences.
    platform_client_ids: HashSet<String>,
    platform_sectors: HashSet<String>,
}

impl<'t> HeldBackLimits<'t> {
    pub fn new(tree: &'t ConfigTree, catalog: &'t Catalog<'t>) -> Self {
        let platform_entries = tree.clients.iter().take_while(|entry| entry.location.team().is_none());
        let platform_clients: Vec<_> = platform_entries.map(|entry| &*entry.value.client).collect();
        let plugins = tree.plugins.iter().map(|plugin| plugin.value.name.as_str());
        let providers = tree.providers.iter().map(|entry| entry.value.provider.id.as_str());
        Self {
            team_limits: TeamLimits::new(tree, catalog),
            user_subs: tree.users.iter().map(|entry| entry.value.user.sub()).collect(),
            subject_prefixes: plugins.chain(providers.filter(|id| *id != LOCAL_PROVIDER)).collect(),
            platform_client_ids: platform_clients
                .iter()
                .map(|client| Audience::normalised(&client.client_id))
                .collect(),
            platform_sectors: platform_clients.iter().filter_map(|client| pairwise_sector(client)).collect(),
        }
    }

    /// Whether the client has something that no team's file could have given it.
    pub fn is_privileged(client: &Client) -> bool {
        platform_only_keys(client).next().is_some()
            || client.scopes.iter().any(|name| is_reserved_scope(name))
    }

    /// Whether the scope is declared, and open to the team.
    pub fn allows_scope(&self, name: &str, team: &Path) -> bool {
        self.team_limits.allows_scope(name, team)
    }

    /// Why the client must be disabled, as a clause about it. Its scopes are not checked.
    pub fn why_forbidden(&self, client: &Client, team: &Path) -> Option<String> {
        if let Some(violation) = self.team_limits.check_other_keys(client, team).into_iter().next() {
            return Some(violation.message);
        }
        let id = client.client_id.as_str();
        let has_reserved_prefix =
            id.split_once(':').is_some_and(|(prefix, _)| self.subject_prefixes.contains(prefix));
        if has_reserved_prefix || self.user_subs.contains(id) {
            return Some("its id could be the `sub` of a user".into());
        }
        let is_platform_client =
            |audience: &&String| self.platform_client_ids.contains(&Audience::normalised(audience));
        if let Some(audience) = client.audience.iter().find(is_platform_client) {
            return Some(format!("its audience {audience:?} is the id of a client of the platform"));
        }
        let sector = pairwise_sector(client).filter(|sector| self.platform_sectors.contains(sector))?;
        Some(format!("its pairwise sector {sector:?} is also that of a client of the platform"))
    }
}
