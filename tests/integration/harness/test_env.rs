//! The folder in which a test runs `grantry`, and the output of the commands that it runs.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::atomic::{AtomicI64, Ordering},
};

use tempfile::TempDir;

use super::{BINARY, SendRequest, Server, Value, checkout, database::TestDatabase};

/// The master key of every test on PostgreSQL. On SQLite the server generates one unless the test sets it.
pub const MASTER_KEY: &str = "dGhlIHRlc3RzJyBtYXN0ZXIga2V5LCAzMiBieXRlcy4=";

/// A temporary working folder with a `config` folder, a database, environment variables and a clock. All
/// commands and servers that it starts share them.
pub struct TestEnv {
    folder: TempDir,
    pub database: TestDatabase,
    pub environment: Vec<(String, String)>,
    clock_offset: AtomicI64,
}

/// The result of a command that has exited.
pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl TestEnv {
    /// A test environment without any config file.
    pub fn empty() -> Self {
        let folder = TempDir::new().unwrap();
        let database = TestDatabase::new(&folder.path().join("data"));
        let is_postgres = database.is_postgres;
        let url = database.url.clone();
        let env = Self { folder, database, environment: Vec::new(), clock_offset: AtomicI64::new(0) };
        env.write("network/trusted.pem", super::mock::website::certificate());
        env.write("network/hosts", "app.test 127.0.0.1\nother.test 127.0.0.1\n");
        if is_postgres {
            return env
                .with_env("GRANTRY_SERVER__DATABASE", &url)
                .with_env("GRANTRY_SERVER__MASTER_KEY", MASTER_KEY)
                // Most tests revert files under one server, and are not about replicas.
                .with_env("GRANTRY_SERVER__RECONCILE__REVERT_DELAY", "0s");
        }
        env
    }

    /// A test environment with one config file, `config/main.yaml`.
    pub fn new(config: &str) -> Self {
        let env = Self::empty();
        env.write("config/main.yaml", config);
        env
    }

    /// A test environment whose config is a copy of a folder of the repository.
    pub fn copy_of(folder: &str) -> Self {
        let env = Self::empty();
        assert!(
            Command::new("cp")
                .arg("-R")
                .arg(checkout(folder))
                .arg(env.path("config"))
                .status()
                .unwrap()
                .success()
        );
        env
    }

    /// Sets an environment variable for every process.
    pub fn with_env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// The absolute path of a file in the working folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file atomically, by renaming a temporary file over it, as many editors do.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let draft = path.with_file_name(".draft");
        fs::write(&draft, contents).unwrap();
        fs::rename(draft, path).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// Moves the clock of every process of this test environment.
    pub fn advance_clock(&self, seconds: i64) {
        self.write(
            "clock/offset",
            (self.clock_offset.fetch_add(seconds, Ordering::SeqCst) + seconds).to_string(),
        );
    }

    /// The Unix time on the clock of this test environment, in seconds.
    pub fn now(&self) -> i64 {
        let real = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        i64::try_from(real).unwrap() + self.clock_offset.load(Ordering::SeqCst)
    }

    /// Prepares a process that runs in the working folder. It uses the test clock, resolves names by
    /// `network/hosts`, and trusts only the certificates in `network/trusted.pem`.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.folder.path())
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .env("GRANTRY_TEST_CLOCK", self.path("clock/offset"))
            .env("GRANTRY_TEST_HOSTS", self.path("network/hosts"))
            .env("SSL_CERT_FILE", self.path("network/trusted.pem"))
            .env("GRANTRY_SERVER__PLUGIN_PATH", Path::new(BINARY).with_file_name("deps"))
            .envs(self.environment.iter().cloned());
        command
    }

    /// Runs `grantry` until it exits. `arguments` is split at spaces.
    pub fn run(&self, arguments: &str) -> Output {
        self.run_with_input(arguments, "")
    }

    /// Like [`Self::run`], with `input` as standard input.
    pub fn run_with_input(&self, arguments: &str, input: &str) -> Output {
        let mut command = self.command(BINARY);
        command
            .args(arguments.split(' '))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output {
            code: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// The secret of a client, as `secret show` prints it.
    #[track_caller]
    pub fn secret_of(&self, client: &str) -> String {
        self.run(&format!("secret show client {client}")).success().trim_end().into()
    }

    /// Has the shell expand a `curl` command line, sends the same request, and returns the JSON reply. It does
    /// not run curl, which may not be installed. Asserts that the line does not contain the secret literally.
    pub fn run_curl(&self, server: &Server, line: &str) -> Value {
        let script = format!("curl() {{ printf '%s\\n' \"$@\"; }}; {line}");
        let words =
            String::from_utf8(self.command("sh").args(["-c", &script]).output().unwrap().stdout).unwrap();
        let ["-u", login, "-d", form, url] = words.lines().collect::<Vec<_>>()[..] else { panic!("{words}") };
        let (id, secret) = login.split_once(':').unwrap();
        assert!(!line.contains(secret));
        let request = server.post(url.strip_prefix(&server.url).unwrap()).basic_auth(id, Some(secret));
        request.form(&[form.split_once('=').unwrap()]).reply().ok()
    }

    /// Starts a server.
    pub fn serve(&self) -> Server {
        self.serve_with(&[])
    }

    /// Starts a server with further arguments.
    pub fn serve_with(&self, arguments: &[&str]) -> Server {
        Server::start(self, arguments)
    }
}

impl Output {
    /// Asserts the exit code 0, and returns standard output.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Asserts the exit code 1, and returns standard output followed by standard error.
    #[track_caller]
    pub fn failure(self) -> String {
        assert_eq!(self.code, 1, "{}{}", self.stdout, self.stderr);
        self.stdout + &self.stderr
    }

    /// Asserts the exit code 4, which means that a team is held back. Returns the output as [`Self::failure`] does.
    #[track_caller]
    pub fn held_back(self) -> String {
        assert_eq!(self.code, 4, "{}{}", self.stdout, self.stderr);
        self.stdout + &self.stderr
    }

    /// Standard output as JSON, whatever the exit code.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|_| panic!("not JSON: {}{}", self.stdout, self.stderr))
    }
}
