//! Reading and parsing the files, and learning from them which folders are delegated.

use std::{collections::HashMap, path::PathBuf};

use serde::Deserialize;

use super::{
    discover::{DiscoveredFile, FileFormat},
    source_file::{FileReadError, read_text},
};
use crate::{
    config::{
        InputFiles, Limits, LoadOptions, ServerSettings,
        delegation::FolderPattern,
        settings::overrides,
        syntax::{self, Node, SyntaxError, decode_part},
    },
    model::OneOrMany,
};

pub type FileContents = Result<(String, Result<Vec<Node>, SyntaxError>), FileReadError>;

pub struct ParsedFiles {
    pub inputs: InputFiles,
    pub files: Vec<(DiscoveredFile, FileContents)>,
}

impl ParsedFiles {
    /// The files say which folders are delegated, and that says which links may be followed to them. So the
    /// first look trusts no folder, and each further one takes in what the last one found.
    pub fn read(request: &LoadOptions, limits: Limits) -> Self {
        let nothing = Self { inputs: InputFiles::default(), files: Vec::new() };
        let mut sources = nothing.rescan(&request.roots, &FolderPattern::every_folder(), limits);
        let mut patterns = sources.delegated(request);
        loop {
            sources = sources.rescan(&request.roots, &patterns, limits);
            let more: Vec<_> =
                sources.delegated(request).into_iter().filter(|one| !patterns.contains(one)).collect();
            if more.is_empty() {
                return sources;
            }
            patterns.extend(more);
        }
    }

    /// Parses only what is new or has changed.
    fn rescan(self, roots: &[PathBuf], delegated: &[FolderPattern], limits: Limits) -> Self {
        let inputs = InputFiles::discover(roots, delegated);
        let unchanged =
            self.files.into_iter().filter(|(old, _)| inputs.has_same_stamp(&old.target, &self.inputs));
        let mut known: HashMap<_, _> =
            unchanged.map(|(old, contents)| ((old.path, old.target), contents)).collect();
        let files = inputs.listing.files.iter().map(|found| {
            let known = known.remove(&(found.path.clone(), found.target.clone()));
            (found.clone(), known.unwrap_or_else(|| parse(found, limits)))
        });
        Self { files: files.collect(), inputs }
    }

    /// Of every `server` section together, so that a second one can only add to the first.
    fn delegated(&self, request: &LoadOptions) -> Vec<FolderPattern> {
        #[derive(Default, Deserialize)]
        #[serde(default)]
        struct Part {
            delegated: OneOrMany<FolderPattern>,
        }
        let documents = self.files.iter().filter_map(|(_, contents)| contents.as_ref().ok()?.1.as_ref().ok());
        let servers = documents.flatten().filter_map(|document| document.entry("server"));
        let parts = servers.filter_map(|server| decode_part::<Part>(&server.value).ok());
        let delegated = OneOrMany(parts.flat_map(|part| part.delegated.0).collect());
        let written = ServerSettings { delegated, ..ServerSettings::default() };
        overrides::apply_overrides(&written, &request.flags).unwrap_or(written).delegated.0
    }
}

fn parse(found: &DiscoveredFile, limits: Limits) -> FileContents {
    let text = read_text(&found.target, limits.config_file)?.replace("\r\n", "\n").replace('\r', "\n");
    let documents = match found.format {
        FileFormat::Yaml => syntax::yaml::parse(&text, limits.yaml_nodes),
        FileFormat::Toml => syntax::toml::parse(&text).map(|document| vec![document]),
    };
    Ok((text, documents))
}
