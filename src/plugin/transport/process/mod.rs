//! Plugins in worker processes, which speak JSON-RPC 2.0 on standard input and output.
//!
//! A `pool` of `worker`s runs one `program`: either the plugin's `command`, or this executable as a
//! `library_worker` that loads a library. The `warden` kills the workers if the server dies.

mod command;
mod library_worker;
mod pool;
mod program;
mod stderr;
mod warden;
mod worker;

pub use command::WorkerCommand;
pub use library_worker::serve_library;
pub use pool::WorkerPool;
pub use program::PluginProgram;
pub use warden::run_warden;

use crate::{
    plugin::{handshake::Handshake, protocol::message::PluginDescription},
    policy::Violation,
};

/// Starts one worker, sends it `describe`, and kills it.
pub async fn describe(
    program: &PluginProgram,
    handshake: &Handshake,
) -> Result<PluginDescription, Violation> {
    let worker = tokio::sync::Mutex::new(worker::Worker::spawn(program, handshake).await?);
    handshake.describe(&worker).await
}

/// The command `grantry plugin <subcommand>`. On Linux it runs this same executable, even if an upgrade has
/// replaced the file.
fn grantry_subcommand(subcommand: &str) -> std::io::Result<std::process::Command> {
    use std::os::unix::process::CommandExt;
    let running = std::path::PathBuf::from("/proc/self/exe");
    let path = if running.exists() { running } else { std::env::current_exe()? };
    let mut command = std::process::Command::new(path);
    command.arg0("grantry").args(["plugin", subcommand]);
    Ok(command)
}
