//! From a plugin's `library` to loaded code.

use std::{
    collections::HashMap,
    env::{self, consts::DLL_SUFFIX},
    fs,
    path::{Path, PathBuf},
    sync::{LazyLock, Mutex, PoisonError},
};

use object::{Object, ObjectSegment, ObjectSymbol};

use super::abi::{ENTRY_POINT, Functions};
use crate::{config::Inputs, keys::sha256, policy::Finding};

/// Every build that was loaded, by its digest. Going back to one costs no more memory.
static LOADED: LazyLock<Mutex<HashMap<[u8; 32], Functions>>> = LazyLock::new(Mutex::default);

/// A library's bytes, read once, so that what was checked is what runs.
pub struct Build {
    path: PathBuf,
    bytes: Vec<u8>,
    pub digest: [u8; 32],
}

/// Finds `library` and has `inputs` watch each place where it was looked for.
pub fn locate(
    library: &str,
    folder: &Path,
    plugin_path: &[PathBuf],
    inputs: &mut Inputs,
) -> Result<PathBuf, Finding> {
    let is_path = library.contains('/') || library.ends_with(DLL_SUFFIX);
    let candidates = if is_path { vec![folder.join(library)] } else { by_name(library, plugin_path) };
    for candidate in &candidates {
        inputs.track(candidate);
        if candidate.is_file() {
            return Ok(candidate.clone());
        }
    }
    let mut folders: Vec<_> =
        candidates.iter().filter_map(|path| Some(path.parent()?.display().to_string())).collect();
    folders.dedup();
    Err(Finding::error(
        "library",
        format!("the library {library:?} is not found in {}", folders.join(", ")),
        "build it with `cargo build`, add its folder to server.plugin_path, or give its path",
    ))
}

fn by_name(name: &str, plugin_path: &[PathBuf]) -> Vec<PathBuf> {
    // After an upgrade in place the executable's path is gone, but its folder is not.
    let own = env::current_exe().ok().and_then(|executable| Some(executable.parent()?.to_owned()));
    let installed = own.iter().flat_map(|folder| [folder.clone(), folder.join("../lib/grantry")]);
    let stems = [name.replace('-', "_"), name.to_owned()];
    let files: Vec<_> = stems
        .iter()
        .flat_map(|stem| [format!("lib{stem}{DLL_SUFFIX}"), format!("{stem}{DLL_SUFFIX}")])
        .collect();
    let folders = plugin_path.iter().cloned().chain(installed);
    folders.flat_map(|folder| files.iter().map(move |file| folder.join(file))).collect()
}

impl Build {
    pub fn read(path: PathBuf, pinned: Option<&str>) -> Result<Self, Finding> {
        let bytes = fs::read(&path).map_err(|cause| {
            Finding::error("library", format!("cannot read {}: {cause}", path.display()), "make it readable")
        })?;
        let digest = sha256(&bytes);
        let actual = hex::encode(digest);
        if pinned.is_some_and(|pinned| !pinned.eq_ignore_ascii_case(&actual)) {
            let message = format!("{} is another build: its digest is {actual}", path.display());
            return Err(Finding::error("sha256", message, "install the pinned build, or update `sha256`"));
        }
        Ok(Self { path, bytes, digest })
    }

    pub fn load(&self) -> Result<Functions, Finding> {
        let loaded = || LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(functions) = loaded().get(&self.digest) {
            return Ok(*functions);
        }
        let functions = self.inspect().and_then(|()| self.open_private_copy()).map_err(|cause| {
            let remedy = "build it for this system, against this version's grantry_plugin.h or SDK";
            Finding::error("library", format!("cannot load {}: {cause}", self.path.display()), remedy)
        })?;
        loaded().insert(self.digest, functions);
        Ok(functions)
    }

    /// Before any of its code runs. Loading a file that is still being copied would crash the server.
    fn inspect(&self) -> Result<(), String> {
        let file = object::File::parse(&*self.bytes).ok();
        let file = file.filter(|file| file.segments().all(|segment| segment.data().is_ok()));
        let file = file.ok_or("it is not a whole shared library")?;
        let exported = file.dynamic_symbols().chain(file.symbols()).filter(|symbol| !symbol.is_undefined());
        // Mach-O puts an underscore before C names.
        let entries: Vec<_> = exported
            .filter_map(|symbol| Some(symbol.name().ok()?.trim_start_matches('_')))
            .filter(|name| name.starts_with("grantry_plugin_v"))
            .collect();
        match entries.first() {
            _ if entries.contains(&ENTRY_POINT) => Ok(()),
            Some(other) => Err(format!("it exports {other}, and this server speaks {ENTRY_POINT}")),
            None => Err(format!("it does not export {ENTRY_POINT}")),
        }
    }

    /// `dlopen` answers a path that it knows with the old code, so each build gets a path of its own.
    fn open_private_copy(&self) -> Result<Functions, String> {
        let failed = |cause| format!("cannot copy it to {}: {cause}", env::temp_dir().display());
        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let folder =
            tempfile::Builder::new().prefix("grantry-").permissions(private).tempdir().map_err(failed)?;
        let copy = folder.path().join(format!("{}{DLL_SUFFIX}", hex::encode(self.digest)));
        fs::write(&copy, &self.bytes).map_err(failed)?;
        Functions::load(&copy)
    }
}
