//! The claims, scopes and audience of access tokens, tested with the `client_credentials` grant.

use jsonwebtoken::{DecodingKey, Validation, jwk::JwkSet};

use crate::harness::*;

const SCOPES: &str = "
scopes:
  - {name: read, audience: https://read.example}
  - {name: write, audience: https://write.example}
  - {name: plain, default: true}
  - {name: payment, structured: {description: Account}}
";

/// Starts a server with the service `app`. `client` contains further keys of the service, in flow style.
fn serve(client: &str) -> (TestEnv, Server) {
    let env = TestEnv::new(&(SCOPES.to_owned() + &service("app", client)));
    let server = env.serve();
    (env, server)
}

#[test]
fn a_jwt_follows_rfc_9068() {
    let (_env, server) = serve("scopes: [read], claims: {team: billing}, tokens: {access_lifetime: 5m}");
    let reply = server.credentials_grant("app", &[]);
    let token = reply.token();
    assert_eq!(
        reply.json(),
        json!({"access_token": token, "token_type": "Bearer", "expires_in": 300, "scope": "read"})
    );
    assert_eq!(reply.header("cache-control"), "no-store");
    assert_eq!(reply.header("content-type"), "application/json");

    let claims = claims_of(&token);
    let expected = json!({
        "iss": server.url, "sub": "app", "client_id": "app", "aud": "https://read.example", "scope": "read",
        "team": "billing", "iat": claims["iat"], "exp": claims["iat"].as_i64().unwrap() + 300, "jti": claims["jti"],
    });
    assert_eq!(claims, expected);
    assert_eq!(header_of(&token)["typ"], "at+jwt");
    assert_eq!(header_of(&token)["alg"], "ES256");
    assert_ne!(claims["jti"], claims_of(&server.token_of("app"))["jti"]);
}

#[test]
fn every_algorithm_verifies_from_the_jwks() {
    let algorithms = ["ES256", "ES384", "RS256", "RS384", "RS512", "PS256", "EdDSA"];
    let env = TestEnv::new(
        &algorithms.map(|name| service(name, &format!("tokens: {{algorithm: {name}, typ: JWT}}"))).concat(),
    );
    let server = env.serve();
    let published = server.get("/jwks").ok();
    assert_eq!(published, server.get("/jwk").ok());
    assert!(published["keys"].as_array().unwrap().iter().all(|key| key.get("d").is_none()));

    let jwks: JwkSet = serde_json::from_value(published).unwrap();
    for name in algorithms {
        let token = server.token_of(name);
        let key =
            DecodingKey::from_jwk(jwks.find(header_of(&token)["kid"].as_str().unwrap()).unwrap()).unwrap();
        let mut validation = Validation::new(name.parse().unwrap());
        validation.set_audience(&[&server.url]);
        assert_eq!(
            jsonwebtoken::decode::<Value>(&token, &key, &validation).unwrap().header.typ.unwrap(),
            "JWT"
        );
        assert!(server.is_active(name, &token));
    }
}

#[test]
fn an_absent_or_empty_scope_gives_the_defaults() {
    let (_env, server) = serve("scopes: read write grantry.admin");
    for form in [&[][..], &[("scope", "")], &[("scope", " ")]] {
        assert_eq!(server.credentials_grant("app", form).ok()["scope"], "read write");
    }
    assert_eq!(
        server.credentials_grant("app", &[("scope", "write  read write")]).ok()["scope"],
        "write read"
    );
}

#[test]
fn a_client_gets_no_scope_beyond_its_own() {
    let clients = [
        service("none", "scopes: []"),
        service("usual", ""),
        service("few", "scopes: [read, write], default_scopes: [read]"),
    ];
    let env = TestEnv::new(&(SCOPES.to_owned() + &clients.concat()));
    let server = env.serve();
    assert_eq!(server.credentials_grant("none", &[]).ok().get("scope"), None);
    assert_eq!(server.credentials_grant("usual", &[]).ok()["scope"], "plain");
    assert_eq!(server.credentials_grant("few", &[]).ok()["scope"], "read");

    for scope in ["read", "undeclared", "grantry.admin", "plain"] {
        server.credentials_grant("none", &[("scope", scope)]).assert_error(400, "invalid_scope");
    }
    let refused = server.credentials_grant("few", &[("scope", "read plain")]);
    assert_has(&server.log_line(&refused), &["plain", "is not among the `scopes`", "main.yaml:15"]);
}

#[test]
fn scopes_joined_by_commas_get_a_hint() {
    let (_env, server) = serve("scopes: [openid, email]");
    let reply = server.credentials_grant("app", &[("scope", "openid,email")]);
    assert_has(&reply.assert_error(400, "invalid_scope").body, &["separate scopes with spaces"]);
}

#[test]
fn a_structured_scope_admits_any_value_or_one() {
    let env = TestEnv::new(
        &(SCOPES.to_owned()
            + &service("any", "scopes: [payment, read]")
            + &service("one", "scopes: ['payment:7']")),
    );
    let server = env.serve();
    assert_eq!(server.credentials_grant("any", &[("scope", "payment:a:b")]).ok()["scope"], "payment:a:b");
    assert_eq!(server.credentials_grant("one", &[("scope", "payment:7")]).ok()["scope"], "payment:7");

    for (client, scope) in [("one", "payment:8"), ("one", "payment"), ("any", "payment:"), ("any", "read:x")]
    {
        server.credentials_grant(client, &[("scope", scope)]).assert_error(400, "invalid_scope");
    }
}

#[test]
fn the_audience_comes_from_the_resource_or_else_the_scopes_or_else_the_client() {
    let (_env, server) = serve(
        "scopes: read write plain grantry.admin, audience: [https://first.example, https://h.example/mcp]",
    );
    let audience = |form: &[_]| claims_of(&server.credentials_grant("app", form).token())["aud"].clone();
    assert_eq!(audience(&[("resource", "https://h.example/mcp")]), "https://h.example/mcp");

    let both = [("resource", "https://h.example/mcp"), ("resource", "https://read.example")];
    assert_eq!(audience(&both), json!(["https://h.example/mcp", "https://read.example"]));
    assert_eq!(audience(&[]), json!(["https://read.example", "https://write.example"]));
    assert_eq!(audience(&[("scope", "plain")]), "https://first.example");
    assert_eq!(audience(&[("scope", "read grantry.admin")]), server.url);
    server
        .credentials_grant("app", &[("resource", "https://other.example")])
        .assert_error(400, "invalid_target");
    let replayable = [("scope", "grantry.admin"), ("resource", "https://first.example")];
    server.credentials_grant("app", &replayable).assert_error(400, "invalid_target");
}

#[test]
fn one_audience_is_read_as_a_string_or_a_list_and_written_as_a_string() {
    let env = TestEnv::new(
        &(service("bare", "audience: https://a.example")
            + &service("listed", "audience: [https://a.example]")),
    );
    let server = env.serve();
    for id in ["bare", "listed"] {
        assert_eq!(claims_of(&server.token_of(id))["aud"], "https://a.example");
    }
}

#[test]
fn a_bad_request_gets_its_rfc_6749_error() {
    let web = "---\nclients: [{client_id: web, secret: web-secret, redirect_uris: [https://web.example/cb]}]";
    let env = TestEnv::new(&(service("app", "") + web));
    let server = env.serve();
    server.post_as("app", "/token", &[]).assert_error(400, "invalid_request");
    server.post_as("app", "/token", &[("grant_type", "magic")]).assert_error(400, "unsupported_grant_type");
    server.credentials_grant("web", &[]).assert_error(400, "unauthorized_client");
    server
        .credentials_grant("app", &[("grant_type", "client_credentials")])
        .assert_error(400, "invalid_request");
    server.credentials_grant("app", &[("scope", "a"), ("scope", "b")]).assert_error(400, "invalid_request");

    let as_json = server.post("/token").json(&json!({"grant_type": "client_credentials"})).reply();
    assert_has(&as_json.assert_error(400, "invalid_request").body, &["x-www-form-urlencoded"]);
    server.credentials_grant("app", &[("access_type", "offline"), ("x", "1"), ("x", "2")]).ok();
}

#[test]
fn client_input_is_escaped_in_the_reply_and_the_log() {
    let (_env, server) = serve("");
    let reply = server.credentials_grant("app", &[("scope", "a\"\\\nFORGED\u{1b}[0m\0é")]);
    let description =
        reply.assert_error(400, "invalid_scope").json()["error_description"].as_str().unwrap().to_owned();
    assert!(
        description.chars().all(|character| matches!(character, ' '..='~') && !"\"\\".contains(character))
    );
    assert!(server.log_line(&reply).contains("FORGED"));
    assert!(!server.log().contains(['\u{1b}', '\0']));
}

#[test]
fn a_structured_scope_may_have_a_colon_in_its_name() {
    let env = TestEnv::new(
        &("scopes: [{name: 'pay:send', structured: {}}]\n".to_owned()
            + &service("app", "scopes: 'pay:send'")),
    );
    assert_eq!(
        env.serve().credentials_grant("app", &[("scope", "pay:send:12")]).ok()["scope"],
        "pay:send:12"
    );
}
