//! The code of a plugin, and the process that runs it as a worker.

use std::{env, io, sync::Arc};

use super::{WorkerCommand, grantry_subcommand};
use crate::{
    config::PluginEntry,
    plugin::{
        files::PrivateFolder,
        transport::library::{LibraryCopy, LibraryFile},
    },
    policy::Violation,
};

/// The environment variables that every worker gets. The rest are withheld unless `pass_env` lists them,
/// because they may hold the server's secrets.
const INHERITED_VARIABLES: [&str; 4] = ["PATH", "HOME", "LANG", "TMPDIR"];

/// A plugin's code, as it was read when the plugin was loaded.
pub enum PluginProgram {
    Library(Arc<LibraryFile>),
    Command(WorkerCommand),
}

/// A worker's process that is ready to start, and the copies that it runs from.
pub(super) struct WorkerLaunch {
    pub command: std::process::Command,
    /// The copy of the library, which must exist until the worker has loaded it.
    pub library: Option<LibraryCopy>,
    /// The copy of the command's files, which must exist as long as the worker runs.
    pub folder: Option<PrivateFolder>,
}

impl PluginProgram {
    /// A digest that changes whenever the plugin's code does.
    pub fn digest(&self) -> [u8; 32] {
        match self {
            Self::Library(file) => file.digest,
            Self::Command(command) => command.digest,
        }
    }

    /// Builds the command for a new worker, with a clean environment.
    pub(super) async fn prepare_worker_launch(&self, entry: &PluginEntry) -> Result<WorkerLaunch, Violation> {
        let mut launch = match self {
            Self::Library(file) => {
                let copy = file.write_private_copy()?;
                let mut command =
                    grantry_subcommand("worker").map_err(|cause| cannot_start(entry, &cause))?;
                command.arg(copy.path());
                WorkerLaunch { command, library: Some(copy), folder: None }
            }
            Self::Command(command) => {
                let (command, folder) = command.command_for_worker(entry).await?;
                WorkerLaunch { command, library: None, folder }
            }
        };
        let passed = INHERITED_VARIABLES.into_iter().chain(entry.pass_env.iter().map(String::as_str));
        launch.command.env_clear().envs(passed.filter_map(|name| Some((name, env::var_os(name)?))));
        Ok(launch)
    }
}

/// The error for a worker whose process could not be spawned.
pub(super) fn cannot_start(entry: &PluginEntry, cause: &io::Error) -> Violation {
    let name = entry.command.first().map_or("a worker", String::as_str);
    let remedy = "install it on the PATH, or give the path of an executable file, as in ./plugin";
    Violation::error(entry.library_or_command_key(), format!("cannot start {name}: {cause}"), remedy)
}
