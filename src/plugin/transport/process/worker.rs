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
        protocol::reply::{envelope, too_large},
        transport::{PluginCall, Transport, library::LibraryCopy},
    },
    policy::Violation,
};

/// From the end of its output to its exit status and last words.
const EXIT_WAIT: Duration = Duration::from_millis(250);
/// From the end of its input until it is killed.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Dropping it kills it.
pub struct Worker {
    // First, so that it is dropped while the process's id is still its own.
    _group: ProcessGroup,
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    stderr_tail: JoinHandle<String>,
    library_copy: Option<LibraryCopy>,
    _folder: Option<PrivateFolder>,
    reply_limit: ByteSize,
    last_id: u64,
}

/// A request to the host has a `method`, and a reply has none.
#[derive(Deserialize)]
struct WorkerMessage {
    id: Option<Value>,
    method: Option<String>,
    params: Option<Value>,
}

impl Worker {
    pub async fn spawn(program: &PluginProgram, handshake: &Handshake) -> Result<Self, Violation> {
        let WorkerLaunch { mut command, library: library_copy, folder } =
            program.prepare(&handshake.entry).await?;
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let spawn = async {
            let mut process = start(command).await?;
            let (Some(id), Some(input), Some(output), Some(errors)) =
                (process.id(), process.stdin.take(), process.stdout.take(), process.stderr.take())
            else {
                return Err(io::ErrorKind::BrokenPipe.into());
            };
            Ok(Self {
                _group: ProcessGroup::led_by(id, folder.as_ref().map(PrivateFolder::root))?,
                process,
                input,
                output: BufReader::new(output),
                stderr_tail: tokio::spawn(stderr::forward(errors, handshake.logger.clone())),
                library_copy,
                _folder: folder,
                reply_limit: handshake.reply_limit,
                last_id: 0,
            })
        };
        spawn.await.map_err(|cause: io::Error| cannot_start(&handshake.entry, &cause))
    }

    /// Resolves when an idle worker ends or writes. It can be cancelled.
    pub async fn wait_for_activity(&mut self) {
        tokio::select! { _ = self.output.fill_buf() => {}, _ = self.process.wait() => {} }
    }

    /// What a worker that stirred has done.
    pub async fn idle_error(&mut self) -> PluginCallError {
        if self.output.buffer().is_empty() {
            return self.exit_error().await;
        }
        PluginCallError::Broken("its worker wrote to standard output between requests".into())
    }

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
            // A worker that writes has loaded its library, so the copy can go.
            self.library_copy = None;
            match serde_json::from_slice(&line) {
                Ok(WorkerMessage { method: Some(service), id, params }) => {
                    let params = params.unwrap_or_else(|| json!({})).to_string();
                    let mut reply = envelope(host.call(&service, params.as_bytes()).await);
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
                    let cause = "it wrote a line that is no JSON-RPC message; log to standard error instead";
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
        let (mut line, limit) = (Vec::new(), self.reply_limit);
        let mut output =
            (&mut self.output).take(u64::try_from(limit.0).unwrap_or(u64::MAX).saturating_add(1));
        // A child of the worker may hold the pipe open after the worker is gone.
        let exit = async { (self.process.wait().await, tokio::time::sleep(EXIT_WAIT).await) };
        tokio::select! { biased; _ = output.read_until(b'\n', &mut line) => {}, _ = exit => {} }
        match line.last() {
            Some(b'\n') => Ok(line),
            _ if line.len() > limit.0 => Err(PluginCallError::Broken(too_large(limit))),
            _ => Err(self.exit_error().await),
        }
    }

    /// Only once: the worker is of no use afterwards.
    async fn exit_error(&mut self) -> PluginCallError {
        let how = match timeout(EXIT_WAIT, self.process.wait()).await {
            Ok(Ok(status)) => format!("ended with {status}"),
            _ => "closed its standard input or output".into(),
        };
        let words = timeout(EXIT_WAIT, &mut self.stderr_tail).await.ok().and_then(Result::ok);
        let words = words.filter(|words| !words.is_empty()).map(|words| format!(", after writing: {words}"));
        PluginCallError::Broken(format!("its worker {how}{}", words.unwrap_or_default()))
    }
}

/// Linux refuses to run a file that is open for writing. A fresh copy can be, for a moment, in a process that
/// another thread was starting while the copy was written.
async fn start(command: std::process::Command) -> io::Result<Child> {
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
