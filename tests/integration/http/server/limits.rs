//! Parsing HTTP requests, and the size and time limits in `server.limits`.

use std::io::{Read, Write};

use reqwest::Method;

use crate::harness::*;

const FORM: &str = "grant_type=client_credentials&client_id=app&client_secret=app-secret";
const POST: &str =
    "POST /token HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Type: application/x-www-form-urlencoded";

/// Starts a server with the service `app`. `limits` contains keys of `server.limits`, in flow style.
fn serve(limits: &str) -> (TestEnv, Server) {
    let env = TestEnv::new(&format!("server: {{limits: {{{limits}}}}}\n{}", service("app", "")));
    let server = env.serve();
    (env, server)
}

/// A raw token request with this body in two chunks.
fn chunked(body: &str) -> String {
    let (first, second) = body.split_at(7);
    format!(
        "{POST}\r\nTransfer-Encoding: chunked\r\n\r\n7\r\n{first}\r\n{:x}\r\n{second}\r\n0\r\n\r\n",
        second.len()
    )
}

/// A valid form body of exactly `size` bytes.
fn padded(size: usize) -> String {
    format!("{FORM}&x={}", "a".repeat(size - FORM.len() - 3))
}

#[test]
fn a_charset_and_a_chunked_body_are_accepted() {
    let (_env, server) = serve("");
    for media_type in [
        "application/x-www-form-urlencoded; charset=UTF-8",
        "Application/X-WWW-Form-URLEncoded;charset=utf-8",
    ] {
        server.post("/token").header("content-type", media_type).body(FORM).reply().ok();
    }
    assert_has(&server.raw(chunked(FORM)), &["HTTP/1.1 200", "access_token"]);
}

#[test]
fn options_is_answered_before_authentication() {
    let (_env, server) = serve("");
    let options = server.request(Method::OPTIONS, "/token").reply();
    assert_eq!(options.status, 204);
    assert_eq!(options.header("allow"), "POST, OPTIONS");
    assert_eq!(server.get("/token").assert_error(405, "invalid_request").header("allow"), "POST, OPTIONS");
    assert_eq!(server.request(Method::HEAD, "/healthz").reply().status, 200);
}

#[test]
fn a_body_over_the_limit_is_refused_and_the_error_names_the_limit() {
    let (_env, server) = serve("");
    let named = ["HTTP/1.1 413", "server.limits.request_body (64KiB)"];
    assert_has(&server.raw(chunked(&padded(65_536))), &["HTTP/1.1 200"]);
    assert_has(&server.raw(chunked(&padded(65_537))), &named);
    assert_has(&server.raw(format!("{POST}\r\nContent-Length: 99999999999\r\n\r\n")), &named);
    assert_has(
        &server.raw(format!("{POST}\r\nContent-Length: 3000000\r\n\r\n{}", padded(3_000_000))),
        &named,
    );
}

#[test]
fn headers_over_the_limit_are_refused_and_the_error_names_the_limit() {
    let (_env, server) = serve("");
    let with_header = |size| {
        server.raw(format!("GET /healthz HTTP/1.1\r\nConnection: close\r\nX: {}\r\n\r\n", "a".repeat(size)))
    };
    assert_has(&with_header(32_000), &["HTTP/1.1 200"]);

    for size in [33_000, 2_000_000] {
        assert_has(
            &with_header(size),
            &["HTTP/1.1 431", "server.limits.request_headers (32KiB)", "x-request-id"],
        );
    }
}

#[test]
fn a_raised_limit_applies_without_a_restart() {
    let (env, server) = serve("");
    env.write(
        "config/main.yaml",
        "server: {limits: {request_body: 1MiB}}\n".to_owned() + &service("app", ""),
    );
    eventually("the larger body passed", || {
        server.raw(chunked(&padded(500_000))).starts_with("HTTP/1.1 200")
    });
}

#[test]
fn a_stalled_request_is_refused_and_the_error_names_the_limit() {
    let (_env, server) = serve("header_time: 300ms, body_time: 300ms, idle_time: 300ms");
    assert_has(&server.raw(POST), &["HTTP/1.1 408", "server.limits.header_time"]);
    assert_has(
        &server.raw(format!("{POST}\r\nContent-Length: 9\r\n\r\nx")),
        &["HTTP/1.1 408", "server.limits.body_time"],
    );
    assert_eq!(server.raw(""), "");

    let then_idle = server.raw("GET /healthz HTTP/1.1\r\n\r\n");
    assert!(then_idle.starts_with("HTTP/1.1 200"));
    assert_eq!(then_idle.matches("HTTP/1.1").count(), 1);
}

#[test]
fn invalid_http_gets_a_400_with_a_request_id() {
    let (_env, server) = serve("");
    for garbage in [&b"\x16\x03\x01\x02\x00\x01\r\n\r\n"[..], b"GET / HTTP/1.1\r\nbad header\r\n\r\n"] {
        assert_has(&server.raw(garbage), &["HTTP/1.1 400", "x-request-id", "invalid_request"]);
    }

    let after_old =
        server.raw("GET /healthz HTTP/1.0\r\nConnection: keep-alive\r\n\r\nGET / HTTP/1.0\r\nbad\r\n\r\n");
    assert_has(&after_old, &["HTTP/1.0 200", " 400 ", "invalid_request"]);
    let pipelined =
        server.raw("GET /nothing HTTP/1.1\r\n\r\nGET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n");
    assert_has(&pipelined, &["HTTP/1.1 404", "HTTP/1.1 200"]);
}

#[test]
fn a_request_in_progress_is_answered_before_the_server_stops() {
    let (_env, server) = serve("");
    let mut stream = server.connect();
    write!(stream, "{POST}\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n", FORM.len()).unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    server.signal("TERM");
    eventually("the server began to stop", || server.log().contains("stopping"));
    stream.write_all(FORM.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert_has(&reply, &["HTTP/1.1 200"]);
    assert!(server.stop().success());
}

#[test]
fn a_json_log_has_one_object_per_line() {
    let env = TestEnv::new(&("server: {log: {format: json}}\n".to_owned() + &service("app", "")));
    let server = env.serve();
    let reply = server.grant_with_secret("app", "wrong");
    assert!(server.log().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));
    let line: Value = serde_json::from_str(&server.log_line(&reply)).unwrap();
    assert_eq!(line["status"], 401);
    assert_eq!(line["reason"], json!("client \"app\" sent a wrong secret"));
}

#[test]
fn a_request_uses_the_config_that_is_current_when_its_body_has_arrived() {
    let (env, server) = serve("");
    let mut stream = server.connect();
    write!(stream, "{POST}\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n", FORM.len()).unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    server.reload_after(|| env.write("config/main.yaml", "server: {}"));
    stream.write_all(FORM.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert_has(&reply, &["HTTP/1.1 401"]);
}
