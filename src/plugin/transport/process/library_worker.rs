//! The worker's side of `isolation: process`: it loads a library, and passes messages to and from it.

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
        protocol::reply::{self, PluginCallError, envelope},
        transport::library::{LibraryFunctions, LibraryInstance},
    },
};

struct ServerPipes {
    input: BufReader<File>,
    output: File,
}

impl ServerPipes {
    /// Takes the pipes for itself, so that what the library prints goes to the log.
    fn connect() -> io::Result<Self> {
        let (input, output) =
            (io::stdin().as_fd().try_clone_to_owned()?, io::stdout().as_fd().try_clone_to_owned()?);
        rustix::stdio::dup2_stdout(io::stderr())?;
        rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
        Ok(Self { input: BufReader::new(input.into()), output: output.into() })
    }

    /// Empty once the server has closed the pipe.
    fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        self.input.read_until(b'\n', &mut line).map(|_| line)
    }

    fn send(&mut self, id: Value, mut message: Value) -> io::Result<()> {
        (message["jsonrpc"], message["id"]) = ("2.0".into(), id);
        self.output.write_all(format!("{message}\n").as_bytes())
    }

    fn call_host(&mut self, method: &str, params: &[u8]) -> Result<Value, RpcError> {
        let params: Value = serde_json::from_slice(params)
            .map_err(|_| RpcError::invalid_params("the params are not JSON"))?;
        let answer = self.send("host".into(), json!({"method": method, "params": params}));
        let answer = answer.and_then(|()| self.receive()).map_err(internal)?;
        reply::parse(&answer, &SecretMask::default()).map_err(|error| match error {
            PluginCallError::ErrorReply(error) => error,
            other => internal(other),
        })
    }
}

fn internal(cause: impl ToString) -> RpcError {
    RpcError::new(RpcError::INTERNAL, cause)
}

/// Returns when the server closes standard input.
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
        // A reply that cannot be passed on ends the worker, as it would a command's.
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
        return Ok(envelope(Err(RpcError::new(RpcError::METHOD_NOT_FOUND, "no such method"))));
    };
    let host =
        |method: &str, params: &[u8]| server.try_borrow_mut().map_err(internal)?.call_host(method, params);
    // The server holds the reply to its limit.
    let reply = instance.call(&host, &method, request["params"].to_string().into(), ByteSize(usize::MAX))?;
    let mut reply: JsonObject = serde_json::from_slice(&reply).map_err(|_| "its reply is no JSON object")?;
    reply.retain(|name, _| name == "result" || name == "error");
    Ok(reply.into())
}
