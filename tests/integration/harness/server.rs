//! Starts `grantry serve`, sends it requests, and reads its log.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    process::{Child, Command, ExitStatus},
    sync::LazyLock,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use reqwest::{
    Method,
    blocking::{Client, RequestBuilder},
    redirect::Policy,
};
use tempfile::NamedTempFile;

use super::{BINARY, Reply, SendRequest, TestEnv, Value, eventually};

static HTTP: LazyLock<Client> =
    LazyLock::new(|| Client::builder().no_proxy().redirect(Policy::none()).build().unwrap());

/// A running `grantry serve`. Dropping it kills it.
pub struct Server {
    process: Child,
    /// The address that it listens on, as `http://127.0.0.1:<port>`.
    pub url: String,
    /// What it printed to standard output when it started.
    pub banner: String,
    log: NamedTempFile,
    expects_panics: AtomicBool,
}

impl Server {
    /// Starts a server on a free port, unless `arguments` has `--listen`, and waits until it listens.
    pub(super) fn start(env: &TestEnv, arguments: &[&str]) -> Self {
        let (log, stdout) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let mut command = env.command(BINARY);
        command.arg("serve").args(arguments).stdout(stdout.reopen().unwrap()).stderr(log.reopen().unwrap());
        if !arguments.contains(&"--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        let mut server = Self {
            process: command.spawn().unwrap(),
            url: String::new(),
            banner: String::new(),
            log,
            expects_panics: false.into(),
        };
        eventually("the server printed its address", || {
            assert!(server.process.try_wait().unwrap().is_none(), "the server exited");
            server.banner = fs::read_to_string(stdout.path()).unwrap();
            server.banner.ends_with("\n\n")
        });
        server.url = server.banner.lines().next().unwrap().rsplit(' ').next().unwrap().into();
        server
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        HTTP.request(method, format!("{}{path}", self.url))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request(Method::GET, path).reply()
    }

    pub fn post(&self, path: &str) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    /// Posts a form with HTTP Basic as the client `id`, whose secret is `<id>-secret`.
    pub fn post_as(&self, id: &str, path: &str, form: &[(&str, &str)]) -> Reply {
        self.post(path).basic_auth(id, Some(format!("{id}-secret"))).form(form).reply()
    }

    /// Requests a `client_credentials` token as the client `id`, with further parameters.
    pub fn credentials_grant(&self, id: &str, more: &[(&str, &str)]) -> Reply {
        self.post_as(id, "/token", &[&[("grant_type", "client_credentials")], more].concat())
    }

    /// Requests a `client_credentials` token with this id and secret in the body.
    pub fn grant_with_secret(&self, id: &str, secret: &str) -> Reply {
        self.post("/token")
            .form(&[("grant_type", "client_credentials"), ("client_id", id), ("client_secret", secret)])
            .reply()
    }

    /// A new `client_credentials` access token of the client `id`.
    #[track_caller]
    pub fn token_of(&self, id: &str) -> String {
        self.credentials_grant(id, &[]).token()
    }

    /// Introspects a token as the client `id`.
    #[track_caller]
    pub fn introspect(&self, id: &str, token: &str) -> Value {
        self.post_as(id, "/introspect", &[("token", token)]).ok()
    }

    /// Whether a token is active when the client `id` introspects it.
    #[track_caller]
    pub fn is_active(&self, id: &str, token: &str) -> bool {
        self.introspect(id, token)["active"].as_bool().unwrap()
    }

    /// The body of `/readyz`, which has the revision and the state of the config.
    pub fn status(&self) -> Value {
        self.get("/readyz").ok()
    }

    /// Makes a change, and waits until a new revision is served.
    #[track_caller]
    pub fn reload_after(&self, change: impl FnOnce()) {
        let before = self.status()["revision"].clone();
        change();
        eventually("a new revision was served", || {
            let status = self.status();
            status["revision"] != before && status["config"] == "ok"
        });
    }

    /// Waits until `/readyz` reports this state of the config, such as `ok` or `error`.
    #[track_caller]
    pub fn await_config(&self, state: &str) {
        eventually(&format!("the config was {state}"), || self.status()["config"] == state);
    }

    /// Everything that the server has written to standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// Allows panics in the log, such as a plugin's. Otherwise a panic in the log fails the test.
    pub fn expect_panics(&self) {
        self.expects_panics.store(true, Ordering::SeqCst);
    }

    /// The last log line with the request id of `reply`.
    #[track_caller]
    pub fn log_line(&self, reply: &Reply) -> String {
        let id = reply.header("x-request-id");
        self.log().lines().rfind(|line| line.contains(id)).expect("the request is not in the log").into()
    }

    /// Opens a TCP connection to the server.
    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.url.rsplit('/').next().unwrap()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream
    }

    /// Sends bytes, and reads until the server closes the connection.
    pub fn raw(&self, request: impl AsRef<[u8]>) -> String {
        let mut stream = self.connect();
        stream.write_all(request.as_ref()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        reply
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// Sends a signal, such as `TERM`, to the server's process.
    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.process.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    /// The value of a metric. `series` is written as in `/metrics`, without the prefix `grantry_`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let start = format!("grantry_{series} ");
        self.get("/metrics").body.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    /// Sends SIGTERM, and waits for the server to exit.
    pub fn stop(self) -> ExitStatus {
        self.signal("TERM");
        self.wait()
    }

    pub fn wait(mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        let log = self.log();
        if std::thread::panicking() {
            eprintln!(
                "The server's log ends with:\n{}",
                &log[log.ceil_char_boundary(log.len().saturating_sub(6000))..]
            );
        } else if !self.expects_panics.load(Ordering::SeqCst) {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}
