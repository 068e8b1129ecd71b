//! Refuses a plugin's grant type in a team's client, unless the plugin's `teams` key lists that team.
//!
//! The reason is that a plugin may trust a client's `metadata`, which a team can write freely.

use std::path::Path;

use super::scopes::matches_team;
use crate::{
    config::{ConfigTree, Located},
    model::{Client, grant_type},
    policy::Violation,
};

pub fn check(client: &Client, team: &Path, tree: &ConfigTree) -> Vec<Violation> {
    let folder = team.display();
    let mut violations = Vec::new();
    for Located { value: plugin, .. } in &tree.plugins {
        if plugin.teams.iter().any(|pattern| matches_team(pattern, team)) {
            continue;
        }
        for name in plugin.grant_types.intersection(&client.grant_types) {
            // A built-in grant stays open when a plugin replaces it.
            if grant_type::BUILT_IN.contains(&name.as_str()) {
                continue;
            }
            let message =
                format!("the grant type {name:?} of the plugin {:?} is not open to {folder}", plugin.name);
            let remedy = format!("have the platform add {folder} to the plugin's `teams`, or remove it here");
            violations.push(Violation::error("grant_types", message, remedy).at_item(name));
        }
    }
    violations
}
