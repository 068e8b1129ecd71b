//! The layout that ARCHITECTURE.md describes: layers, no import cycles, and small folders.

use std::{collections::VecDeque, fs, path::Path};

use super::source_tree::{CratePath, SourceTree};
use crate::harness::*;

/// The most files and subfolders that a folder of code may hold, besides its `mod.rs`.
const MOST_ENTRIES: usize = 15;

/// Each import from a higher layer, as `file imports layer`.
fn upward_imports(tree: &SourceTree) -> Vec<String> {
    let layers = tree.layers();
    let mut found = Vec::new();
    for (module, file) in &tree.files {
        let Some(own_layer) = module.first() else { continue };
        let level = layers.iter().position(|layer| layer == own_layer).unwrap();
        for imported in tree.imports_of(module) {
            if layers[..level].iter().any(|higher| imported.first() == Some(higher)) {
                found.push(format!("{} imports {}", file.path, imported[0]));
            }
        }
    }
    found
}

/// A shortest chain of imports that leads from `start` back to it. Imports between a module and its own
/// descendants are left out: a parent may use its children, and they may use its types.
fn import_cycle(tree: &SourceTree, start: &CratePath) -> Option<String> {
    let mut visited = Vec::new();
    let mut chains = VecDeque::from([(start.clone(), tree.files[start].path.clone())]);
    while let Some((module, chain)) = chains.pop_front() {
        for imported in tree.imports_of(&module) {
            let is_relative = imported.starts_with(&module) || module.starts_with(&imported);
            if is_relative || imported[0] != start[0] || visited.contains(&imported) {
                continue;
            }
            let longer = format!("{chain} -> {}", tree.files[&imported].path);
            if imported == *start {
                return Some(longer);
            }
            visited.push(imported.clone());
            chains.push_back((imported, longer));
        }
    }
    None
}

fn import_cycles(tree: &SourceTree) -> Vec<String> {
    tree.files.keys().filter_map(|module| import_cycle(tree, module)).collect()
}

#[test]
fn the_checks_find_an_upward_import_and_a_cycle_through_a_re_export() {
    let sources = [
        ("src/lib.rs", "pub mod top;\nmod bottom;"),
        ("src/top/mod.rs", "mod a;\nmod b;\npub use a::A;\npub struct Top;"),
        ("src/top/a.rs", "use super::{Top, b::{self, B}};"),
        ("src/top/b.rs", "use std::fmt;\nfn f() { println!(\"{}\", super::A); }"),
        ("src/bottom/mod.rs", "// use crate::top::A;\nuse crate::{top::Top as Other};"),
    ];
    let tree = SourceTree::new(sources.map(|(path, text)| (path.to_owned(), text.to_owned())).to_vec());

    assert_eq!(upward_imports(&tree), ["src/bottom/mod.rs imports top"]);
    assert_eq!(import_cycles(&tree)[0], "src/top/a.rs -> src/top/b.rs -> src/top/a.rs");
}

#[test]
fn a_module_imports_only_from_lower_layers() {
    let found = upward_imports(&SourceTree::of_repository());
    assert!(found.is_empty(), "src/lib.rs lists the layers, highest first: {found:#?}");
}

#[test]
fn config_policy_and_pages_are_below_the_store() {
    let layers = SourceTree::of_repository().layers();
    let level = |name: &str| layers.iter().position(|layer| layer == name).unwrap();
    for layer in ["config", "policy", "pages", "fetch", "crypto"] {
        assert!(level(layer) > level("store"), "{layer} must work without a database");
    }
}

#[test]
fn architecture_md_lists_the_layers_in_their_order() {
    let page = fs::read_to_string(checkout("ARCHITECTURE.md")).unwrap();
    let listed: Vec<_> = page
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split_once("/` |"))
        .map(|row| row.0)
        .collect();
    assert_eq!(listed, SourceTree::of_repository().layers());
}

#[test]
fn files_do_not_import_each_other_in_a_cycle() {
    let cycles = import_cycles(&SourceTree::of_repository());
    assert!(cycles.is_empty(), "move what these files share to a file of its own: {cycles:#?}");
}

#[test]
fn only_the_route_table_imports_other_vendors_apis() {
    let tree = SourceTree::of_repository();
    let compat = ["http".to_owned(), "compat".to_owned()];
    let mut importers = Vec::new();
    for (module, file) in &tree.files {
        let imports_compat = tree.imports_of(module).iter().any(|imported| imported.starts_with(&compat));
        if imports_compat && !module.starts_with(&compat) {
            importers.push(file.path.as_str());
        }
    }
    assert_eq!(importers, ["src/http/routes.rs"]);
}

#[test]
fn the_model_has_no_threads_and_does_no_io() {
    let forbidden = regex::Regex::new(r"\b(thread|fs|io|env|process|tokio)::|\basync\b").unwrap();
    for file in SourceTree::of_repository().files.values().filter(|file| file.path.starts_with("src/model/"))
    {
        assert_eq!(forbidden.find(&file.code).map(|found| found.as_str()), None, "{}", file.path);
    }
}

#[test]
fn each_library_is_used_by_one_layer() {
    let owners = [
        ("clap::", "cli"),
        ("warp::", "http"),
        ("notify::", "reconcile"),
        ("libloading::", "plugin"),
        ("sea_orm::", "store"),
        ("figment::", "config"),
        ("minijinja::", "pages"),
        ("use cel::", "policy"),
        ("reqwest::", "fetch"),
        ("jsonwebtoken::", "crypto"),
        ("jose4rs::", "crypto"),
        ("use aws_lc_rs::", "crypto"),
        ("prometheus::", "telemetry"),
        ("opentelemetry::", "telemetry"),
    ];
    for file in SourceTree::of_repository().files.values() {
        for (library, owner) in owners {
            if file.code.contains(library) {
                assert!(file.path.starts_with(&format!("src/{owner}/")), "{} uses {library}", file.path);
            }
        }
    }
}

fn collect_large_folders(folder: &Path, large: &mut Vec<String>) {
    let entries: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    let count = entries.iter().filter(|entry| !entry.ends_with("mod.rs")).count();
    if count > MOST_ENTRIES {
        large.push(format!("{} has {count} entries", folder.display()));
    }
    for entry in entries.iter().filter(|entry| entry.is_dir()) {
        collect_large_folders(entry, large);
    }
}

/// `src/` and `tests/integration/` themselves have a folder for each layer, and are not counted.
#[test]
fn no_folder_is_too_large_to_take_in_at_a_glance() {
    let mut large = Vec::new();
    for root in ["src", "tests/integration", "docs"] {
        for entry in fs::read_dir(checkout(root)).unwrap().map(|entry| entry.unwrap().path()) {
            if entry.is_dir() {
                collect_large_folders(&entry, &mut large);
            }
        }
    }
    assert!(large.is_empty(), "split these by subject: {large:#?}");
}
