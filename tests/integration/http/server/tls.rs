//! Serving TLS and HTTP/2, and renewing the certificate.

use std::io::{Read, Write};

use reqwest::{
    Certificate, Version,
    blocking::{Client, ClientBuilder},
};

use crate::harness::*;

const TLS: &str = "server: {tls: {cert: tls/cert.pem, key: tls/key.pem}}\n";

/// Writes a new certificate and key. Returns a function that builds a client which trusts only that
/// certificate.
fn renew(env: &TestEnv) -> impl Fn() -> ClientBuilder + use<> {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let pem = identity.cert.pem();
    env.write("config/tls/cert.pem", &pem);
    env.write("config/tls/key.pem", identity.signing_key.serialize_pem());
    move || Client::builder().no_proxy().tls_certs_only([Certificate::from_pem(pem.as_bytes()).unwrap()])
}

/// Requests a token with this HTTP client. Returns the HTTP version and the token's claims.
fn token(client: ClientBuilder, server: &Server) -> reqwest::Result<(Version, Value)> {
    let request = client.build()?.post(format!("{}/token", server.url)).basic_auth("app", Some("app-secret"));
    let reply = request.form(&[("grant_type", "client_credentials")]).send()?.error_for_status()?;
    Ok((reply.version(), claims_of(text(&reply.json::<Value>()?["access_token"]))))
}

#[test]
fn https_is_served_over_http1_and_http2_and_plain_http_gets_an_explanation() {
    let env = TestEnv::new(&(TLS.to_owned() + &service("app", "")));
    let client = renew(&env);
    let server = env.serve();
    assert!(server.url.starts_with("https://"), "{}", server.banner);

    let (version, claims) = token(client(), &server).unwrap();
    assert_eq!(version, Version::HTTP_2);
    assert_eq!(text(&claims["iss"]), server.url.as_str());
    let old = client().http1_only().tls_version_max(reqwest::tls::Version::TLS_1_2);
    assert_eq!(token(old, &server).unwrap().0, Version::HTTP_11);
    assert_has(
        &server.raw("GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n"),
        &["HTTP/1.1 400", "this port serves https"],
    );
}

#[test]
fn a_renewed_certificate_is_served_even_while_the_config_is_broken() {
    let env = TestEnv::new(&(TLS.to_owned() + &service("app", "")));
    let old = renew(&env);
    let server = env.serve();
    env.write("config/typo.yaml", "clients: [");
    env.write("config/tls/key.pem", rcgen::KeyPair::generate().unwrap().serialize_pem());
    eventually("the mismatch was logged", || {
        server.log().contains("is not the key of the first certificate")
    });
    token(old(), &server).unwrap();
    let new = renew(&env);
    eventually("the new certificate was served", || token(new(), &server).is_ok());
    assert!(token(old(), &server).is_err());
    assert!(!server.log().contains("PRIVATE KEY"));
}

#[test]
fn an_unusable_certificate_stops_the_start_and_the_error_has_its_line() {
    let env = TestEnv::new(TLS);
    env.run("check").success();
    assert_has(&env.run("check --full").failure(), &["main.yaml:1:", "cannot read", "cert.pem"]);
    let _ = renew(&env);
    env.write("config/tls/key.pem", "not a key");
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["key.pem holds no private key"]);
    assert!(!env.path("data").exists());
}

#[test]
fn turning_tls_on_needs_a_restart() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let _ = renew(&env);
    env.write("config/server.yaml", TLS);
    eventually("the status asked for a restart", || server.status()["restart"] == json!(["tls"]));
    server.token_of("app");
}

#[test]
fn http2_without_tls_has_the_same_limits() {
    let env = TestEnv::new(&("server: {limits: {header_time: 300ms}}\n".to_owned() + &service("app", "")));
    let server = env.serve();
    let client = || Client::builder().no_proxy().http2_prior_knowledge();
    assert_eq!(token(client(), &server).unwrap().0, Version::HTTP_2);

    let post = || client().build().unwrap().post(format!("{}/token", server.url));
    assert_has(
        &post().form(&[("x", "x".repeat(70_000))]).reply().assert_error(413, "invalid_request").body,
        &["request_body"],
    );
    assert_has(
        &post().header("x", "x".repeat(40_000)).reply().assert_error(431, "invalid_request").body,
        &["request_headers"],
    );

    let mut silent = server.connect();
    silent.write_all(b"PRI * HTTP/2.0\r\n").unwrap();
    silent.read_to_end(&mut Vec::new()).expect("the connection was kept");
}
