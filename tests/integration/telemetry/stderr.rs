//! Logging to a standard error pipe that is read late or never.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
    sync::mpsc,
    thread,
    time::Duration,
};

use reqwest::blocking::Client;

use crate::harness::*;

/// A server whose standard error is a pipe. Dropping it kills it.
struct PipedServer {
    process: Child,
    url: String,
    http: Client,
}

impl PipedServer {
    /// Starts a server, and waits until it listens.
    fn start(env: &TestEnv) -> Self {
        let mut command = env.command(BINARY);
        command.args(["serve", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut banner = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut banner).unwrap();
        let url = banner.split_whitespace().last().unwrap().to_owned();
        Self { process, url, http: Client::builder().no_proxy().build().unwrap() }
    }

    /// Requests a token for the client `app`, and returns the status.
    fn grant(&self, secret: &str) -> u16 {
        let request = self.http.post(format!("{}/token", self.url)).basic_auth("app", Some(secret));
        request.form(&[("grant_type", "client_credentials")]).reply().status
    }

    fn get(&self, path: &str) -> Reply {
        self.http.get(format!("{}{path}", self.url)).reply()
    }

    /// Whether the metrics count any dropped log line.
    fn has_dropped_lines(&self) -> bool {
        let metrics = self.get("/metrics").body;
        metrics
            .lines()
            .filter_map(|line| line.strip_prefix("grantry_log_lines_dropped_total "))
            .any(|count| count != "0")
    }
}

impl Drop for PipedServer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_log_that_is_not_read_blocks_no_request_and_its_dropped_lines_are_counted() {
    let env = TestEnv::new(&service("app", ""));
    let mut server = PipedServer::start(&env);
    let mut refusals = 0;

    while !server.has_dropped_lines() {
        assert!(refusals < 20_000, "the queue has no bound");
        for _ in 0..500 {
            assert_eq!(server.grant("wrong"), 401);
            refusals += 1;
        }
    }
    assert_eq!(server.grant("app-secret"), 200);

    server.get("/healthz").ok();

    let log = BufReader::new(server.process.stderr.take().unwrap());
    let (sender, notice) = mpsc::channel();
    thread::spawn(move || {
        sender.send(log.lines().map_while(Result::ok).find(|line| line.contains("log lines were dropped")))
    });
    assert_has(&notice.recv_timeout(Duration::from_secs(30)).unwrap().unwrap(), &["lines="]);
}

#[test]
fn the_last_lines_are_written_before_the_server_ends() {
    let env = TestEnv::new(&service("app", ""));
    let mut server = PipedServer::start(&env);
    server.get("/healthz").ok();
    let signal = env.command("sh").args(["-c", &format!("kill {}", server.process.id())]).status();
    assert!(signal.unwrap().success());
    let log = std::io::read_to_string(server.process.stderr.take().unwrap()).unwrap();
    assert_has(&log, &["config applied", "stopping"]);
}
