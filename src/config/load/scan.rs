//! Lists and reads the config files, and learns from them which folders are delegated.

use std::path::PathBuf;

use serde::Deserialize;

use super::{InputFiles, LoadOptions, cache::FileCache, discover::DiscoveredFile};
use crate::{
    config::{
        ServerSettings,
        delegation::FolderPattern,
        settings::apply_overrides,
        syntax::{Node, decode_known_keys},
    },
    model::OneOrMany,
};

/// Which folders are delegated, and which file says so.
#[derive(Clone, PartialEq, Eq)]
pub struct Delegation {
    patterns: Vec<FolderPattern>,
    /// The first of the platform's files that has a `server` section.
    server_file: Option<PathBuf>,
}

/// The config files of one load. Their contents are in the cache.
pub struct ScannedFiles {
    pub inputs: InputFiles,
    pub delegation: Delegation,
    /// Whether `delegation` is that of the previous load.
    pub is_delegation_known: bool,
    /// Whether the only `server` sections that delegate anything are in delegated folders themselves.
    pub is_delegated_by_teams: bool,
}

/// Lists the files under the `--config` paths, and reads them into the cache.
pub struct FileScanner<'a> {
    pub options: &'a LoadOptions,
    pub cache: &'a mut FileCache,
}

impl FileScanner<'_> {
    /// Finds the files. One scan is enough if they still have the `known` delegation, and none is needed if the
    /// caller has just made one.
    pub fn scan(mut self, known: Option<&Delegation>, recent_scan: Option<&InputFiles>) -> ScannedFiles {
        if let Some(known) = known {
            let inputs = match recent_scan.filter(|inputs| inputs.delegated == known.patterns) {
                Some(inputs) => inputs.only_config_files(),
                None => InputFiles::discover(&self.options.roots, &known.patterns),
            };
            self.cache.refresh(&inputs);
            if self.platform_delegation(&inputs) == *known {
                let delegation = known.clone();
                return ScannedFiles {
                    inputs,
                    delegation,
                    is_delegation_known: true,
                    is_delegated_by_teams: false,
                };
            }
        }

        let mut inputs = self.scan_with_all_patterns();
        let delegation = self.platform_delegation(&inputs);
        let mut is_delegated_by_teams = false;
        if delegation.patterns != inputs.delegated {
            // The other patterns come from a team's `server` section, which must have no effect. But without a section
            // of the platform, dropping them would give the teams' files the platform's rights.
            if delegation.server_file.is_some() {
                inputs = self.scan_with(&delegation.patterns);
            } else {
                is_delegated_by_teams = true;
            }
        }
        ScannedFiles { inputs, delegation, is_delegation_known: false, is_delegated_by_teams }
    }

    /// The files say which folders are delegated, but the delegated folders decide which links may be followed to
    /// find the files. So the first scan treats every folder as delegated. Each further scan uses the patterns of all
    /// `server` sections found so far, until a scan finds no new pattern.
    fn scan_with_all_patterns(&mut self) -> InputFiles {
        let inputs = self.scan_with(&FolderPattern::every_folder());
        let mut patterns = self.patterns_in(inputs.listing.files.iter());
        loop {
            let inputs = self.scan_with(&patterns);
            let mut new_patterns = self.patterns_in(inputs.listing.files.iter());
            new_patterns.retain(|pattern| !patterns.contains(pattern));
            if new_patterns.is_empty() {
                return inputs;
            }
            patterns.extend(new_patterns);
        }
    }

    fn scan_with(&mut self, patterns: &[FolderPattern]) -> InputFiles {
        let inputs = InputFiles::discover(&self.options.roots, patterns);
        self.cache.refresh(&inputs);
        inputs
    }

    /// The delegation that the platform's own files declare.
    fn platform_delegation(&self, inputs: &InputFiles) -> Delegation {
        let platform_files = inputs.listing.files.iter().filter(|file| file.team.is_none());
        let server_files: Vec<_> =
            platform_files.filter(|file| self.server_sections(file).next().is_some()).collect();
        Delegation {
            server_file: server_files.first().map(|file| file.path.clone()),
            patterns: self.patterns_in(server_files.into_iter()),
        }
    }

    fn server_sections(&self, file: &DiscoveredFile) -> impl Iterator<Item = &Node> + use<'_> {
        let documents = self.cache.get(file).ok().and_then(|cached| cached.documents.as_ref().ok());
        documents.into_iter().flatten().filter_map(|document| document.value_at_path("server"))
    }

    /// The `delegated` patterns of the `server` sections in `files`, unless the environment overrides them.
    fn patterns_in<'f>(&self, files: impl Iterator<Item = &'f DiscoveredFile>) -> Vec<FolderPattern> {
        #[derive(Default, Deserialize)]
        #[serde(default)]
        struct DelegatedKey {
            delegated: OneOrMany<FolderPattern>,
        }

        let mut patterns = Vec::new();
        for server in files.flat_map(|file| self.server_sections(file)) {
            if let Ok(DelegatedKey { delegated }) = decode_known_keys(server) {
                patterns.extend(delegated.0);
            }
        }

        let from_files = ServerSettings { delegated: OneOrMany(patterns), ..ServerSettings::default() };
        apply_overrides(&from_files, &self.options.flags).unwrap_or(from_files).delegated.0
    }
}
