//! The message that a plugin receives, and how the server handles its reply.

use super::*;

const CLIENT: &str = "
scopes: [{name: read}, {name: write}, {name: secret}]
clients:
  - client_id: app
    secret: app-secret
    grant_types: [scripted, client_credentials]
    scopes: [read, write, grantry.admin]
    audience: [https://a.example, https://b.example]
    metadata: {owner: me}
";

/// Serves the client `app` and the scripted plugin. `more` is appended to the config, directly after the
/// plugin's keys.
fn serve(more: &str) -> (TestEnv, Server) {
    let env = TestEnv::new(&format!("{CLIENT}{SCRIPTED_PLUGIN_CONFIG}{more}"));
    build_scripted_plugin(&env, &[]);
    let server = env.serve();
    (env, server)
}

/// Requests a token, and makes the scripted plugin answer with `decision`.
fn grant_with_decision(server: &Server, decision: Value) -> Reply {
    grant(server, &[("reply", &encode_result(decision))])
}

#[test]
fn a_c_plugin_serves_a_grant_and_a_format() {
    let (_site, server) = serve("---\nserver: {tokens: {format: scripted}}");
    let token = grant(&server, &[]).token();
    assert_eq!(token, format!("scripted.{}", server.introspect("app", &token)["jti"].as_str().unwrap()));
    server.post_as("app", "/revoke", &[("token", &token)]);
    assert!(!server.is_active("app", &token));
    server.get("/plugins/scripted/keys/scripted").assert_error(404, "not_found");
}

#[test]
fn a_decision_that_breaks_the_contract_counts_as_a_failed_call() {
    let (_site, server) = serve("");
    grant_with_decision(&server, json!({"allow": {}, "deny": {"error": "invalid_grant"}}))
        .assert_error(500, "server_error");
    let calls =
        |outcome| server.metric(&format!("plugin_calls_total{{outcome=\"{outcome}\",plugin=\"scripted\"}}"));
    assert_eq!([calls("ok"), calls("error")], [None, Some(1.0)]);
}

#[test]
fn requests_for_public_keys_share_plugin_calls() {
    let (_site, server) = serve("");
    for _ in 0..50 {
        server.get("/plugins/scripted/keys/scripted").assert_error(404, "not_found");
    }
    let calls = server.metric("plugin_calls_total{outcome=\"error\",plugin=\"scripted\"}").unwrap();
    assert!(calls < 50.0, "{calls}");
}

#[test]
fn a_grant_plugin_receives_the_request_without_the_clients_credentials() {
    let (_site, server) = serve("");
    let form = "grant_type=scripted&client_id=app&client_secret=app-secret&scope=read&one=1&many=a&many=b&resource=https://b.example";
    let reply =
        server.post("/token").header("content-type", "application/x-www-form-urlencoded").body(form).reply();
    let claims = claims_of(&reply.token());
    let expected = json!({
        "grant_type": "scripted",
        "client": {
            "client_id": "app", "public": false, "scopes": ["grantry.admin", "read", "write"],
            "audience": ["https://a.example", "https://b.example"], "metadata": {"owner": "me"},
        },
        "parameters": {"grant_type": "scripted", "scope": "read", "one": "1", "resource": "https://b.example"},
        "parameter_lists": {"many": ["a", "b"]},
        "scopes": ["read"],
        "resources": ["https://b.example"],
        "request": {"id": reply.header("x-request-id"), "ip": "127.0.0.1"},
        "now": claims["iat"],
    });

    assert_eq!(reply.json()["message"], expected);
    assert_eq!(claims["scope"], "read");
    assert_eq!(claims["aud"], "https://b.example");
}

#[test]
fn a_grant_can_narrow() {
    let (_site, server) = serve("");
    let allow = json!({"subject": "job", "scopes": ["write"], "audience": "https://b.example", "lifetime": 5, "claims": {"x": 1}});
    let reply = grant_with_decision(&server, json!({"allow": allow}));
    let introspection = server.introspect("app", &reply.token());
    assert_eq!(reply.json()["expires_in"], 5);
    assert_eq!(introspection["sub"], "scripted:job");
    assert_eq!(introspection["scope"], "write");
    assert_eq!(introspection["aud"], "https://b.example");
    assert_eq!(introspection["x"], 1);
}

#[test]
fn a_grant_cannot_widen() {
    let (_site, server) = serve("");
    let reply = grant_with_decision(
        &server,
        json!({"allow": {
            "scopes": ["read", "secret", "grantry.admin"], "audience": ["https://other.example"], "lifetime": i64::MAX,
            "claims": {"sub": "root", "exp": 1, "scope": "secret", "nbf": 1, "cnf": {}, "active": false},
            "response": {"access_token": "mine", "refresh_token": "mine", "expires_in": 1},
        }}),
    );

    let claims = claims_of(&reply.token());
    assert_eq!(
        reply.json(),
        json!({"access_token": reply.token(), "token_type": "Bearer", "expires_in": 3600, "scope": "read"})
    );
    assert_eq!(claims["sub"], "app");
    assert_eq!(claims["scope"], "read");
    assert_eq!(claims["aud"], "https://a.example");
    assert_eq!(claims.as_object().unwrap().len(), 8);
    assert_eq!(grant(&server, &[("scope", "read grantry.admin")]).ok()["scope"], "read");
    grant(&server, &[("scope", "secret")]).assert_error(400, "invalid_scope");
}

#[test]
fn a_denial_is_answered_with_the_plugins_error() {
    let (_site, server) = serve("");
    grant_with_decision(&server, json!({"deny": {"error": "temporarily_unavailable"}}))
        .assert_error(503, "temporarily_unavailable");

    let deny = json!({"error": "mfa_required", "description": "Use your phone", "response": {"hint": 1, "error": "x"}});
    let reply = grant_with_decision(&server, json!({"deny": deny}));
    assert_eq!(reply.status, 400);
    assert_eq!(
        reply.json(),
        json!({"error": "mfa_required", "error_description": "Use your phone", "hint": 1})
    );
}

#[test]
fn a_plugin_that_fails_issues_nothing() {
    let (_site, server) = serve("");
    let results = [
        json!({}),
        json!({"allow": {}, "deny": {"error": "x"}}),
        json!({"allow": {"lifetime": "long"}}),
        json!({"allow": {"lifetime": 0}}),
        json!({"allow": {"subject": ""}}),
        json!({"allow": {"user": "nobody"}}),
        json!({"allow": {"user": "a\u{0}b"}}),
        json!({"allow": {"subject": "a", "identity": {"id": "b"}}}),
        json!({"allow": {"identity": {"id": "a\nb"}}}),
        json!({"allow": {"identity": {"username": "no id"}}}),
        json!({"allow": {"attributes": [{"name": "a", "value": "x".repeat(257)}]}}),
        json!({"allow": {"claims": {"deep": (0..40).fold(json!(1), |inner, _| json!([inner]))}}}),
        json!({"deny": {"error": "a\nb"}}),
    ];

    let raw = ["garbage", "{}", r#"{"error": {"code": -32603, "message": "ldap is down"}}"#];
    let replies = (results.into_iter().map(|result| grant_with_decision(&server, result)))
        .chain(raw.map(|reply| grant(&server, &[("reply", &hex::encode(reply))])))
        .chain(["null", "huge"].map(|trick| grant(&server, &[("trick", trick)])));
    for reply in replies {
        assert!(!reply.assert_error(500, "server_error").body.contains("ldap"));
        assert_has(&server.log_line(&reply), &["ERROR", "scripted"]);
    }
    grant(&server, &[]).ok();
}

#[test]
fn a_plugin_that_hangs_blocks_no_other_request() {
    let (_site, server) = serve("    timeout: 200ms\n    workers: 1\n");
    for trick in ["hang", "none"] {
        grant(&server, &[("trick", trick)]).assert_error(503, "temporarily_unavailable");
    }
    server.token_of("app");
    assert!(server.stop().success());
}

#[test]
fn a_token_that_is_not_unique_or_not_printable_is_not_issued() {
    let fixed =
        |id, token| service(id, &format!("tokens: {{format: scripted}}, metadata: {{fixed_token: {token}}}"));
    let (_site, server) =
        serve(&(fixed("first", "same") + &fixed("second", "same") + &fixed("spaced", "a b")));
    let token = server.token_of("first");

    for id in ["first", "second", "spaced"] {
        server.credentials_grant(id, &[]).assert_error(500, "server_error");
    }
    assert_eq!(server.introspect("first", &token)["client_id"], "first");
}

#[test]
fn a_plugin_logs_under_the_requests_id() {
    let (_site, server) = serve("");
    assert_has(
        &server.log_line(&grant(
            &server,
            &[("ask", "log"), ("with", &hex::encode(r#"{"level":"warn","message":"one\nforged"}"#))],
        )),
        &["WARN", "scripted", r"one\nforged"],
    );
}

#[test]
fn the_starter_configs_plugins_work() {
    let env = TestEnv::copy_of("config");
    let server = env.serve();
    let tenant = |name| {
        let form = [("grant_type", "urn:grantry:grant-type:tenant"), ("tenant", name)];
        server.post("/token").basic_auth("demo", Some(env.secret_of("demo"))).form(&form).reply()
    };
    assert_eq!(claims_of(&tenant("acme").token())["tenant"], "acme");
    tenant("initech").assert_error(400, "invalid_grant");

    let keys = server.get("/plugins/paseto/keys/paseto").ok();
    assert!(keys["keys"][0]["paserk"].as_str().unwrap().starts_with("k4.public."));
    assert_eq!(keys, env.serve().get("/plugins/paseto/keys/paseto").ok());
    server.get("/plugins/tenant/keys/paseto").assert_error(404, "not_found");
}
