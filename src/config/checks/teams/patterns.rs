//! Patterns of `server.delegated` that miss the files that they were meant for. Those files would have the
//! platform's rights.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use crate::{
    config::{ConfigTree, Diagnostic, ServerSettings, delegation::FolderPattern},
    policy::{Violation, closest_match},
};

pub fn check(server: &ServerSettings, tree: &ConfigTree) -> Vec<Diagnostic> {
    let listing = &tree.inputs.listing;
    let platform_files = || tree.config_files().filter(|file| file.team.is_none());
    let platform_folders: BTreeSet<_> =
        platform_files().flat_map(|file| file.name.ancestors().skip(1)).collect();
    let mut diagnostics = Vec::new();
    for pattern in server.delegated.iter() {
        if !listing.teams.iter().any(|name| pattern.matches(name)) {
            diagnostics.push(tree.server_diagnostic(idle(pattern, &platform_folders)));
        }
        // Under a pattern of one step, the files beside the teams' folders are where the platform's belong.
        if !pattern.as_str().contains('/') {
            continue;
        }
        for file in platform_files().filter(|file| pattern.matches(&file.name)) {
            let message = format!(
                "{:?} delegates folders, so this file beside them would have the platform's rights",
                pattern.as_str()
            );
            let remedy = "move it into a team's folder, or out to the platform's files";
            diagnostics.push(Diagnostic::for_path(&file.path, message, remedy));
        }
    }
    diagnostics
}

/// For a pattern that matches no folder. That is harmless only while there is no team yet.
fn idle(pattern: &FolderPattern, folders: &BTreeSet<&Path>) -> Violation {
    let written = pattern.as_str();
    let finding = match folders.iter().find(|folder| is_near_miss(pattern, folder)) {
        Some(folder) => Violation::error(
            "delegated",
            format!("{written:?} matches no folder, and so does not restrict {}", folder.display()),
            "write it relative to --config, and name each --config as the server does; or remove it",
        ),
        None => Violation::warning(
            "delegated",
            format!("{written:?} matches no folder of its own, so it restricts nothing"),
            "write it relative to --config, as in teams/*",
        ),
    };
    finding.at_item(written)
}

/// Whether `pattern` would match `folder` from another `--config`, or without a typo in its first step.
fn is_near_miss(pattern: &FolderPattern, folder: &Path) -> bool {
    let pattern_steps: Vec<_> = pattern.as_str().split('/').collect();
    let folder = folder.to_string_lossy();
    let folder_steps: Vec<_> = folder.split('/').collect();
    let matches = |pattern: &[&str], folder: &[&str]| {
        let folder: PathBuf = folder.iter().collect();
        FolderPattern::parse(&pattern.join("/")).is_some_and(|pattern| pattern.matches(&folder))
    };
    // A wildcard alone would match any folder, so the part that is compared starts with a name.
    let is_name = |step: &str| !step.contains(['*', '?', '[']);
    let root_is_too_high = is_name(pattern_steps[0])
        && (1..folder_steps.len()).any(|start| matches(&pattern_steps, &folder_steps[start..]));
    let root_is_too_low = (1..pattern_steps.len())
        .any(|start| is_name(pattern_steps[start]) && matches(&pattern_steps[start..], &folder_steps));
    let is_typo = is_name(pattern_steps[0])
        && folder_steps.len() == pattern_steps.len()
        && closest_match(pattern_steps[0], [folder_steps[0]]).is_some()
        && matches(&pattern_steps[1..], &folder_steps[1..]);
    root_is_too_high || root_is_too_low || is_typo
}
