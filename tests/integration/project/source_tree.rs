//! Reads the files under `src/`, and works out which file imports from which.
//!
//! It reads text and not a syntax tree, so that it also sees paths inside macros. It relies on rustfmt's layout.

use std::{collections::BTreeMap, fs};

use regex::Regex;

use super::paths_matching;
use crate::harness::checkout;

/// A path from the root of the crate, such as `["oauth", "tokens", "validate"]`.
pub type CratePath = Vec<String>;

pub struct SourceFile {
    /// The path in the repository, such as `src/oauth/mod.rs`.
    pub path: String,
    pub text: String,
    /// The text without its comments.
    pub code: String,
}

pub struct SourceTree {
    /// Each file, by the module that it defines.
    pub files: BTreeMap<CratePath, SourceFile>,
    /// For each module, the names that its `use` declarations bind, with the path of each.
    bound_names: BTreeMap<CratePath, BTreeMap<String, CratePath>>,
    /// For each module, every path into this crate that it spells out.
    named_paths: BTreeMap<CratePath, Vec<CratePath>>,
}

impl SourceTree {
    pub fn of_repository() -> Self {
        let root = checkout("");
        let mut sources = Vec::new();
        for path in paths_matching(&["src/**/*.rs"]) {
            let relative = path.strip_prefix(&root).unwrap().display().to_string();
            if relative != "src/main.rs" {
                sources.push((relative, fs::read_to_string(&path).unwrap()));
            }
        }
        assert!(sources.len() > 100, "too few source files in {}", root.display());
        Self::new(sources)
    }

    /// Each source is a path and its text.
    pub fn new(sources: Vec<(String, String)>) -> Self {
        let comment = Regex::new(r"(?m)(^|\s)//.*").unwrap();
        let mut files = BTreeMap::new();
        for (path, text) in sources {
            let code = comment.replace_all(&text, "").into_owned();
            files.insert(module_of(&path), SourceFile { path, text, code });
        }
        let mut tree = Self { files, bound_names: BTreeMap::new(), named_paths: BTreeMap::new() };
        tree.read_imports();
        tree
    }

    fn read_imports(&mut self) {
        let declaration = Regex::new(r"(?m)^ *(?:pub(?:\([^)]*\))? )?use ([^;]*);|pub\(in [^)]*\)").unwrap();
        let inline_path = Regex::new(r"\b(?:crate|super|self)(?:::\w+)+").unwrap();

        for (module, file) in &self.files {
            let mut names = BTreeMap::new();
            let mut paths = Vec::new();
            for use_tree in declaration.captures_iter(&file.code).filter_map(|found| found.get(1)) {
                for import in expand_use_tree(use_tree.as_str()) {
                    let (written, alias) = import.split_once(" as ").unwrap_or((&import, ""));
                    let Some(path) = self.absolute(module, written) else { continue };
                    let name = if alias.is_empty() { path.last().unwrap() } else { alias };
                    names.insert(name.to_owned(), path.clone());
                    paths.push(path);
                }
            }
            let body = declaration.replace_all(&file.code, "");
            paths
                .extend(inline_path.find_iter(&body).filter_map(|path| self.absolute(module, path.as_str())));

            self.bound_names.insert(module.clone(), names);
            self.named_paths.insert(module.clone(), paths);
        }
    }

    /// Turns a path as `module` writes it into one from the crate's root. A path into a library gives `None`.
    fn absolute(&self, module: &[String], written: &str) -> Option<CratePath> {
        let mut path = module.to_vec();
        for (index, segment) in written.split("::").enumerate() {
            match segment {
                "crate" => path.clear(),
                "super" => path.truncate(path.len() - 1),
                "self" => {}
                name => {
                    path.push(name.to_owned());
                    if index == 0 && !self.files.contains_key(&path) {
                        return None;
                    }
                }
            }
        }
        Some(path)
    }

    /// The module that defines the item at `path`. Re-exports are followed.
    fn defining_module(&self, path: &[String]) -> CratePath {
        for length in 1..=path.len() {
            if self.files.contains_key(&path[..length]) {
                continue;
            }
            let module = &path[..length - 1];
            return match self.bound_names[module].get(&path[length - 1]) {
                Some(original) => self.defining_module(&[original, &path[length..]].concat()),
                None => module.to_vec(),
            };
        }
        path.to_vec()
    }

    /// The modules that define what `module` imports.
    pub fn imports_of(&self, module: &[String]) -> Vec<CratePath> {
        self.named_paths[module].iter().map(|path| self.defining_module(path)).collect()
    }

    /// The top-level modules in the order of `lib.rs`, which lists the highest layer first.
    pub fn layers(&self) -> Vec<String> {
        let declaration = Regex::new(r"(?m)^(?:pub )?mod (\w+);").unwrap();
        declaration.captures_iter(&self.files[&Vec::new()].code).map(|found| found[1].to_owned()).collect()
    }
}

fn module_of(path: &str) -> CratePath {
    let stem = path.trim_start_matches("src/").trim_end_matches(".rs");
    stem.split('/').filter(|name| !["mod", "lib"].contains(name)).map(str::to_owned).collect()
}

/// Expands the braces of a `use` declaration: `a::{b, c::{d, e}}` gives `a::b`, `a::c::d` and `a::c::e`.
fn expand_use_tree(use_tree: &str) -> Vec<String> {
    let mut imports = Vec::new();
    let mut prefixes = Vec::new();
    for piece in use_tree.split_inclusive(['{', '}', ',']) {
        let text = piece.trim_end_matches(['{', '}', ',']).trim();
        if piece.ends_with('{') {
            prefixes.push(text);
        } else if !text.is_empty() {
            imports.push(prefixes.concat() + text);
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    imports
}
