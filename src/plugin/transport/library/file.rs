//! Finds, checks and loads the file that a plugin's `library` refers to.

use std::{
    collections::HashMap,
    env::{self, consts::DLL_SUFFIX},
    fs, io,
    path::{Path, PathBuf},
    sync::{LazyLock, Mutex, PoisonError},
};

use object::{Object, ObjectSegment, ObjectSymbol};
use tempfile::TempDir;

use super::abi::{ENTRY_POINT, LibraryFunctions};
use crate::{config::InputFiles, crypto::sha256, policy::Violation};

/// Every library that has been loaded, by its digest. Libraries are never unloaded, so going back to an
/// earlier build reuses it.
static LOADED: LazyLock<Mutex<HashMap<[u8; 32], LibraryFunctions>>> = LazyLock::new(Mutex::default);

/// A library's contents. They are read once, so that the bytes that were checked are the bytes that run.
pub struct LibraryFile {
    path: PathBuf,
    bytes: Vec<u8>,
    pub digest: [u8; 32],
}

/// Finds `library`, which is a name or a path relative to `folder`. Each place that is tried is added to
/// `inputs`, so that a library that appears there triggers a reload.
pub fn locate(
    library: &str,
    folder: &Path,
    plugin_path: &[PathBuf],
    inputs: &mut InputFiles,
) -> Result<PathBuf, Violation> {
    let is_path = library.contains('/') || library.ends_with(DLL_SUFFIX);
    // A path may leave out the suffix, so that one config works on every system.
    let by_path = || vec![folder.join(library), folder.join(format!("{library}{DLL_SUFFIX}"))];
    let candidates = if is_path { by_path() } else { candidates_for_name(library, plugin_path) };
    for candidate in &candidates {
        inputs.track(candidate);
        if candidate.is_file() {
            return Ok(candidate.clone());
        }
    }
    let mut folders: Vec<_> =
        candidates.iter().filter_map(|path| Some(path.parent()?.display().to_string())).collect();
    folders.dedup();
    Err(Violation::error(
        "library",
        format!("the library {library:?} is not found in {}", folders.join(", ")),
        "for a bundled plugin, install the whole release archive and not only bin/grantry; for your own, build \
         it, and add its folder to server.plugin_path or give its path",
    ))
}

/// The paths to try for a bare name: in `plugin_path`, beside the executable, and in `../lib/grantry`.
fn candidates_for_name(name: &str, plugin_path: &[PathBuf]) -> Vec<PathBuf> {
    // After an upgrade in place the executable's path is gone, but its folder is not.
    let bin_folder = env::current_exe().ok().and_then(|executable| Some(executable.parent()?.to_owned()));
    let installed = bin_folder.iter().flat_map(|folder| [folder.clone(), folder.join("../lib/grantry")]);
    // Cargo replaces `-` with `_` in the name of a library.
    let stems = [name.replace('-', "_"), name.to_owned()];
    let files: Vec<_> = stems
        .iter()
        .flat_map(|stem| [format!("lib{stem}{DLL_SUFFIX}"), format!("{stem}{DLL_SUFFIX}")])
        .collect();
    let folders = plugin_path.iter().cloned().chain(installed);
    folders.flat_map(|folder| files.iter().map(move |file| folder.join(file))).collect()
}

/// Returns a file's bytes and their SHA-256 digest. An error is reported at the entry's key `field`.
pub async fn read_and_digest(field: &'static str, path: &Path) -> Result<(Vec<u8>, [u8; 32]), Violation> {
    let owned_path = path.to_owned();
    let reading = tokio::task::spawn_blocking(move || {
        // Opening a named pipe would block forever.
        if !fs::metadata(&owned_path)?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        fs::read(owned_path).map(|bytes| (sha256(&bytes), bytes))
    });
    let (digest, bytes) = reading.await.unwrap_or_else(|cause| Err(cause.into())).map_err(|cause| {
        let remedy = "build it or make it readable; its path is relative to this file";
        Violation::error(field, format!("cannot read {}: {cause}", path.display()), remedy)
    })?;
    Ok((bytes, digest))
}

