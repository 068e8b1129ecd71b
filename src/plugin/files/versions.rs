//! Finds the links by which a deployment swaps a whole folder, such as git-sync's link and a ConfigMap's `..data`.

use std::{
    collections::BTreeMap,
    fs,
    path::{self, Path, PathBuf},
};

/// Each folder that is the current version of something, with the link that leads to it.
#[derive(Default)]
pub struct VersionedFolders(BTreeMap<PathBuf, PathBuf>);

impl VersionedFolders {
    /// Adds the versions that `path` leads through.
    pub fn add_along(&mut self, path: &Path) {
        let Ok(path) = path::absolute(path) else { return };
        for step in path.ancestors() {
            self.add_if_link(step);
        }
    }

    fn add_if_link(&mut self, link: &Path) -> Option<()> {
        let written_target = fs::read_link(link).ok()?;
        let target = link.canonicalize().ok()?;
        let parent = link.parent()?.canonicalize().ok()?;
        // Such tools keep the versions beside the link. Other links are permanent, as are those in `/`.
        let is_beside = target != parent && target.starts_with(&parent);
        if target.is_dir() && is_beside && parent != Path::new("/") {
            self.0.insert(target, parent.join(link.file_name()?));
        }
        self.add_along(&parent.join(written_target));
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the file, with every link followed, is part of a version.
    pub fn contains(&self, file: &Path) -> bool {
        self.0.keys().any(|version| file.starts_with(version))
    }

    pub fn folder_names(&self) -> Vec<String> {
        self.0.keys().map(|version| version.to_string_lossy().into_owned()).collect()
    }

    /// The spelling of `path` that leads into whichever version is current.
    pub fn through_links(&self, path: &Path) -> PathBuf {
        let mut path = path.to_owned();
        // From the innermost version outwards.
        for (version, link) in self.0.iter().rev() {
            if let Ok(rest) = path.strip_prefix(version) {
                path = link.join(rest);
            }
        }
        path
    }
}
