//! Finds patterns in `server.delegated` that miss the files they were meant for. A team's file that no pattern
//! covers would have the platform's rights.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use crate::{
    config::{ConfigTree, Diagnostic, ServerSettings, delegation::FolderPattern},
    policy::{Violation, closest_match},
};

pub fn check(server: &ServerSettings, tree: &ConfigTree) -> Vec<Diagnostic> {
    let platform_files: Vec<_> = tree.config_files().filter(|file| file.team.is_none()).collect();
    let platform_folders: BTreeSet<_> =
        platform_files.iter().flat_map(|file| file.relative_path.ancestors().skip(1)).collect();

    let mut diagnostics = Vec::new();
    for pattern in server.delegated.iter() {
        if !tree.inputs.listing.teams.iter().any(|name| pattern.matches(name)) {
            diagnostics.push(tree.server_diagnostic(unmatched_pattern(pattern, &platform_folders)));
        }

        // With a pattern of one segment, such as `*`, the platform's files belong beside the teams' folders.
        if !pattern.as_str().contains('/') {
            continue;
        }
        for file in platform_files.iter().filter(|file| pattern.matches(&file.relative_path)) {
            let message = format!(
                "{:?} delegates only folders, so this file beside them would have the platform's rights",
                pattern.as_str()
            );
            let remedy = "move it into a team's folder, or to a folder with the platform's files";
            diagnostics.push(Diagnostic::for_path(&file.path, message, remedy));
        }
    }
    diagnostics
}

/// The violation for a pattern that matches no folder. It is an error if the pattern nearly matches one, and
/// otherwise a warning, since there may be no team yet.
fn unmatched_pattern(pattern: &FolderPattern, folders: &BTreeSet<&Path>) -> Violation {
    let text = pattern.as_str();
    let violation = match folders.iter().find(|folder| is_near_miss(pattern, folder)) {
        Some(folder) => Violation::error(
            "delegated",
            format!("{text:?} matches no folder, and so does not restrict {}", folder.display()),
            "write it relative to --config, and pass the same --config paths as the server gets; or remove it",
        ),
        None => Violation::warning(
            "delegated",
            format!("{text:?} matches no folder of its own, so it restricts nothing"),
            "write it relative to --config, as in teams/*",
        ),
    };
    violation.at_item(text)
}

/// Whether `pattern` would match `folder` if `--config` named a parent or a subfolder, or if the pattern's first
/// segment had no typo.
fn is_near_miss(pattern: &FolderPattern, folder: &Path) -> bool {
    let pattern: Vec<_> = pattern.as_str().split('/').collect();
    let folder = folder.to_string_lossy();
    let folder: Vec<_> = folder.split('/').collect();

    // A wildcard alone would match any folder, so the part that is compared must start with a literal name.
    let root_is_too_high =
        is_literal(pattern[0]) && (1..folder.len()).any(|start| segments_match(&pattern, &folder[start..]));
    let root_is_too_low = (1..pattern.len())
        .any(|start| is_literal(pattern[start]) && segments_match(&pattern[start..], &folder));
    let has_typo = is_literal(pattern[0])
        && folder.len() == pattern.len()
        && closest_match(pattern[0], [folder[0]]).is_some()
        && segments_match(&pattern[1..], &folder[1..]);
    root_is_too_high || root_is_too_low || has_typo
}

fn is_literal(segment: &str) -> bool {
    !segment.contains(['*', '?', '['])
}

fn segments_match(pattern: &[&str], folder: &[&str]) -> bool {
    let folder: PathBuf = folder.iter().collect();
    FolderPattern::parse(&pattern.join("/")).is_some_and(|pattern| pattern.matches(&folder))
}
