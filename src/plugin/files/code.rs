//! Lists the files that make up a plugin's code, so that a plan can show when they change.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::{
    ServerFiles, VersionedFolders,
    search::{FileSearch, FileSelection},
};
use crate::{
    config::{ConfigTree, InputFiles, Located, PluginEntry, ServerSettings},
    plugin::locate_library,
};

/// Finds the files of a plugin's code without running the plugin. The result does not depend on where a
/// checkout is, or on how it was delivered.
pub struct CodeFinder {
    settings: ServerSettings,
    server_files: ServerFiles,
}

impl CodeFinder {
    pub fn new(tree: &ConfigTree) -> Self {
        let settings = tree.server.clone().unwrap_or_default();
        Self { server_files: ServerFiles::find(&tree.plugins, &settings, &tree.inputs), settings }
    }

    /// Returns a plugin's library, or else its program, its script, the modules beside them and everything in
    /// `watch`. The keys are the paths as the plugin's config file would write them.
    pub fn files_of(
        &self,
        Located { value: entry, location }: &Located<PluginEntry>,
    ) -> BTreeMap<String, PathBuf> {
        let folder = Path::new(".").join(location.folder());
        let mut files = BTreeMap::new();
        if let Some(name) = &entry.library {
            let found = locate_library(
                name,
                location.folder(),
                &self.settings.plugin_path,
                &mut InputFiles::default(),
            );
            files.extend(found.ok().map(|path| (name.clone(), path)));
            return files;
        }
        let is_file = |word: &&String| folder.join(word).is_file();
        let program = entry.command.iter().take(1).filter(is_file);
        let script = entry.command.iter().skip(1).find(is_file);
        // An installed interpreter differs between machines, and is not part of the plugin.
        let is_interpreter = |word: &&String| script.is_some() && word.starts_with('/');
        let named: Vec<_> = program.filter(|word| !is_interpreter(word)).chain(script).collect();

        for name in entry.watch.iter() {
            self.add_below(&folder, Path::new(name), FileSelection::Everything, &mut files);
        }
        // Search the folders of the program and the script. The empty path adds the config file's own folder.
        for top in named.iter().filter_map(|word| Path::new(word).parent()).chain([Path::new("")]) {
            self.add_below(&folder, top, FileSelection::CodeAndVersioned, &mut files);
        }
        for word in named.into_iter().chain(entry.watch.iter().filter(is_file)) {
            files.insert(word.trim_start_matches("./").to_owned(), folder.join(word));
        }
        files
    }

    /// Whether the file is a module or a library, as opposed to data, which may be a secret.
    pub fn is_code(path: &Path) -> bool {
        super::search::is_code(path)
    }

    /// Adds the selected files below `top`, which is relative to `folder`.
    fn add_below(
        &self,
        folder: &Path,
        top: &Path,
        selection: FileSelection,
        files: &mut BTreeMap<String, PathBuf>,
    ) {
        let Ok(target) = folder.join(top).canonicalize() else { return };
        let no_versions = VersionedFolders::default();
        let mut search = FileSearch::new(&no_versions, &self.server_files);
        search.add_folder(&target, selection);
        for path in search.files {
            let Ok(below) = path.strip_prefix(&target) else { continue };
            let name = top.join(below).to_string_lossy().trim_start_matches("./").to_owned();
            files.insert(name, path);
        }
    }
}
