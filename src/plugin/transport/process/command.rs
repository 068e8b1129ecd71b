//! A plugin's `command`: which of its words name files, and how to run it from those or from a copy of them.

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
        transport::library::check_pin,
    },
    policy::Violation,
};

pub struct WorkerCommand {
    pub digest: [u8; 32],
    files: Arc<PluginFiles>,
    /// The kept file that a word of the command names, by the word's position.
    file_words: BTreeMap<usize, PathBuf>,
}

/// The program or the script.
struct CodeFile {
    /// Its place among the command's words. The program's is 0.
    position: usize,
    path: PathBuf,
    file: FileSnapshot,
}

impl WorkerCommand {
    /// Reads the plugin's files, and has `inputs` watch them. `folder` is that of its config file.
    pub async fn locate(
        entry: &PluginEntry,
        folder: &Path,
        server_files: &ServerFiles,
        inputs: &mut InputFiles,
    ) -> Result<Self, Violation> {
        let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
        let mut code = read_code(entry, folder, inputs).await?;
        let pinned = entry.sha256.as_deref().map(|pin| find_pinned(pin, &code)).transpose()?;
        // An installed interpreter runs from where it is, since it finds its own libraries from there.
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
            versions: VersionedFolders::default(),
        };
        named.versions.add_along(folder);
        let mut kept_words = BTreeMap::new();
        for CodeFile { position, path, file } in code {
            named.versions.add_along(&path);
            let target = follow_links(&path)?;
            kept_words.insert(position, target.clone());
            named.code.insert(target, file);
        }
        for name in entry.watch.iter() {
            inputs.track(&folder.join(name));
            named.watched.push(join_lexically(&named.working_folder, name));
        }
        let files = Arc::new(PluginFiles::read(named, server_files, inputs).await?);
        let digest = sha256(&[files.digest(), interpreter.unwrap_or_default()].concat());
        Ok(Self { digest, files, file_words: kept_words })
    }

    pub fn has_all_files(&self) -> bool {
        self.files.is_complete
    }

    /// The process of a new worker, and the copy that it runs from if it needs one.
    pub(super) async fn prepare(
        &self,
        entry: &PluginEntry,
    ) -> Result<(process::Command, Option<PrivateFolder>), Violation> {
        let copy = self.copy_if_needed().await.map_err(|cause| {
            let message = format!("cannot copy its files to {}: {cause}", env::temp_dir().display());
            Violation::error("command", message, "point TMPDIR at a folder that can be written to")
        })?;
        let folder = match &copy {
            Some(copy) => copy.path_of(&self.files.working_folder),
            None => self.files.working_folder.clone(),
        };
        let copied_word = |position: usize| Some(copy.as_ref()?.path_of(self.file_words.get(&position)?));

        let name = entry.command.first().map_or("", String::as_str);
        let program = if name.contains('/') { folder.join(name) } else { name.into() };
        let mut command = process::Command::new(copied_word(0).unwrap_or_else(|| program.clone()));
        command.arg0(program).current_dir(folder);
        for (position, word) in entry.command.iter().enumerate().skip(1) {
            command.arg(copied_word(position).unwrap_or_else(|| word.into()));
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
        // One that is missing is watched too, so that its arrival mends the reload.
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

/// The position of the word whose file has the pinned digest.
fn find_pinned(pin: &str, code: &[CodeFile]) -> Result<usize, Violation> {
    let check = |one: &CodeFile| check_pin(pin, &one.path, &one.file.digest);
    let pinned = code.iter().find(|one| check(one).is_ok()).or(code.last()).ok_or_else(|| {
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

/// Joins the two and removes `.` and `..`, but follows no link: the copy must lie where the plugin looks for it.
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