/// Checks a file's digest against the entry's `sha256`.
pub fn check_pinned_digest(pin: &str, path: &Path, digest: &[u8; 32]) -> Result<(), Violation> {
    let actual = hex::encode(digest);
    if pin.eq_ignore_ascii_case(&actual) {
        return Ok(());
    }
    let message = format!("{} does not match the pinned `sha256`: its digest is {actual}", path.display());
    Err(Violation::error("sha256", message, "install the pinned build, or update `sha256`"))
}

/// A temporary copy of a library, which is deleted on drop. Each build is loaded from a new path, because
/// `dlopen` returns the old code for a path that it has loaded before.
pub struct LibraryCopy {
    folder: TempDir,
    name: String,
}

impl LibraryCopy {
    pub fn path(&self) -> PathBuf {
        self.folder.path().join(&self.name)
    }
}

impl LibraryFile {
    /// Reads the library, and checks it against `pin` if the entry has one.
    pub async fn read(path: PathBuf, pin: Option<&str>) -> Result<Self, Violation> {
        let (bytes, digest) = read_and_digest("library", &path).await?;
        if let Some(pin) = pin {
            check_pinned_digest(pin, &path, &digest)?;
        }
        Ok(Self { path, bytes, digest })
    }

    /// Loads the library into this process, unless the same build is loaded already.
    pub fn load(&self) -> Result<LibraryFunctions, Violation> {
        let loaded = || LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(functions) = loaded().get(&self.digest) {
            return Ok(*functions);
        }
        let functions = LibraryFunctions::load(&self.write_private_copy()?.path())
            .map_err(|cause| self.cannot_load(&cause))?;
        loaded().insert(self.digest, functions);
        Ok(functions)
    }

    /// Checks the library, and writes it to a private temporary folder.
    pub fn write_private_copy(&self) -> Result<LibraryCopy, Violation> {
        self.check_exports().map_err(|cause| self.cannot_load(&cause))?;
        let write = || {
            let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
            let folder = tempfile::Builder::new().prefix("grantry-").permissions(private).tempdir()?;
            let copy = LibraryCopy { folder, name: format!("{}{DLL_SUFFIX}", hex::encode(self.digest)) };
            fs::write(copy.path(), &self.bytes).map(|()| copy)
        };
        write().map_err(|cause: io::Error| {
            let message = format!("cannot copy it to {}: {cause}", env::temp_dir().display());
            Violation::error("library", message, "point TMPDIR at a folder that can be written to")
        })
    }

    fn cannot_load(&self, cause: &str) -> Violation {
        let remedy = "build it for this system, against this version's grantry_plugin.h or SDK";
        Violation::error("library", format!("cannot load {}: {cause}", self.path.display()), remedy)
    }

    /// Checks that the file is a complete library with the right entry point, without running any of its
    /// code. Loading a file that is still being copied would crash the server.
    fn check_exports(&self) -> Result<(), String> {
        let file = object::File::parse(&*self.bytes).ok();
        let file = file.filter(|file| file.segments().all(|segment| segment.data().is_ok()));
        let file = file.ok_or("it is not a complete shared library")?;
        let exported = file.dynamic_symbols().chain(file.symbols()).filter(|symbol| !symbol.is_undefined());
        // Mach-O puts an underscore before C names.
        let entries: Vec<_> = exported
            .filter_map(|symbol| Some(symbol.name().ok()?.trim_start_matches('_')))
            .filter(|name| name.starts_with("grantry_plugin_v"))
            .collect();
        if entries.contains(&ENTRY_POINT) {
            return Ok(());
        }
        match entries.first() {
            Some(other) => Err(format!("it exports {other}, and this server speaks {ENTRY_POINT}")),
            None => Err(format!("it does not export {ENTRY_POINT}")),
        }
    }
}
