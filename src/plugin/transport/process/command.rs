//! A plugin's `command`: which of its words are files, and how to run it from those files or from a copy of
//! them.

use std::{
    collections::BTreeMap,
    env, io,
    os::unix::process::CommandExt,
    path::{Component, Path, PathBuf},
    process,
    sync::Arc,
};

use crate::{
    config::{InputFiles, PluginEntry},
    crypto::sha256,
    plugin::{
        files::{FileSnapshot, NamedFiles, PluginFiles, PrivateFolder, ServerFiles, VersionedFolders},
        transport::library::check_pinned_digest,
    },
    policy::Violation,
};

/// A command with a snapshot of its files, from which any number of workers can be started.
pub struct WorkerCommand {
    /// A digest of the plugin's files and of its interpreter.
    pub digest: [u8; 32],
    files: Arc<PluginFiles>,
    /// The path of the snapshot that a word of the command refers to, by the word's position.
    file_by_word_position: BTreeMap<usize, PathBuf>,
}

/// The command's program or its script.
struct CodeFile {
    /// The position among the command's words. The program's is 0.
    position: usize,
    path: PathBuf,
    file: FileSnapshot,
}

impl WorkerCommand {
    /// Reads the plugin's files, and adds them to `inputs` to be watched. `folder` is the folder of the
    /// plugin's config file.
    pub async fn snapshot(
        entry: &PluginEntry,
        folder: &Path,
        server_files: &ServerFiles,
        inputs: &mut InputFiles,
    ) -> Result<Self, Violation> {
        let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
        let mut code = read_code(entry, folder, inputs).await?;
        let pinned = entry.sha256.as_deref().map(|pin| pinned_word_position(pin, &code)).transpose()?;

        // A program that is followed by a script, and is a link or an absolute path, counts as an installed
        // interpreter. It is not copied, because it finds its libraries relative to its own path. A program that
        // `sha256` pins is copied all the same, so that the bytes that were checked are the bytes that run.
        let mut interpreter = None;
        if let [program, _script] = &code[..]
            && (program.path.is_symlink() || entry.command[0].starts_with('/'))
            && pinned != Some(program.position)
        {
            interpreter = Some(code.remove(0).file.digest);
        }

        let mut named = NamedFiles {
            working_folder: follow_links(folder)?,
            code: BTreeMap::new(),
            watched: Vec::new(),
            versioned_folders: VersionedFolders::default(),
        };
        named.versioned_folders.add_folders_on_path(folder);
        let mut file_words = BTreeMap::new();
        for CodeFile { position, path, file } in code {
            named.versioned_folders.add_folders_on_path(&path);
            let target = follow_links(&path)?;
            file_words.insert(position, target.clone());
            named.code.insert(target, file);
        }
        for name in entry.watch.iter() {
            inputs.track(&folder.join(name));
            named.watched.push(join_lexically(&named.working_folder, name));
        }
        let files = Arc::new(PluginFiles::read(named, server_files, inputs).await?);
        let digest = sha256(&[files.digest(), interpreter.unwrap_or_default()].concat());
        Ok(Self { digest, files, file_by_word_position: file_words })
    }

    /// Whether the snapshot has all files beside the command, as opposed to having stopped at a limit.
    pub fn is_snapshot_complete(&self) -> bool {
        self.files.is_complete
    }

    /// Builds the command for a new worker. If the worker cannot run from the original files, this also
    /// creates and returns its private copy.
    pub(super) async fn command_for_worker(
        &self,
        entry: &PluginEntry,
    ) -> Result<(process::Command, Option<PrivateFolder>), Violation> {
        let copy = self.copy_if_needed().await.map_err(|cause| {
            let message = format!("cannot copy its files to {}: {cause}", env::temp_dir().display());
            Violation::error("command", message, "point TMPDIR at a folder that can be written to")
        })?;
        let folder = match &copy {
            Some(copy) => copy.path_in_copy(&self.files.working_folder),
            None => self.files.working_folder.clone(),
        };
        let path_in_copy =
            |position: usize| Some(copy.as_ref()?.path_in_copy(self.file_by_word_position.get(&position)?));

        let name = entry.command.first().map_or("", String::as_str);
        let program = if name.contains('/') { folder.join(name) } else { name.into() };
        let mut command = process::Command::new(path_in_copy(0).unwrap_or_else(|| program.clone()));
        // The program's `argv[0]` keeps the file name from the config, even if that is a link to another file.
        command.arg0(program).current_dir(folder);
        for (position, word) in entry.command.iter().enumerate().skip(1) {
            command.arg(path_in_copy(position).unwrap_or_else(|| word.into()));
        }
        Ok((command, copy))
    }

    async fn copy_if_needed(&self) -> io::Result<Option<PrivateFolder>> {
        let files = self.files.clone();
        let copying = tokio::task::spawn_blocking(move || {
            if files.can_run_in_place() {
                return Ok(None);
            }
            PrivateFolder::create(&files).map(Some)
        });
        copying.await?
    }
}

/// Reads the program if it is a path, and the script, which is the first argument that names a file.
async fn read_code(
    entry: &PluginEntry,
    folder: &Path,
    inputs: &mut InputFiles,
) -> Result<Vec<CodeFile>, Violation> {
    let mut code = Vec::new();
    for (position, word) in entry.command.iter().enumerate() {
        let path = folder.join(word);
        let is_program = position == 0;
        let may_be_file =
            if is_program { word.contains('/') } else { !word.starts_with('-') && !path.is_dir() };
        if !may_be_file {
            continue;
        }
        // A missing file is watched too, so that the config reloads when the file appears.
        inputs.track(&path);
        if is_program || path.is_file() {
            let file = FileSnapshot::read("command", &path).await?;
            code.push(CodeFile { position, path, file });
            if !is_program {
                break;
            }
        }
    }
    Ok(code)
}

/// Returns the position of the word whose file has the pinned digest. If none has, the error is about the
/// last file.
fn pinned_word_position(pin: &str, code: &[CodeFile]) -> Result<usize, Violation> {
    let check = |code_file: &CodeFile| check_pinned_digest(pin, &code_file.path, &code_file.file.digest);
    let pinned = code.iter().find(|code_file| check(code_file).is_ok()).or(code.last()).ok_or_else(|| {
        Violation::error("sha256", "`command` names no file to pin", "give the path of its program or script")
    })?;
    check(pinned)?;
    Ok(pinned.position)
}

fn follow_links(path: &Path) -> Result<PathBuf, Violation> {
    path.canonicalize().map_err(|cause| {
        Violation::error("command", format!("cannot reach {}: {cause}", path.display()), "restore it")
    })
}

/// Joins the paths and removes `.` and `..`. It follows no link, because the copy must be at the path where
/// the plugin looks for it.
fn join_lexically(folder: &Path, name: &str) -> PathBuf {
    let mut path = folder.to_owned();
    for component in Path::new(name).components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = path.pop(),
            other => path.push(other),
        }
    }
    path
}
