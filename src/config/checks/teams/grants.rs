//! The grant types that plugins add, which are closed to a team until the plugin's `teams` key opens them. A plugin
//! may believe a client's `metadata`, and a team writes that itself.

use std::path::Path;

use super::scopes::matches_team;
use crate::{
    config::ConfigTree,
    model::{Client, grant_type},
    policy::Violation,
};

pub fn check(client: &Client, team: &Path, tree: &ConfigTree) -> Vec<Violation> {
    let plugins = tree.plugins.iter().map(|entry| &entry.value);
    let closed = plugins.filter(|plugin| !plugin.teams.iter().any(|pattern| matches_team(pattern, team)));
    let (mut findings, folder) = (Vec::new(), team.display());
    for plugin in closed {
        let listed = plugin.grant_types.intersection(&client.grant_types);
        // A built-in grant stays open when a plugin replaces it.
        for name in listed.filter(|name| !grant_type::BUILT_IN.contains(&name.as_str())) {
            let message =
                format!("the grant type {name:?} of the plugin {:?} is not open to {folder}", plugin.name);
            let remedy = format!("have the platform add {folder} to the plugin's `teams`, or remove it here");
            findings.push(Violation::error("grant_types", message, remedy).at_item(name));
        }
    }
    findings
}
