//! One worker process. It handles one request at a time.

use std::{io, os::unix::process::CommandExt, process::Stdio, time::Duration};

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    process::{Child, ChildStdin, ChildStdout},
    sync::Mutex,
    task::JoinHandle,
    time::timeout,
};

use super::{
    PluginProgram,
    program::{WorkerLaunch, cannot_start},
    stderr,
    warden::ProcessGroup,
};
use crate::{
    model::ByteSize,
    plugin::{
        PluginCallError,
        files::PrivateFolder,
        handshake::Handshake,
        protocol::reply::{reply_envelope, reply_too_large_message},
        transport::{PluginCall, Transport, library::LibraryCopy},
    },
    policy::Violation,
};

/// How long to wait for a worker's exit status, and then for its standard error, after its output has closed.
const EXIT_WAIT: Duration = Duration::from_millis(250);
/// How long a worker may take to exit after its input is closed, before it is killed.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// A running worker process. Dropping this kills the process and its children.
pub struct Worker {
    // This field is first so that the group is killed before the process is reaped, after which its id could
    // be reused.
    _group: ProcessGroup,
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// The task that logs standard error, and returns its last lines.
    stderr_tail: JoinHandle<String>,
    /// The copy of the library, kept until the worker has loaded it.
    library_copy: Option<LibraryCopy>,
    /// The copy of the command's files, kept as long as the worker runs.
    _folder: Option<PrivateFolder>,
    reply_limit: ByteSize,
    /// The JSON-RPC `id` of the latest request.
    last_id: u64,
}

/// A line from the worker. It is a call to a host service if it has a `method`, and otherwise the reply.
#[derive(Deserialize)]
struct WorkerMessage {
    id: Option<Value>,
    method: Option<String>,
    params: Option<Value>,
}

impl Worker {
    /// Starts a worker, which still needs its handshake.
    pub async fn spawn(program: &PluginProgram, handshake: &Handshake) -> Result<Self, Violation> {
        let WorkerLaunch { mut command, library: library_copy, folder } =
            program.prepare_worker_launch(&handshake.entry).await?;
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let spawn = async {
            let mut process = spawn_retrying_while_busy(command).await?;
            let (Some(id), Some(input), Some(output), Some(stderr_pipe)) =
                (process.id(), process.stdin.take(), process.stdout.take(), process.stderr.take())
            else {
                return Err(io::ErrorKind::BrokenPipe.into());
            };
            Ok(Self {
                _group: ProcessGroup::led_by(id, folder.as_ref().map(PrivateFolder::root))?,
                process,
                input,
                output: BufReader::new(output),
                stderr_tail: tokio::spawn(stderr::forward(stderr_pipe, handshake.logger.clone())),
                library_copy,
                _folder: folder,
                reply_limit: handshake.reply_limit,
                last_id: 0,
            })
        };
        spawn.await.map_err(|cause: io::Error| cannot_start(&handshake.entry, &cause))
    }

    /// Waits until an idle worker exits or writes, neither of which it should do. This is safe to cancel.
    pub async fn wait_for_exit_or_output(&mut self) {
        tokio::select! { _ = self.output.fill_buf() => {}, _ = self.process.wait() => {} }
    }

    /// The error to report after [`wait_for_exit_or_output`](Self::wait_for_activity) has returned.
    pub async fn idle_error(&mut self) -> PluginCallError {
        if self.output.buffer().is_empty() {
            return self.exit_error().await;
        }
        PluginCallError::Broken("its worker wrote to standard output between requests".into())
    }

    /// Closes the worker's input and gives it time to exit, before killing its process group.
    pub async fn shut_down(self) {
        let Self { _group, mut process, input, .. } = self;
        drop(input);
        let _ = timeout(SHUTDOWN_GRACE, process.wait()).await;
    }

