//! The Prometheus metrics at `/metrics`, and their access token.

use crate::harness::*;

#[test]
fn metrics_report_requests_grants_reloads_keys_and_secrets() {
    let env = TestEnv::empty();
    let end = env.now() + 3 * DAY;
    let expires = jiff::Timestamp::from_second(end).unwrap();

    env.write("config/secret", "x");
    let brief = format!(
        "---\nclients: [{{client_id: brief, secret: {{file: secret, expires: '{expires}'}}, grant_types: client_credentials}}]"
    );
    env.write("config/main.yaml", service("app", "tokens: {format: opaque}") + &brief);
    let server = env.serve();
    server.token_of("app");
    server.grant_with_secret("app", "wrong");
    env.write("config/typo.yaml", "clients: [");
    server.await_config("error");

    let revision = format!("revision_info{{revision={}}}", server.status()["revision"]);
    for (series, value) in [
        ("http_requests_total{route=\"/token\",status=\"200\"}", 1),
        ("http_request_duration_seconds_count{route=\"/token\"}", 2),
        ("grants_total{grant_type=\"client_credentials\"}", 1),
        ("refusals_total{reason=\"invalid_client\",route=\"/token\"}", 1),
        ("config_state{state=\"error\"}", 1),
        ("config_state{state=\"ok\"}", 0),
        (&revision, 1),
        ("database_up", 1),
        ("database_errors_total{operation=\"write\"}", 0),
        ("secrets_expiring", 1),
        ("secret_next_expiry_timestamp_seconds", end),
    ] {
        assert_eq!(server.metric(series), Some(value as f64), "{series}");
    }

    assert!(server.metric("reloads_total{outcome=\"error\"}") >= Some(1.0));
    env.advance_clock(4 * DAY);
    assert!(server.metric("signing_key_age_seconds{algorithm=\"ES256\"}") >= Some(4.0 * DAY as f64));
    assert_eq!(
        ["secrets_expiring", "secret_next_expiry_timestamp_seconds"].map(|name| server.metric(name)),
        [Some(0.0), None]
    );

    env.database.execute("ALTER TABLE tokens RENAME TO gone");
    server.credentials_grant("app", &[]);
    // A heartbeat may share the batch that fails.
    assert!(server.metric("database_errors_total{operation=\"write\"}") >= Some(1.0));
}

#[test]
fn plugin_calls_are_counted() {
    let env = TestEnv::copy_of("config");
    let server = env.serve();
    let grant_type = server.get("/.well-known/openid-configuration").ok()["grant_types_supported"].take();
    let grant_type =
        grant_type.as_array().unwrap().iter().map(text).find(|name| name.contains("tenant")).unwrap();

    server
        .post("/token")
        .basic_auth("demo", Some(env.secret_of("demo")))
        .form(&[("grant_type", grant_type)])
        .reply();
    assert_eq!(server.metric("plugin_calls_total{outcome=\"ok\",plugin=\"tenant\"}"), Some(1.0));
}

#[test]
fn no_request_can_add_a_label() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    for path in [
        "/zzz",
        "/api/zzz",
        "/gateway/check/zzz",
        "/login/zzz/callback",
        "/plugins/zzz/keys/zzz",
        "/tokenzzz",
    ] {
        server.request("ZZZ".parse().unwrap(), path).reply();
        server.get(path);
    }

    server.post_as("app", "/token", &[("grant_type", "zzz")]);
    server.grant_with_secret("zzz", "zzz");
    assert!(!server.get("/metrics").body.to_lowercase().contains("zzz"));
    assert_eq!(server.metric("http_requests_total{route=\"other\",status=\"404\"}"), Some(4.0));
}

#[test]
fn the_metrics_stay_protected_even_if_their_token_file_is_missing() {
    let env = TestEnv::new("server: {metrics: {token: {file: token}}}");
    env.write("config/token", "scraper\n");
    let status = |server: &Server, token: &str| Api::bearer(server, token).send("GET", "/metrics", "").status;
    let server = env.serve();
    assert_eq!(
        [server.get("/metrics").status, status(&server, "other"), status(&server, "scraper")],
        [401, 401, 200]
    );

    env.remove("config/token");
    let server = env.serve();
    assert_eq!([server.get("/metrics").status, status(&server, "scraper")], [401, 401]);
}
