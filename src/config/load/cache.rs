//! What a loader keeps of each config file, so that the next load reads and parses only the files that have changed.

use std::{
    collections::{HashMap, HashSet},
    ffi::OsString,
    path::PathBuf,
    sync::Arc,
};

use super::{
    InputFiles,
    discover::{DiscoveredFile, FileFormat},
    file_entries::FileEntries,
    inputs::FileStamp,
    text::{FileReadError, normalize_line_endings, read_text},
};
use crate::config::{
    Limits,
    delegation::TEAM_SECTIONS,
    syntax::{self, MapEntry, Node, NodeValue, SyntaxError},
};

/// The config files that have been read within one set of limits, by their path as the user would type it.
pub struct FileCache {
    pub limits: Limits,
    files: HashMap<OsString, Result<CachedFile, FileReadError>>,
}

/// The text of a config file, and what has been made of it.
pub struct CachedFile {
    canonical_path: PathBuf,
    /// The file's stamp when it was read. `None` if a later write could have left the same stamp.
    stamp: Option<FileStamp>,
    pub text: Arc<str>,
    /// The parsed text. Only YAML can have more than one document.
    pub documents: Result<Vec<Node>, SyntaxError>,
    /// Whether `take_whole_documents` has removed the clients, whitelist entries and tests from `documents`.
    lacks_entries: bool,
    /// The clients, whitelist entries and tests, if they had no errors.
    pub entries: Option<FileEntries>,
}

impl FileCache {
    pub fn new(limits: Limits) -> Self {
        Self { limits, files: HashMap::new() }
    }

    /// Reads each listed file that is new or may have changed.
    pub fn refresh(&mut self, inputs: &InputFiles) {
        for file in &inputs.listing.files {
            let stamp = inputs.reliable_stamp(&file.canonical_path);
            let is_unchanged = |cached: &CachedFile| {
                stamp.is_some() && cached.stamp == stamp && cached.canonical_path == file.canonical_path
            };
            if self.get(file).is_ok_and(is_unchanged) {
                continue;
            }
            let earlier = self.files.remove(file.path.as_os_str()).and_then(Result::ok);
            let cached = CachedFile::read(file, stamp, earlier, self.limits);
            self.files.insert(file.path.clone().into(), cached);
        }
    }

    /// Makes the next load read every config file and every secret file again.
    pub fn distrust_stamps(&mut self) {
        for cached in self.files.values_mut().flatten() {
            cached.stamp = None;
            cached.entries.take_if(|entries| entries.has_secret_files());
        }
    }

    /// Forgets the files that are no longer listed.
    pub fn keep_only(&mut self, inputs: &InputFiles) {
        let listed: HashSet<_> = inputs.listing.files.iter().map(|file| file.path.as_os_str()).collect();
        self.files.retain(|path, _| listed.contains(path.as_os_str()));
    }

    /// A file that `refresh` was given, or the reason why it could not be read.
    pub fn get(&self, file: &DiscoveredFile) -> Result<&CachedFile, &FileReadError> {
        match self.files.get(file.path.as_os_str()) {
            Some(cached) => cached.as_ref(),
            None => Err(&FileReadError::NotAFile),
        }
    }

    pub fn get_mut(&mut self, file: &DiscoveredFile) -> Option<&mut CachedFile> {
        self.files.get_mut(file.path.as_os_str())?.as_mut().ok()
    }
}

impl CachedFile {
    /// Reads the file. It is not parsed again if it has the text of `earlier`, as most files have in a new checkout.
    fn read(
        file: &DiscoveredFile,
        stamp: Option<FileStamp>,
        earlier: Option<Self>,
        limits: Limits,
    ) -> Result<Self, FileReadError> {
        let text = normalize_line_endings(&read_text(&file.canonical_path, limits.config_file)?);
        let canonical_path = file.canonical_path.clone();
        if let Some(earlier) = earlier.filter(|earlier| *earlier.text == text) {
            return Ok(Self { canonical_path, stamp, ..earlier });
        }
        let documents = parse(&text, file.format, limits);
        Ok(Self { canonical_path, stamp, text: text.into(), documents, lacks_entries: false, entries: None })
    }

    /// The documents with their clients, whitelist entries and tests. The cache drops the nodes of those, which take
    /// several times the memory of the text, so a second call parses the text again.
    pub fn take_whole_documents(&mut self, format: FileFormat, limits: Limits) -> Vec<Node> {
        if self.lacks_entries {
            return parse(&self.text, format, limits).unwrap_or_default();
        }
        let Ok(documents) = &mut self.documents else { return Vec::new() };
        self.lacks_entries = true;
        let smaller = documents.iter().map(without_entries).collect();
        std::mem::replace(documents, smaller)
    }
}

fn parse(text: &str, format: FileFormat, limits: Limits) -> Result<Vec<Node>, SyntaxError> {
    match format {
        FileFormat::Yaml => syntax::yaml::parse(text, limits.yaml_nodes),
        FileFormat::Toml => syntax::toml::parse(text).map(|document| vec![document]),
    }
}

/// A copy of the document in which the lists of clients, whitelist entries and tests are empty.
fn without_entries(document: &Node) -> Node {
    let Some(sections) = document.entries() else { return document.clone() };
    let emptied = |section: &MapEntry| {
        let mut section = section.clone();
        if TEAM_SECTIONS.contains(&&*section.key) && section.value.items().is_some() {
            section.value.value = NodeValue::List(Arc::default());
        }
        section
    };
    Node { position: document.position, value: NodeValue::Map(sections.iter().map(emptied).collect()) }
}