    /// Sends a call, and serves the plugin's calls to host services until the reply arrives.
    ///
    /// After an error the worker must be dropped, because it may be in the middle of a message.
    pub async fn call(
        &mut self,
        PluginCall { method, params, host }: PluginCall,
    ) -> Result<Vec<u8>, PluginCallError> {
        self.last_id += 1;
        let request_id = self.last_id;
        let head = format!(r#"{{"jsonrpc":"2.0","id":{request_id},"method":"{}","params":"#, method.name());
        self.write(&[head.as_bytes(), &params, b"}\n"].concat()).await?;

        loop {
            let line = self.read_line().await?;
            // A worker that has written a line has loaded its library, so the library's copy can be deleted.
            self.library_copy = None;
            match serde_json::from_slice(&line) {
                Ok(WorkerMessage { method: Some(service), id, params }) => {
                    let params = params.unwrap_or_else(|| json!({})).to_string();
                    let mut reply = reply_envelope(host.call(&service, params.as_bytes()).await);
                    // A request without an id is a notification, which gets no reply.
                    if let Some(id) = id {
                        reply["jsonrpc"] = "2.0".into();
                        reply["id"] = id;
                        self.write(format!("{reply}\n").as_bytes()).await?;
                    }
                }
                Ok(WorkerMessage { id: Some(id), .. }) if id == request_id => return Ok(line),
                Ok(_) => {
                    return Err(PluginCallError::Broken("its reply lacks the `id` of the request".into()));
                }
                Err(_) => {
                    let cause =
                        "it wrote a line that is not a JSON-RPC message; log to standard error instead";
                    return Err(PluginCallError::Broken(cause.into()));
                }
            }
        }
    }

    async fn write(&mut self, line: &[u8]) -> Result<(), PluginCallError> {
        match self.input.write_all(line).await {
            Ok(()) => Ok(()),
            Err(_) => Err(self.exit_error().await),
        }
    }

    async fn read_line(&mut self) -> Result<Vec<u8>, PluginCallError> {
        let mut line = Vec::new();
        let limit = self.reply_limit;
        let mut output =
            (&mut self.output).take(u64::try_from(limit.0).unwrap_or(u64::MAX).saturating_add(1));
        // A child of the worker may hold the pipe open after the worker is gone.
        let exit = async {
            let _ = self.process.wait().await;
            tokio::time::sleep(EXIT_WAIT).await;
        };
        tokio::select! { biased; _ = output.read_until(b'\n', &mut line) => {}, () = exit => {} }
        match line.last() {
            Some(b'\n') => Ok(line),
            _ if line.len() > limit.0 => Err(PluginCallError::Broken(reply_too_large_message(limit))),
            _ => Err(self.exit_error().await),
        }
    }

    /// The error for a worker that has exited or closed a pipe, with its last lines of standard error. Call
    /// this only once, because it awaits the task that collects them.
    async fn exit_error(&mut self) -> PluginCallError {
        let how = match timeout(EXIT_WAIT, self.process.wait()).await {
            Ok(Ok(status)) => format!("ended with {status}"),
            _ => "closed its standard input or output".into(),
        };
        let message = match timeout(EXIT_WAIT, &mut self.stderr_tail).await {
            Ok(Ok(tail)) if !tail.is_empty() => format!("its worker {how}, after writing: {tail}"),
            _ => format!("its worker {how}"),
        };
        PluginCallError::Broken(message)
    }
}

/// Spawns the process, retrying while the executable is busy.
///
/// Linux refuses to run a file that is open for writing. If another thread forks while a private copy is
/// being written, its child holds the file open for a moment.
async fn spawn_retrying_while_busy(command: std::process::Command) -> io::Result<Child> {
    const RETRIES: usize = 5;
    let mut command = tokio::process::Command::from(command);
    command.kill_on_drop(true);
    for _ in 0..RETRIES {
        match command.spawn() {
            Err(cause) if cause.kind() == io::ErrorKind::ExecutableFileBusy => {}
            outcome => return outcome,
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    command.spawn()
}

/// A single worker as a transport. The handshake uses it, since it must reach one particular worker and not the
/// pool.
#[async_trait]
impl Transport for Mutex<Worker> {
    async fn send(&self, call: PluginCall) -> Result<Vec<u8>, PluginCallError> {
        self.lock().await.call(call).await
    }
}
