//! The developer pages name files and Rust items. These tests fail when one of those is moved or renamed.

use std::{collections::BTreeSet, fs, path::PathBuf};

use regex::Regex;

use super::paths_matching;

/// Each span in backticks outside a code block, with the page that has it.
fn code_spans() -> Vec<(PathBuf, String)> {
    let mut spans = Vec::new();
    for page in paths_matching(&["ARCHITECTURE.md", "docs/development/**/*.md"]) {
        let prose: String = fs::read_to_string(&page).unwrap().split("```").step_by(2).collect();
        spans.extend(prose.split('`').skip(1).step_by(2).map(|span| (page.clone(), span.to_owned())));
    }
    assert!(spans.len() > 100);
    spans
}

#[test]
fn every_file_and_folder_that_they_name_exists() {
    let is_path = Regex::new(r"^[a-z0-9_/]+(\.rs|\.go|\.py|\.h|/)$").unwrap();
    let existing = paths_matching(&["*", "src/**/*", "tests/*", "tests/integration/**/*", "plugins/**/*"]);

    let mut missing = code_spans();
    // A page may give a path relative to a folder that it named before, so only the end is compared.
    missing.retain(|(_, span)| is_path.is_match(span) && !existing.iter().any(|path| path.ends_with(span)));
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn every_item_that_they_name_exists() {
    let is_item = Regex::new(r"^\w+(::\w+)*$").unwrap();
    let mut words = BTreeSet::new();
    for path in paths_matching(&["src/**/*.rs", "plugins/sdk/src/**/*.rs", "tests/integration/**/*.rs"]) {
        let source = fs::read_to_string(path).unwrap();
        let is_separator = |character: char| !character.is_alphanumeric() && character != '_';
        words.extend(source.split(is_separator).map(str::to_owned));
    }

    let mut missing = code_spans();
    missing.retain(|(_, span)| is_item.is_match(span) && !span.split("::").all(|word| words.contains(word)));
    assert!(missing.is_empty(), "{missing:#?}");
}
