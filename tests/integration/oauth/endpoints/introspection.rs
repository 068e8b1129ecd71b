//! Introspection and revocation, for every token format.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::harness::*;

const FORMATS: [&str; 3] = ["jwt", "opaque", "paseto"];

/// A config with one client for each token format, named after the format and with these scopes. The clients
/// `gateway`, `api` and `other` may introspect all, some and none of their tokens.
fn config(scopes: &str) -> String {
    let head = "
scopes: [{name: read, audience: https://api.example}, {name: write}]
plugins: [{name: paseto, library: paseto, token_formats: [paseto], secrets: {key: {generate: true}}}]
";
    let owners = FORMATS.map(|format| {
        service(format, &format!("scopes: {scopes}, claims: {{team: a}}, tokens: {{format: {format}}}"))
    });
    let callers = [
        service("gateway", "allow_introspection: true"),
        service("api", "allow_introspection: [https://api.example]"),
        service("other", ""),
    ];
    head.to_owned() + &owners.concat() + &callers.concat()
}

#[test]
fn a_token_is_active_until_it_expires() {
    let env = TestEnv::new(&config("read write"));
    let server = env.serve();
    for id in FORMATS {
        let token = server.token_of(id);
        let introspection = server.introspect(id, &token);
        let expected = json!({
            "active": true, "token_type": "Bearer", "iss": server.url, "sub": id, "client_id": id, "scope": "read write",
            "aud": "https://api.example", "team": "a", "iat": introspection["iat"], "exp": introspection["iat"].as_i64().unwrap() + 3600,
            "jti": introspection["jti"],
        });
        assert_eq!(introspection, expected);
        env.advance_clock(3600);
        assert_eq!(server.introspect(id, &token), json!({"active": false}));
    }
}

#[test]
fn a_client_introspects_only_the_tokens_that_it_is_allowed_to() {
    let env = TestEnv::new(&config("read write"));
    let server = env.serve();
    for id in FORMATS {
        let for_api = server.token_of(id);
        let for_issuer = server.credentials_grant(id, &[("scope", "write")]).token();
        let is_active_for = |caller| [&for_api, &for_issuer].map(|token| server.is_active(caller, token));
        assert_eq!(is_active_for("gateway"), [true, true]);
        assert_eq!(is_active_for("api"), [true, false]);
        assert_eq!(is_active_for("other"), [false, false]);
        server.post("/introspect").form(&[("token", &for_api)]).reply().assert_error(401, "invalid_client");
        assert!(!server.log().contains(&for_api));
    }
    assert_has(&server.log(), &["allow_introspection"]);
    server.post_as("gateway", "/introspect", &[]).assert_error(400, "invalid_request");
}

#[test]
fn a_token_is_revoked_only_by_its_own_client() {
    let env = TestEnv::new(&config("read"));
    let server = env.serve();
    for id in FORMATS {
        let token = server.token_of(id);
        let sibling = server.token_of(id);
        let form = [("token", token.as_str()), ("token_type_hint", "refresh_token")];
        server.post_as("gateway", "/revoke", &form).assert_error(400, "unauthorized_client");
        assert!(server.is_active(id, &token));
        for _ in 0..2 {
            assert_eq!(server.post_as(id, "/revoke", &form).status, 200);
        }
        assert!(!server.is_active(id, &token));
        assert!(server.is_active(id, &sibling));
        assert_eq!(server.post_as(id, "/revoke", &[("token", "unknown")]).status, 200);
    }
}

#[test]
fn narrowing_a_client_narrows_its_live_tokens() {
    let env = TestEnv::new(&config("read write"));
    let server = env.serve();
    let tokens = FORMATS.map(|id| server.token_of(id));
    server.reload_after(|| env.write("config/main.yaml", config("write")));
    for token in &tokens {
        assert_eq!(server.introspect("gateway", token)["scope"], "write");
    }
}

#[test]
fn a_forged_jwt_is_not_active() {
    let env = TestEnv::new(&config("read"));
    let foreign = TestEnv::new(&service("jwt", ""));
    let server = env.serve();
    let token = server.token_of("jwt");
    let parts: Vec<_> = token.split('.').collect();
    let changed = |mut part: Value, key: &str, value: &str| {
        part[key] = value.into();
        URL_SAFE_NO_PAD.encode(part.to_string())
    };
    let forgeries = [
        format!("{}.{}.{}", parts[0], changed(claims_of(&token), "scope", "write"), parts[2]),
        format!("{}.{}.", changed(header_of(&token), "alg", "none"), parts[1]),
        format!("{}.{}.{}", changed(header_of(&token), "alg", "HS256"), parts[1], parts[2]),
        foreign.serve().token_of("jwt"),
        "..".into(),
        "\0".into(),
    ];
    for forgery in forgeries {
        assert!(!server.is_active("gateway", &forgery), "{forgery}");
    }
}

#[test]
fn a_refresh_tokens_exp_follows_the_current_lifetime() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    server.change_client(json!({"tokens": {"refresh_lifetime": "1h"}}));
    let introspection = server.introspect("web", text(&tokens["refresh_token"]));
    assert!(
        (3500..=3600)
            .contains(&(introspection["exp"].as_i64().unwrap() - introspection["iat"].as_i64().unwrap())),
        "{introspection}"
    );
}
