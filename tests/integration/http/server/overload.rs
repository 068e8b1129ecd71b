//! Load shedding, rate limits and graceful shutdown.

use std::{
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use crate::harness::*;

/// Starts a server with the service `app`. `server` contains keys of `server`, and `more` is further config.
fn serve(server: &str, more: &str) -> (TestEnv, Server) {
    let env = TestEnv::new(&format!("server: {{{server}}}\n{}{more}", service("app", "")));
    let server = env.serve();
    (env, server)
}

/// Sends a GET on a new connection, and returns the raw response.
fn get(server: &Server, path: &str) -> String {
    server.raw(format!("GET {path} HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n"))
}

#[test]
fn a_connection_past_the_limit_gets_a_503_but_a_probe_is_answered() {
    let (_env, server) = serve("limits: {connections: 3, header_time: 1m}", "");
    let idle = [(); 3].map(|()| server.connect());
    assert_has(
        &get(&server, "/jwks"),
        &["HTTP/1.1 503", "retry-after: 1", "connection: close", "server.limits.connections (3)"],
    );
    assert_has(&get(&server, "/readyz"), &["HTTP/1.1 200"]);
    assert_has(
        &get(&server, "/metrics"),
        &["grantry_shed_requests_total{limit=\"connections\"} 1", "grantry_connections 3"],
    );
    drop(idle);
    eventually("there was room again", || get(&server, "/jwks").starts_with("HTTP/1.1 200"));
}

#[test]
fn a_request_past_the_limit_is_shed_and_slow_senders_do_not_count() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let provider = format!(
        "---\nidentity_providers: [{{id: corp, type: oidc, issuer: 'http://{}', client_id: x, secret: x}}]",
        silent.local_addr().unwrap()
    );
    let (_env, server) = serve("limits: {concurrent_requests: 1}", &provider);
    let mut sender = server.connect();
    sender
        .write_all(b"POST /token HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\ncontent-length: 9\r\n\r\n")
        .unwrap();
    sender.read_exact(&mut [0; 12]).unwrap();
    server.token_of("app");
    thread::scope(|scope| {
        scope.spawn(|| server.get("/login"));
        let _held = silent.accept().unwrap();
        let shed = server.credentials_grant("app", &[]);
        assert_eq!(shed.assert_error(503, "temporarily_unavailable").header("retry-after"), "1");
        assert_has(&shed.body, &["server.limits.concurrent_requests (1)"]);
        server.status();
    });
    server.token_of("app");
}

#[test]
fn a_rate_limit_counts_each_client_separately_and_no_failed_authentication() {
    let (_env, server) = serve("limits: {client_rate: 2/1h}", &service("busy", "rate_limit: 3/h"));
    for _ in 0..5 {
        server.grant_with_secret("app", "wrong").assert_error(401, "invalid_client");
    }

    let statuses = |id| [(); 4].map(|()| server.credentials_grant(id, &[]).status);
    assert_eq!(statuses("app"), [200, 200, 429, 429]);
    assert_eq!(statuses("busy"), [200, 200, 200, 429]);
    let refused = server.post_as("app", "/introspect", &[("token", "x")]);
    assert_has(
        &refused.assert_error(429, "temporarily_unavailable").body,
        &["server.limits.client_rate (2/1h)"],
    );
    assert!((1700..=1801).contains(&refused.header("retry-after").parse().unwrap()));
}

