//! Reads and parses the config files, and learns from them which folders are delegated.

use std::{collections::HashMap, path::PathBuf};

use serde::Deserialize;

use super::{
    InputFiles, LoadOptions,
    discover::{DiscoveredFile, FileFormat},
    text::{FileReadError, normalize_line_endings, read_text},
};
use crate::{
    config::{
        Limits, ServerSettings,
        delegation::FolderPattern,
        settings::apply_overrides,
        syntax::{self, Node, SyntaxError, decode_known_keys},
    },
    model::OneOrMany,
};

/// The text of a file and the result of parsing it, or the reason why the file could not be read.
pub type FileContents = Result<(String, Result<Vec<Node>, SyntaxError>), FileReadError>;

/// Every YAML and TOML file under the `--config` paths, with its contents.
#[derive(Default)]
pub struct ParsedFiles {
    pub inputs: InputFiles,
    pub files: Vec<(DiscoveredFile, FileContents)>,
}

impl ParsedFiles {
    /// Finds and parses the files.
    ///
    /// The files say which folders are delegated, but the delegated folders decide which links may be followed to
    /// find the files. So the first scan treats every folder as delegated. Each further scan uses the patterns
    /// found so far, until a scan finds no new pattern.
    pub fn read(options: &LoadOptions, limits: Limits) -> Self {
        let mut parsed = Self::default().rescan(&options.roots, &FolderPattern::every_folder(), limits);
        let mut patterns = parsed.delegated_patterns(options);
        loop {
            parsed = parsed.rescan(&options.roots, &patterns, limits);
            let mut new_patterns = parsed.delegated_patterns(options);
            new_patterns.retain(|pattern| !patterns.contains(pattern));
            if new_patterns.is_empty() {
                return parsed;
            }
            patterns.extend(new_patterns);
        }
    }

    /// Lists the files again, and parses only those that are new or have changed.
    fn rescan(self, roots: &[PathBuf], delegated: &[FolderPattern], limits: Limits) -> Self {
        let inputs = InputFiles::discover(roots, delegated);
        let mut unchanged = HashMap::new();
        for (file, contents) in self.files {
            if inputs.has_same_stamp(&file.canonical_path, &self.inputs) {
                unchanged.insert((file.path, file.canonical_path), contents);
            }
        }

        let mut files = Vec::with_capacity(inputs.listing.files.len());
        for file in &inputs.listing.files {
            let contents = unchanged.remove(&(file.path.clone(), file.canonical_path.clone()));
            files.push((file.clone(), contents.unwrap_or_else(|| parse(file, limits))));
        }
        Self { inputs, files }
    }

    /// The `delegated` patterns of all `server` sections together. A second section, which a team may have
    /// written, can therefore add patterns but not remove any.
    fn delegated_patterns(&self, options: &LoadOptions) -> Vec<FolderPattern> {
        #[derive(Default, Deserialize)]
        #[serde(default)]
        struct DelegatedKey {
            delegated: OneOrMany<FolderPattern>,
        }

        let mut patterns = Vec::new();
        for (_, contents) in &self.files {
            let Ok((_, Ok(documents))) = contents else { continue };
            for server in documents.iter().filter_map(|document| document.entry("server")) {
                if let Ok(DelegatedKey { delegated }) = decode_known_keys(&server.value) {
                    patterns.extend(delegated.0);
                }
            }
        }

        let from_files = ServerSettings { delegated: OneOrMany(patterns), ..ServerSettings::default() };
        apply_overrides(&from_files, &options.flags).unwrap_or(from_files).delegated.0
    }
}

fn parse(file: &DiscoveredFile, limits: Limits) -> FileContents {
    let text = normalize_line_endings(&read_text(&file.canonical_path, limits.config_file)?);
    let documents = match file.format {
        FileFormat::Yaml => syntax::yaml::parse(&text, limits.yaml_nodes),
        FileFormat::Toml => syntax::toml::parse(&text).map(|document| vec![document]),
    };
    Ok((text, documents))
}
