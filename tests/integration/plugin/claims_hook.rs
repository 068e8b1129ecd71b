//! The `claims` hook.

use super::*;

const HOOK: &str = "library: ../lib/scripted, hooks: [claims]";

fn answering(verdict: Value) -> String {
    format!("{BASE_CONFIG}    metadata: {{hook_reply: '{}'}}\n", result(verdict))
}

#[test]
fn it_hears_of_every_access_token_refreshes_included() {
    let server = PluginServer::new(HOOK);
    let own = claims_of(&server.token_of("app"));
    assert_eq!(keys_of(&own["heard"]), "attributes claims client grant_type scopes subject");
    assert_eq!(json!([own["heard"]["subject"], own["heard"]["claims"]["jti"]]), json!(["app", own["jti"]]));

    let allow = json!({"user": "alice", "refresh_token": true, "claims": {"x": 1}, "attributes": [{"name": "device", "value": "phone"}]});
    let first = server.allow(allow).ok();
    for (tokens, grant_type) in [(server.refresh(&first).ok(), "refresh_token"), (first, "scripted")] {
        let heard = server.introspect_tokens(&tokens)["heard"].take();
        let attribute =
            |name, value| json!({"name": name, "value": value, "readonly": false, "sensitive": false});
        assert_eq!(
            heard["attributes"],
            json!([attribute("given", "by the client"), attribute("device", "phone")])
        );
        assert_eq!(
            json!([
                heard["grant_type"],
                heard["user"]["roles"],
                heard["scopes"],
                heard["claims"]["x"],
                heard["claims"]["heard"]
            ]),
            json!([grant_type, ["admin", "finance"], ["read"], 1, null])
        );
    }
}

#[test]
fn it_cannot_set_a_protocol_claim() {
    let env = PluginServer::new_env(HOOK);
    env.write(
        "config/main.yaml",
        answering(json!({"claims": {"sub": "root", "scope": "write", "exp": 1, "cnf": {}, "tier": 2}})),
    );
    let claims = claims_of(&env.serve().token_of("app"));
    assert_eq!(keys_of(&claims), "aud client_id exp iat iss jti scope sub tier");
    assert_eq!(json!([claims["sub"], claims["scope"], claims["tier"]]), json!(["app", "read", 2]));
}

#[test]
fn a_denial_or_a_failure_issues_nothing_and_spends_nothing() {
    let server = PluginServer::new(HOOK);
    let tokens = server.allow(json!({"user": "alice", "refresh_token": true})).ok();
    for (verdict, status, error) in
        [(json!({"deny": {"error": "on_leave"}}), 400, "on_leave"), (json!({}), 500, "server_error")]
    {
        server.reload_after(|| server.env.write("config/main.yaml", answering(verdict)));
        server.refresh(&tokens).assert_error(status, error);
    }
    server.env.advance_clock(60);
    server.reload_after(|| server.env.write("config/main.yaml", BASE_CONFIG));
    server.refresh(&tokens).ok();
}

#[test]
fn it_is_asked_by_the_implicit_grant_too() {
    let server = LoginServer::with(json!({"grant_types": ["implicit"]}), "");
    build_scripted_plugin(&server.env, &[]);
    server.reload_after(|| PluginServer::configure(&server.env, HOOK));
    let authorize =
        || LoginServer::authorize(&server.browser(), "alice", &[("response_type", "token")]).response();
    assert_eq!(claims_of(&authorize()["access_token"])["heard"]["grant_type"], "implicit");
    let denial = result(json!({"deny": {"error": "access_denied"}}));
    server.change_client(json!({"grant_types": ["implicit"], "metadata": {"hook_reply": denial}}));
    let response = authorize();
    assert_eq!((&*response["error"], response.get("access_token")), ("access_denied", None));
}

#[test]
fn it_is_for_its_clients_alone_and_is_never_skipped() {
    let env = PluginServer::new_env(&format!("{HOOK}, hook_clients: [app]"));
    env.write("config/more.yaml", service("other", ""));
    env.write("older/main.yaml", service("app", "") + &service("other", ""));
    let lacking = env.serve_with(&["--config", "older"]);
    env.run("apply").success();
    let having = env.serve();
    assert_eq!(
        ["app", "other"].map(|id| claims_of(&having.token_of(id))["heard"].is_object()),
        [true, false]
    );
    lacking.await_config("waiting");
    lacking.credentials_grant("app", &[]).assert_error(503, "temporarily_unavailable");
    lacking.token_of("other");
}
