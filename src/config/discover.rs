//! Finding the config files under `--config`.

use std::{
    collections::HashSet,
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
};

/// Kubernetes swaps this link to update a mounted folder, and mends the links beside it only afterwards.
const CURRENT_VERSION: &str = "..data";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Yaml,
    Toml,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "yaml" | "yml" => Some(Self::Yaml),
            "toml" => Some(Self::Toml),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Found {
    /// As the user would type it.
    pub path: PathBuf,
    /// Relative to its `--config`.
    pub name: PathBuf,
    /// With every link followed.
    pub target: PathBuf,
    pub format: Format,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    pub files: Vec<Found>,
    pub folders: Vec<PathBuf>,
    pub failures: Vec<(PathBuf, String)>,
}

/// Sorted, so that the order is the same everywhere. A file that is reached twice is listed once.
pub fn list(roots: &[PathBuf]) -> Listing {
    let mut walk = Walk::default();
    for root in roots {
        let outcome = fs::canonicalize(root).and_then(|target| {
            if target.is_dir() {
                return walk.folder(root, Path::new(""), &target);
            }
            let format =
                Format::of(root).ok_or_else(|| io::Error::other("it is not .yaml, .yml or .toml"))?;
            let name = root.file_name().unwrap_or_default().into();
            walk.file(Found { path: root.clone(), name, target, format });
            Ok(())
        });
        walk.note(root, outcome);
    }
    walk.listing
}

pub fn holds_config(folder: &Path) -> bool {
    !list(&[folder.to_owned()]).files.is_empty()
}

#[derive(Default)]
struct Walk {
    listing: Listing,
    seen: HashSet<PathBuf>,
}

impl Walk {
    fn note(&mut self, path: &Path, outcome: io::Result<()>) {
        if let Err(cause) = outcome {
            self.listing.failures.push((path.to_owned(), cause.to_string()));
        }
    }

    fn file(&mut self, found: Found) {
        if self.seen.insert(found.target.clone()) {
            self.listing.files.push(found);
        }
    }

    fn folder(&mut self, root: &Path, name: &Path, target: &Path) -> io::Result<()> {
        if !self.seen.insert(target.to_owned()) {
            return Ok(());
        }
        self.listing.folders.push(target.to_owned());
        let mut children = children(target)?;
        if let Ok(version) = fs::canonicalize(target.join(CURRENT_VERSION)) {
            children
                .retain(|child| !fs::read_link(&child.path).is_ok_and(|to| to.starts_with(CURRENT_VERSION)));
            children.extend(self::children(&version)?);
        }
        children.sort_unstable_by(|left, right| left.name.cmp(&right.name));
        for child in children {
            let name = name.join(&child.name);
            let outcome = self.child(root, &name, child);
            self.note(&root.join(name), outcome);
        }
        Ok(())
    }

    fn child(&mut self, root: &Path, name: &Path, child: Child) -> io::Result<()> {
        let format = Format::of(name);
        let (is_folder, target) = if child.kind.is_symlink() {
            match fs::canonicalize(&child.path) {
                Ok(target) => (target.is_dir(), target),
                // A dead link to a folder of clients must not pass for their removal.
                Err(cause) if format.is_some() || name.extension().is_none() => return Err(cause),
                Err(_) => return Ok(()),
            }
        } else {
            (child.kind.is_dir(), child.path)
        };
        if is_folder {
            return self.folder(root, name, &target);
        }
        if let Some(format) = format {
            self.file(Found { path: root.join(name), name: name.to_owned(), target, format });
        }
        Ok(())
    }
}

struct Child {
    name: OsString,
    path: PathBuf,
    kind: fs::FileType,
}

fn children(folder: &Path) -> io::Result<Vec<Child>> {
    let mut children = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            children.push(Child { name: entry.file_name(), path: entry.path(), kind: entry.file_type()? });
        }
    }
    Ok(children)
}
