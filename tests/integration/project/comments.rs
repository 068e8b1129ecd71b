//! The rules of CONTRIBUTING.md on names and comments, as far as a test can check them.

use std::collections::BTreeMap;

use regex::Regex;

use super::source_tree::{SourceFile, SourceTree};

/// Matches the definition of a public type, and captures its name.
const PUBLIC_TYPE: &str = r"(?m)^pub(?:\([^)]*\))? (?:struct|enum|trait|type) (\w+)";

/// Released migrations are never edited, and the names in migrations and entities are dictated by sea-orm.
fn checked_files() -> Vec<SourceFile> {
    let is_exempt = |path: &str| path.starts_with("src/store/migration/m0") || path.ends_with("/entity.rs");
    SourceTree::of_repository().files.into_values().filter(|file| !is_exempt(&file.path)).collect()
}

#[test]
fn each_file_begins_with_what_it_is() {
    let files = checked_files();
    let bare: Vec<_> =
        files.iter().filter(|file| !file.text.starts_with("//! ")).map(|file| &file.path).collect();
    assert!(bare.is_empty(), "these need a `//!` comment: {bare:#?}");
}

#[test]
fn each_public_type_has_a_doc_comment() {
    let public_type = Regex::new(PUBLIC_TYPE).unwrap();
    let mut bare = Vec::new();
    for file in checked_files() {
        for found in public_type.captures_iter(&file.text) {
            let before = &file.text[..found.get(0).unwrap().start()];
            // The comment and the attributes of a type are the lines since the last blank one.
            let mut preamble = before.lines().rev().take_while(|line| !line.is_empty());
            if !preamble.any(|line| line.starts_with("/// ")) {
                bare.push(format!("{}: {}", file.path, &found[1]));
            }
        }
    }
    assert!(bare.is_empty(), "these need a `///` comment: {bare:#?}");
}

#[test]
fn no_two_public_types_have_the_same_name() {
    let public_type = Regex::new(PUBLIC_TYPE).unwrap();
    let mut definitions: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for file in checked_files() {
        for found in public_type.captures_iter(&file.code) {
            definitions.entry(found[1].to_owned()).or_default().push(file.path.clone());
        }
    }
    definitions.retain(|_, files| files.len() > 1);
    assert!(definitions.is_empty(), "give each a name that says which it is: {definitions:#?}");
}
