//! Exporting traces over OTLP.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::{Arc, Mutex},
    thread,
};

use crate::harness::*;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

/// Starts a mock OTLP collector. Returns its URL, and a buffer of everything that it receives.
pub fn collector() -> (String, Arc<Mutex<Vec<u8>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let received = Arc::new(Mutex::new(Vec::new()));
    let url = format!("http://{}", listener.local_addr().unwrap());
    let shared = received.clone();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut reader = BufReader::new(&stream);
            let mut head = String::new();
            while reader.read_line(&mut head).unwrap() > 2 {}
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            head.as_bytes()
                .chain(reader.take(length.unwrap()))
                .read_to_end(&mut shared.lock().unwrap())
                .unwrap();
            (&stream)
                .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")
                .unwrap();
        }
    });
    (url, received)
}

/// Sends one token request to a server with `settings`, in which `URL` is the collector's URL. Returns what
/// the collector received, and the reply.
fn traced(settings: &str) -> (Vec<u8>, Reply) {
    let (url, received) = collector();
    let env = TestEnv::new(&service("app", "tokens: {format: opaque}"));
    let server = env.serve();

    server.reload_after(|| {
        env.write(
            "config/server.yaml",
            format!("server: {{{}}}\n{}", settings.replace("URL", &url), service("new", "")),
        )
    });
    let request = server
        .post("/token?secret=in-the-query")
        .header("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-01"));
    let reply =
        request.basic_auth("app", Some("app-secret")).form(&[("grant_type", "client_credentials")]).reply();
    assert!(server.stop().success());
    (received.lock().unwrap().clone(), reply)
}

#[test]
fn a_request_is_traced_with_its_database_write_and_without_secrets() {
    let (bytes, reply) = traced("traces: {endpoint: 'URL'}");
    let sent = String::from_utf8_lossy(&bytes);
    assert_has(
        &sent,
        &["POST /v1/traces", "service.name", "POST /token", "database write", reply.header("x-request-id")],
    );
    assert!([&reply.token(), "app-secret", "in-the-query"].iter().all(|secret| !sent.contains(secret)));
    assert!(!hex::encode(bytes).contains(TRACE));
}

#[test]
fn only_a_trusted_proxy_decides_what_is_sampled() {
    assert!(traced("traces: {endpoint: 'URL', sample_ratio: 0}").0.is_empty());
    let (bytes, _) = traced("traces: {endpoint: 'URL', sample_ratio: 0}, trusted_proxies: 127.0.0.1");
    assert_eq!(hex::encode(bytes).matches(TRACE).count(), 2);
}

#[test]
fn a_reload_is_ok_only_once_its_traces_and_its_notice_of_a_restart_are_in_effect() {
    let (url, received) = collector();
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let before = server.status()["revision"].take();
    let settings = format!("server: {{traces: {{endpoint: '{url}'}}, issuer: 'https://id.example'}}");

    env.write("config/server.yaml", format!("{settings}\n{}", service("new", "")));
    let mut first_ok = None;
    // Poll in bursts, since a pause could miss a brief wrong state.
    eventually("the reload was ok", || {
        let mut statuses = (0..1000).map(|_| server.status());
        first_ok = statuses.find(|status| status["revision"] != before && status["config"] == "ok");
        first_ok.is_some()
    });

    server.token_of("app");
    assert!(server.stop().success());
    assert_has(&String::from_utf8_lossy(&received.lock().unwrap()), &["POST /token"]);
    assert_eq!(first_ok.unwrap()["restart"], json!(["issuer"]));
}

#[test]
fn invalid_trace_settings_are_errors() {
    let report = TestEnv::new("server: {traces: {endpoint: 'localhost:4318', sample_ratio: 10}}")
        .run("check")
        .failure();
    assert_has(&report, &["must be an http or https URL", "use a number from 0 to 1"]);
}
