//! Client authentication by secret, with HTTP Basic or in the body.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

/// A YAML document that declares a service. `secret` is the line with its `secret` or `secrets` key.
fn with_secret(id: &str, secret: &str) -> String {
    format!("---\nclients:\n  - client_id: {id}\n    grant_types: [client_credentials]\n    {secret}\n")
}

/// Requests a token with exactly these bytes as the Basic credentials.
fn basic(server: &Server, credentials: impl AsRef<[u8]>) -> Reply {
    let header = format!("basic {}", STANDARD.encode(credentials));
    server
        .post("/token")
        .header("authorization", header)
        .form(&[("grant_type", "client_credentials")])
        .reply()
}

#[test]
fn basic_credentials_are_tried_url_decoded_and_then_raw() {
    let clients = [
        ("slash", "a/b=c"),
        ("plus", "a+b%Q"),
        ("'urn:a b'", "'x: y'"),
        ("latin", "pässword"),
        ("escaped", "a%20b"),
    ];
    let env =
        TestEnv::new(&clients.map(|(id, secret)| with_secret(id, &format!("secret: {secret}"))).concat());
    let server = env.serve();
    let good = [
        "slash:a%2Fb%3Dc",
        "slash:a/b=c",
        "plus:a+b%Q",
        "plus:a%2Bb%25Q",
        "urn%3Aa+b:x%3A+y",
        "latin:pässword",
        "escaped:a%20b",
    ];
    for credentials in good {
        assert_eq!(basic(&server, credentials).status, 200, "{credentials}");
    }
    basic(&server, b"latin:p\xe4ssword").ok();
    for credentials in ["plus:a b%Q", "slash:", "slash", ":", ""] {
        basic(&server, credentials).assert_error(401, "invalid_client");
    }
}

#[test]
fn a_secret_is_accepted_by_basic_or_in_the_body_unless_the_method_is_set() {
    let pinned = |method| service(method, &format!("token_endpoint_auth_method: client_secret_{method}"));
    let env = TestEnv::new(&(service("any", "") + &pinned("basic") + &pinned("post")));
    let server = env.serve();
    for (id, by_basic, in_body) in [("any", 200, 200), ("basic", 200, 401), ("post", 401, 200)] {
        assert_eq!(server.credentials_grant(id, &[]).status, by_basic, "{id}");
        assert_eq!(server.grant_with_secret(id, &format!("{id}-secret")).status, in_body, "{id}");
    }
    server.credentials_grant("any", &[("client_id", "any")]).ok();
    server.credentials_grant("any", &[("client_id", "basic")]).assert_error(400, "invalid_request");
    server.credentials_grant("any", &[("client_secret", "any-secret")]).assert_error(400, "invalid_request");
}

#[test]
fn every_failed_authentication_gets_the_same_reply_and_the_log_has_the_reason() {
    let env =
        TestEnv::new(&(service("app", "") + &with_secret("off", "secret: {env: UNSET, optional: true}")));
    let server = env.serve();
    let cases = [
        ("app", "hunter2", "sent a wrong secret"),
        ("app", "", "sent no secret"),
        ("nobody", "hunter2", "unknown client"),
        ("off", "hunter2", "optional secret is missing"),
        ("off", "", "optional secret is missing"),
        ("k;client_secret=hunter2", "", "unknown client"),
        ("0123456789abcdefghijhunter2", "", "unknown client"),
        ("hunter2", "app", "sent its id as the secret"),
    ];
    for (id, secret, reason) in cases {
        let reply = server.grant_with_secret(id, secret);
        assert_eq!(
            reply.json(),
            json!({"error": "invalid_client", "error_description": "client authentication failed"})
        );
        assert_eq!(reply.status, 401);
        assert_eq!(reply.header("www-authenticate"), "Basic realm=\"grantry\"");
        assert_has(&server.log_line(&reply), &[reason]);
    }
    assert_has(&server.log_line(&server.grant_with_secret("app", "x")), &["main.yaml:3"]);
    server.get("/token&client_secret=hunter2").assert_error(404, "not_found");
    assert!(!server.log().contains("hunter2"));
    assert!(!server.log().contains("app-secret"));
}

#[test]
fn every_kind_of_secret_authenticates() {
    let env = TestEnv::empty().with_env("FROM_ENV", "12$$34");
    let argon2 = env.run_with_input("secret hash", "12$$34\r\n").success();
    let bcrypt = bcrypt::hash_with_result("12$$34", 4).unwrap().format_for_version(bcrypt::Version::TwoY);
    let sha256 = hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, b"12$$34"));
    env.write("config/secrets/unix", "12$$34\n");
    env.write("config/secrets/windows", "\u{feff}12$$34\r\n");
    let kinds = [
        ("plain", "12$$34".into()),
        ("env", "{env: FROM_ENV}".into()),
        ("unix", "{file: secrets/unix}".into()),
        ("windows", "{file: secrets/windows}".into()),
        ("sha256", format!("{{sha256: {sha256}}}")),
        ("argon2", format!("{{hash: '{}'}}", argon2.trim())),
        ("bcrypt", format!("{{hash: {bcrypt}}}")),
    ];
    let clients: String =
        kinds.iter().map(|(id, secret)| with_secret(id, &format!("secret: {secret}"))).collect();
    env.write("config/main.yaml", clients + &with_secret("generated", "secret: {generate: true}"));
    let server = env.serve();
    for (id, _) in kinds {
        for (secret, status) in [
            ("12$34", 401),
            ("12$$34", 200),
            ("12$$34", 200),
            ("12$$34\n", 401),
            (&sha256, 401),
            (&bcrypt, 401),
        ] {
            assert_eq!(server.grant_with_secret(id, secret).status, status, "{id} with {secret:?}");
        }
    }
    server.grant_with_secret("generated", &env.secret_of("generated")).ok();
}

#[test]
fn of_several_secrets_each_works_until_it_expires() {
    let env = TestEnv::new(&with_secret("app", "secrets: [new, {env: OLD, expires: 2100-01-01}]"))
        .with_env("OLD", "old");
    let server = env.serve();
    server.grant_with_secret("app", "old").ok();
    env.advance_clock(100 * 366 * 86_400);
    assert_has(&server.log_line(&server.grant_with_secret("app", "old")), &["has expired", "401"]);
    server.grant_with_secret("app", "new").ok();
}

#[test]
fn a_public_client_cannot_use_client_credentials_or_introspect() {
    let env = TestEnv::new(
        "clients: [{client_id: spa, token_endpoint_auth_method: none, redirect_uris: [https://spa.example/]}]",
    );
    let server = env.serve();
    server.grant_with_secret("spa", "").assert_error(400, "unauthorized_client");
    server.grant_with_secret("spa", "made-up").assert_error(401, "invalid_client");
    let form = [("client_id", "spa"), ("token", "x")];
    server.post("/introspect").form(&form).reply().assert_error(401, "invalid_client");
    assert_eq!(server.post("/revoke").form(&form).reply().status, 200);
}
