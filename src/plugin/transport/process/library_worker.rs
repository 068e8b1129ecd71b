//! The worker's side of `isolation: process`. It loads a library, and relays messages between it and the
//! server.

use std::{
    cell::RefCell,
    ffi::CString,
    fs::File,
    io::{self, BufRead, BufReader, Write},
    os::fd::AsFd,
    path::Path,
};

use serde_json::{Value, json};

use crate::{
    model::{ByteSize, JsonObject},
    plugin::{
        RpcError,
        mask::SecretMask,
        protocol::reply::{self, PluginCallError, reply_envelope},
        transport::library::{LibraryFunctions, LibraryInstance},
    },
};

/// The worker's connection to the server.
struct ServerPipes {
    input: BufReader<File>,
    output: File,
}

impl ServerPipes {
    /// Moves the pipes to private descriptors. What the library prints then goes to standard error, and so to
    /// the log.
    fn connect() -> io::Result<Self> {
        let input = io::stdin().as_fd().try_clone_to_owned()?;
        let output = io::stdout().as_fd().try_clone_to_owned()?;
        rustix::stdio::dup2_stdout(io::stderr())?;
        rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
        Ok(Self { input: BufReader::new(input.into()), output: output.into() })
    }

    /// Reads one line. It is empty once the server has closed the pipe.
    fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        self.input.read_until(b'\n', &mut line).map(|_| line)
    }

    fn send(&mut self, id: Value, mut message: Value) -> io::Result<()> {
        message["jsonrpc"] = "2.0".into();
        message["id"] = id;
        self.output.write_all(format!("{message}\n").as_bytes())
    }

    fn call_host(&mut self, method: &str, params: &[u8]) -> Result<Value, RpcError> {
        let params: Value = serde_json::from_slice(params)
            .map_err(|_| RpcError::invalid_params("the params are not JSON"))?;
        // A fixed JSON-RPC `id` is enough, because only one call to a host service is open at a time.
        self.send("host".into(), json!({"method": method, "params": params})).map_err(internal_error)?;
        let line = self.receive().map_err(internal_error)?;
        reply::parse(&line, &SecretMask::default()).map_err(|error| match error {
            PluginCallError::ErrorReply(error) => error,
            other => internal_error(other),
        })
    }
}

fn internal_error(cause: impl ToString) -> RpcError {
    RpcError::new(RpcError::INTERNAL, cause)
}

/// Runs `grantry plugin worker`: serves the library at `path` until the server closes standard input.
pub fn serve_library(path: &Path) -> io::Result<()> {
    let server = RefCell::new(ServerPipes::connect()?);
    let instance = LibraryFunctions::load(path).map_err(io::Error::other)?.create();
    loop {
        let line = server.borrow_mut().receive()?;
        if line.is_empty() {
            instance.destroy_now();
            return Ok(());
        }
        let mut request: Value = serde_json::from_slice(&line)?;
        // A malformed reply ends the worker, just as the server would replace a command's worker after one.
        let reply = handle_request(&instance, &server, &request).map_err(io::Error::other)?;
        server.borrow_mut().send(request["id"].take(), reply)?;
    }
}

fn handle_request(
    instance: &LibraryInstance,
    server: &RefCell<ServerPipes>,
    request: &Value,
) -> Result<Value, String> {
    let Ok(method) = CString::new(request["method"].as_str().unwrap_or_default()) else {
        return Ok(reply_envelope(Err(RpcError::new(RpcError::METHOD_NOT_FOUND, "no such method"))));
    };
    let host = |method: &str, params: &[u8]| {
        server.try_borrow_mut().map_err(internal_error)?.call_host(method, params)
    };
    // No size limit is needed here, because the server applies its own.
    let reply = instance.call(&host, &method, request["params"].to_string().into(), ByteSize(usize::MAX))?;
    let mut reply: JsonObject =
        serde_json::from_slice(&reply).map_err(|_| "its reply is not a JSON object")?;
    // Drop all other members. The server would take a reply with a `method` for a call to a host service.
    reply.retain(|name, _| name == "result" || name == "error");
    Ok(reply.into())
}
