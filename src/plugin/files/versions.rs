//! Finds versioned folders: folders that a deployment replaces as a whole by changing a link, such as a
//! git-sync checkout or the target of a ConfigMap's `..data`.

use std::{
    collections::BTreeMap,
    fs,
    path::{self, Path, PathBuf},
};

/// Maps each versioned folder to the link that points at it.
#[derive(Default)]
pub struct VersionedFolders(BTreeMap<PathBuf, PathBuf>);

impl VersionedFolders {
    /// Adds the versioned folders that `path` leads through.
    pub fn add_folders_on_path(&mut self, path: &Path) {
        let Ok(path) = path::absolute(path) else { return };
        for step in path.ancestors() {
            self.add_if_link(step);
        }
    }

    /// Adds the target of `link` if that is a versioned folder. The return value exists only to allow `?`.
    fn add_if_link(&mut self, link: &Path) -> Option<()> {
        let written_target = fs::read_link(link).ok()?;
        let target = link.canonicalize().ok()?;
        let parent = link.parent()?.canonicalize().ok()?;
        // Deployment tools keep the versioned folders beside the link. Any other link is taken to be
        // permanent, as is a link in `/`.
        let is_beside = target != parent && target.starts_with(&parent);
        if target.is_dir() && is_beside && parent != Path::new("/") {
            self.0.insert(target, parent.join(link.file_name()?));
        }
        // The target may lead through another link. Each file of a ConfigMap, for example, points into `..data`.
        self.add_folders_on_path(&parent.join(written_target));
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `file` is in a versioned folder. The path must have every link followed.
    pub fn contains(&self, file: &Path) -> bool {
        self.0.keys().any(|version| file.starts_with(version))
    }

    pub fn folder_names(&self) -> Vec<String> {
        self.0.keys().map(|version| version.to_string_lossy().into_owned()).collect()
    }

    /// Rewrites `path` to go through the links, so that it leads into whichever version is current.
    pub fn path_in_current_version(&self, path: &Path) -> PathBuf {
        let mut path = path.to_owned();
        // Start with the innermost folder.
        for (version, link) in self.0.iter().rev() {
            if let Ok(rest) = path.strip_prefix(version) {
                path = link.join(rest);
            }
        }
        path
    }
}
