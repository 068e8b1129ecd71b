//! Runs the `git` program, so that it never prompts, runs no hook, and cannot hang for ever.

use std::{
    io::Read,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    sync::{Mutex, MutexGuard, PoisonError, mpsc},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process_group};

use super::GitError;

/// The variables that would make Git use another repository. Git sets some of them for its hooks.
const REPOSITORY_VARIABLES: [&str; 10] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_DIR",
    "GIT_GRAFT_FILE",
    "GIT_INDEX_FILE",
    "GIT_NAMESPACE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_QUARANTINE_PATH",
    "GIT_SHALLOW_FILE",
    "GIT_WORK_TREE",
];

/// Settings that override the user's Git config.
const FORCED_SETTINGS: [&str; 6] = [
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "protocol.ext.allow=never",
    // One odd file name would otherwise fail every fetch. `checkout` leaves such a file out instead.
    "fetch.fsckObjects=false",
    "gc.autoDetach=false",
    "core.logAllRefUpdates=false",
];

const EXIT_POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long to wait for the output of a process that has ended. A daemon that it started may keep the pipe open.
const OUTPUT_TIMEOUT: Duration = Duration::from_secs(2);
/// The most characters of a program's error output that are shown.
const MAX_ERROR_LENGTH: usize = 600;

/// A `git` command that has the user's config and environment, which may hold credentials for the remote.
pub fn git_with_user_config(repository: &Path) -> Command {
    let mut command = Command::new("git");
    for name in REPOSITORY_VARIABLES {
        command.env_remove(name);
    }
    command.env("GIT_DIR", repository).env("GIT_NO_REPLACE_OBJECTS", "1").env("LC_ALL", "C");
    command.env("GIT_TERMINAL_PROMPT", "0").env("GCM_INTERACTIVE", "never");
    // SSH asks on the terminal unless it is told to ask a program, and `false` declines every question.
    command.env("SSH_ASKPASS_REQUIRE", "force");
    if std::env::var_os("SSH_ASKPASS").is_none() {
        command.env("SSH_ASKPASS", "false");
    }
    for setting in FORCED_SETTINGS {
        command.args(["-c", setting]);
    }
    command.stdin(Stdio::null());
    command
}

/// A `git` command for work on the local repository. The user's config has no effect on it.
pub fn git(repository: &Path) -> Command {
    let mut command = git_with_user_config(repository);
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
    command.env_remove("GIT_CONFIG_COUNT").env_remove("GIT_CONFIG_PARAMETERS");
    command
}

/// Runs a command that needs no network, and returns its output.
pub fn run(command: &mut Command) -> Result<Vec<u8>, GitError> {
    let output = command.output().map_err(|cause| start_error(command, &cause))?;
    if !output.status.success() {
        return Err(GitError(one_line(&String::from_utf8_lossy(&output.stderr))));
    }
    Ok(output.stdout)
}

pub fn start_error(command: &Command, cause: &std::io::Error) -> GitError {
    GitError(format!("cannot run `{}`: {cause}; install it", command.get_program().display()))
}

/// A program's error output as one line of limited length, without control characters.
pub fn one_line(output: &str) -> String {
    let words = output.split(|character: char| character.is_whitespace() || character.is_control());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    line.chars().take(MAX_ERROR_LENGTH).collect()
}

/// Runs commands that may hang, one at a time. Each gets its own process group, so that helpers such as `ssh` end with
/// it.
#[derive(Default)]
pub struct Supervisor(Mutex<SupervisorState>);

#[derive(Default)]
struct SupervisorState {
    running: Option<Pid>,
    is_stopped: bool,
}

impl Supervisor {
    fn state(&self) -> MutexGuard<'_, SupervisorState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends the running command, and refuses further ones.
    pub fn stop(&self) {
        let mut state = self.state();
        state.is_stopped = true;
        if let Some(group) = state.running {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }

    /// Returns the command's output, or else its unfiltered error output, which may contain a credential.
    pub fn run(&self, command: &mut Command, timeout: Duration) -> Result<String, String> {
        let mut state = self.state();
        if state.is_stopped {
            return Err("the process is stopping".into());
        }
        command.process_group(0).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|cause| start_error(command, &cause).0)?;
        let group = Pid::from_child(&child);
        state.running = Some(group);
        drop(state);

        let stdout = read_in_background(child.stdout.take());
        let stderr = read_in_background(child.stderr.take());
        let started = Instant::now();
        let status = loop {
            // The lock keeps `stop` from signalling a process id that has been freed.
            let mut state = self.state();
            if let Ok(Some(status)) = child.try_wait() {
                state.running = None;
                break status;
            }
            if started.elapsed() > timeout {
                let _ = kill_process_group(group, Signal::KILL);
                state.running = None;
                drop(state);
                let _ = child.wait();
                return Err(format!("no answer within {}", humantime::format_duration(timeout)));
            }
            drop(state);
            std::thread::sleep(EXIT_POLL_INTERVAL);
        };
        if status.success() {
            return stdout.recv_timeout(OUTPUT_TIMEOUT).map_err(|_| "git's output did not end".into());
        }
        let message = stderr.recv_timeout(OUTPUT_TIMEOUT).unwrap_or_default();
        Err(if message.trim().is_empty() { format!("git ended with {status}") } else { message })
    }
}

fn read_in_background(pipe: Option<impl Read + Send + 'static>) -> mpsc::Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        if let Some(mut pipe) = pipe {
            let _ = pipe.read_to_end(&mut bytes);
        }
        let _ = sender.send(String::from_utf8_lossy(&bytes).into_owned());
    });
    receiver
}