#[test]
fn a_public_client_is_limited_separately_at_each_address() {
    let public = "---\nclients: [{client_id: spa, token_endpoint_auth_method: none, redirect_uris: 'https://a.example/', rate_limit: 1/h}]";
    let (_env, server) = serve("trusted_proxies: 127.0.0.1", public);
    let from = |address| {
        server
            .post("/revoke")
            .header("x-forwarded-for", address)
            .form(&[("client_id", "spa"), ("token", "x")])
            .reply()
            .status
    };
    assert_eq!(["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(from), [200, 429, 200]);
}

#[test]
fn an_invalid_rate_is_an_error() {
    for rate in ["0/s", "ten/s", "5", "5/0s", "5/2d"] {
        let env = TestEnv::new(&service("app", &format!("rate_limit: {rate}")));
        assert_has(&env.run("check").failure(), &["main.yaml:3:", "100/s"]);
    }
}

#[test]
fn a_draining_server_serves_requests_and_is_not_ready() {
    let (_env, server) = serve("drain: {delay: 4s}", "");
    server.signal("TERM");
    eventually("the server was not ready", || server.get("/readyz").status == 503);
    let reply = server.credentials_grant("app", &[]);
    assert_eq!(reply.status, 200);
    assert_eq!(reply.header("connection"), "close");
    assert_eq!(server.get("/healthz").status, 200);
    assert!(server.wait().success());
}

#[test]
fn large_requests_share_one_budget_that_does_not_apply_to_small_ones() {
    let (_env, server) = serve("limits: {buffered_requests: 32KiB}", "");
    let mut sender = server.connect();
    sender
        .write_all(
            b"POST /token HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\ncontent-length: 60000\r\n\r\n",
        )
        .unwrap();
    sender.read_exact(&mut [0; 12]).unwrap();
    let large = "x".repeat(20_000);
    let both = || {
        [
            server.credentials_grant("app", &[("x", &large)]),
            server
                .request(reqwest::Method::GET, "/jwks")
                .header("x", &large)
                .header("connection", "close")
                .reply(),
        ]
    };
    assert!(
        both().iter().all(|reply| reply.status == 200),
        "a body that has not arrived uses none of the budget"
    );

    sender.write_all(&[b'x'; 50_000]).unwrap();
    eventually("the large body had arrived", || both()[0].status == 503);
    for reply in both() {
        assert_has(
            &reply.assert_error(503, "temporarily_unavailable").body,
            &["server.limits.buffered_requests (32KiB)"],
        );
    }

    let unsent = server.raw("POST /token HTTP/1.1\r\nhost: x\r\ncontent-length: 9000\r\n\r\n");
    assert_has(&unsent, &["HTTP/1.1 503", "buffered_requests"]);
    server.token_of("app");
    drop(sender);
    eventually("there was room again", || both().iter().all(|reply| reply.status == 200));
}

#[test]
fn a_reply_that_leaves_a_body_unread_says_that_the_connection_closes() {
    let (_env, server) = serve("", "");
    assert_has(
        &server.raw("POST /api/clients HTTP/1.1\r\nhost: x\r\ncontent-length: 2\r\n\r\n"),
        &["HTTP/1.1 401", "connection: close"],
    );
    assert_eq!(server.grant_with_secret("app", "wrong").header("connection"), "");
}

#[test]
fn a_token_in_a_path_is_not_logged() {
    let (_env, server) = serve("tokens: {format: opaque}", "");
    let token = server.token_of("app");
    let line = server.log_line(&server.get(&format!("/userinfo/{token}")));
    assert!(line.contains("/userinfo/"), "{line}");
    assert!(!line.contains(&token[8..]), "{line}");
}

#[test]
fn an_idle_http2_client_does_not_hold_up_a_stop() {
    let (_env, server) = serve("drain: {timeout: 20s}", "");
    let mut idle = server.connect();
    idle.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    idle.read_exact(&mut [0; 9]).unwrap();
    server.signal("TERM");
    idle.read_to_end(&mut Vec::new()).unwrap();
    assert!(!server.log().contains("requests unanswered"));
    assert!(server.wait().success());
}

#[test]
fn the_log_samples_shed_requests_and_its_counts_add_up() {
    let (_env, server) = serve("limits: {connections: 1, header_time: 1m}", "");
    let _idle = server.connect();
    let mut sent = 0;
    eventually("a log line counted the omitted lines", || {
        sent += (0..50).inspect(|_| assert_has(&get(&server, "/jwks"), &["HTTP/1.1 503"])).count();
        server.log().contains("left_out=")
    });
    eventually("the lines added up to the requests", || {
        get(&server, "/jwks");
        sent += 1;
        let log = server.log();
        let lines = log.lines().filter(|line| line.contains("server.limits.connections (1)"));
        let left_out =
            |line: &str| line.split_once("left_out=").map_or(0, |(_, count)| count.parse().unwrap());
        lines.map(|line| 1 + left_out(line)).sum::<usize>() == sent
    });
    assert_has(
        &get(&server, "/metrics"),
        &[&format!("shed_requests_total{{limit=\"connections\"}} {sent}\n")],
    );
}
