//! The `claims` hook. By default the scripted plugin copies the message that it receives into the claim
//! `heard`.

use super::*;

const HOOK: &str = "library: ../lib/scripted, hooks: [claims]";

/// The base config, with client metadata that makes the scripted plugin's hook answer with `decision`.
fn config_with_hook_reply(decision: Value) -> String {
    format!("{BASE_CONFIG}    metadata: {{hook_reply: '{}'}}\n", encode_result(decision))
}

#[test]
fn the_hook_is_called_for_every_access_token_including_refreshes() {
    let server = PluginServer::new(HOOK);
    let claims = claims_of(&server.token_of("app"));
    assert_eq!(keys_of(&claims["heard"]), "attributes claims client grant_type scopes subject");
    assert_eq!(claims["heard"]["subject"], "app");
    assert_eq!(claims["heard"]["claims"]["jti"], claims["jti"]);

    let allow = json!({"user": "alice", "refresh_token": true, "claims": {"x": 1}, "attributes": [{"name": "device", "value": "phone"}]});
    let first = server.allow(allow).ok();
    for (tokens, grant_type) in [(server.refresh(&first).ok(), "refresh_token"), (first, "scripted")] {
        let received = server.introspect_tokens(&tokens)["heard"].take();
        let attribute =
            |name, value| json!({"name": name, "value": value, "readonly": false, "sensitive": false});
        assert_eq!(
            received["attributes"],
            json!([attribute("given", "by the client"), attribute("device", "phone")])
        );
        assert_eq!(received["grant_type"], grant_type);
        assert_eq!(received["user"]["roles"], json!(["admin", "finance"]));
        assert_eq!(received["scopes"], json!(["read"]));
        assert_eq!(received["claims"]["x"], 1);
        assert_eq!(received["claims"]["heard"], Value::Null);
    }
}

#[test]
fn the_hook_cannot_set_a_protocol_claim() {
    let env = PluginServer::new_env(HOOK);
    env.write(
        "config/main.yaml",
        config_with_hook_reply(
            json!({"claims": {"sub": "root", "scope": "write", "exp": 1, "cnf": {}, "tier": 2}}),
        ),
    );
    let claims = claims_of(&env.serve().token_of("app"));
    assert_eq!(keys_of(&claims), "aud client_id exp iat iss jti scope sub tier");
    assert_eq!(claims["sub"], "app");
    assert_eq!(claims["scope"], "read");
    assert_eq!(claims["tier"], 2);
}

#[test]
fn a_denial_or_a_failure_issues_no_token_and_consumes_no_refresh_token() {
    let server = PluginServer::new(HOOK);
    let tokens = server.allow(json!({"user": "alice", "refresh_token": true})).ok();
    for (decision, status, error) in
        [(json!({"deny": {"error": "on_leave"}}), 400, "on_leave"), (json!({}), 500, "server_error")]
    {
        server.reload_after(|| server.env.write("config/main.yaml", config_with_hook_reply(decision)));
        server.refresh(&tokens).assert_error(status, error);
    }

    server.env.advance_clock(60);
    server.reload_after(|| server.env.write("config/main.yaml", BASE_CONFIG));
    server.refresh(&tokens).ok();
}

#[test]
fn the_implicit_grant_calls_the_hook() {
    let server = LoginServer::with(json!({"grant_types": ["implicit"]}), "");
    build_scripted_plugin(&server.env, &[]);
    server.reload_after(|| PluginServer::configure(&server.env, HOOK));
    let authorize =
        || LoginServer::authorize(&server.browser(), "alice", &[("response_type", "token")]).response();
    assert_eq!(claims_of(&authorize()["access_token"])["heard"]["grant_type"], "implicit");

    let denial = encode_result(json!({"deny": {"error": "access_denied"}}));
    server.change_client(json!({"grant_types": ["implicit"], "metadata": {"hook_reply": denial}}));
    let response = authorize();
    assert_eq!(response["error"], "access_denied");
    assert_eq!(response.get("access_token"), None);
}

#[test]
fn the_hook_applies_only_to_its_clients_and_is_never_skipped() {
    let env = PluginServer::new_env(&format!("{HOOK}, hook_clients: [app]"));
    env.write("config/more.yaml", service("other", ""));
    env.write("older/main.yaml", service("app", "") + &service("other", ""));
    let without_plugin = env.serve_with(&["--config", "older"]);

    env.run("apply").success();
    let with_plugin = env.serve();
    assert_eq!(
        ["app", "other"].map(|id| claims_of(&with_plugin.token_of(id))["heard"].is_object()),
        [true, false]
    );
    without_plugin.await_config("waiting");
    without_plugin.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    without_plugin.token_of("other");
}
