//! Tests of the repository itself: its layout, its comments, its schemas and its docs.

mod client_keys;
mod comments;
mod developer_pages;
mod docs;
mod layout;
mod schemas;
mod source_tree;

use std::path::PathBuf;

/// The files and folders of the repository that match these glob patterns.
fn paths_matching(patterns: &[&str]) -> Vec<PathBuf> {
    let root = glob::Pattern::escape(env!("CARGO_MANIFEST_DIR"));
    let paths = patterns.iter().flat_map(|pattern| glob::glob(&format!("{root}/{pattern}")).unwrap());
    paths.map(Result::unwrap).collect()
}
