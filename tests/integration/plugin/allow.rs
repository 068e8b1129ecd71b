//! A plugin's `allow` decision: the subjects that it can name, and what is stored with the grant.

use super::*;

#[test]
fn a_known_users_token_has_their_roles_and_an_id_token() {
    let server = PluginServer::new(IN_PROCESS);
    let tokens =
        server.allow(json!({"user": "alice", "scopes": ["openid", "profile", "pay", "grantry.admin"]})).ok();
    assert_eq!(tokens["scope"], "openid pay profile");
    assert_eq!(tokens.get("refresh_token"), None);
    assert_eq!(LoginServer::id_token_claims(&tokens)["name"], "Alice");
    assert_eq!(server.introspect_tokens(&tokens)["username"], "alice");
    assert_eq!(server.allow(json!({"user": "user-2", "scopes": ["read", "pay"]})).ok()["scope"], "read");
    server.allow(json!({"user": "user-2", "scopes": ["pay"]})).assert_error(400, "invalid_scope");
    server.allow(json!({"user": "alice", "scopes": ["grantry.admin"]})).assert_error(400, "invalid_scope");

    let without_alice = BASE_CONFIG.replace("username: alice", "username: carol");
    server.reload_after(|| server.env.write("config/main.yaml", without_alice));
    assert_eq!(server.introspect_tokens(&tokens)["active"], false);
}

#[test]
fn an_identity_becomes_a_user_of_the_plugin_and_never_an_admin() {
    let server = PluginServer::new(IN_PROCESS);
    let identity = |roles| json!({"id": "7", "username": "kim", "roles": roles, "claims": {"name": "Kim", "sub": "alice"}});
    let scopes = ["openid", "profile", "groups", "pay"];
    let tokens =
        server.allow(json!({"identity": identity(json!(["admin", "finance"])), "scopes": scopes})).ok();
    let id = LoginServer::id_token_claims(&tokens);
    assert_eq!(id["sub"], "scripted:7");
    assert_eq!(id["name"], "Kim");
    assert_eq!(id["groups"], json!(["finance"]));
    assert_eq!(server.introspect_tokens(&tokens)["username"], "kim");
    assert_eq!(tokens["scope"], "groups openid pay profile");

    server.allow(json!({"identity": identity(json!([]))})).ok();
    assert_eq!(server.introspect_tokens(&tokens)["scope"], "groups openid profile");
    server.allow(json!({"user": "scripted:7"})).ok();

    server.env.database.execute("UPDATE accounts SET disabled = true");
    assert_eq!(server.introspect_tokens(&tokens)["active"], false);
    for allow in [json!({"identity": identity(json!([]))}), json!({"user": "scripted:7"})] {
        server.allow(allow).assert_error(400, "invalid_grant");
    }
}

#[test]
fn grants_need_their_plugin_and_identities_need_an_allowed_provider() {
    let server = PluginServer::new(IN_PROCESS);
    let allow = json!({"identity": {"id": "7"}});
    for (provider, status) in [("local", 400), ("scripted", 200)] {
        server.reload_after(|| {
            server.env.write("config/main.yaml", format!("{BASE_CONFIG}    identity_providers: [{provider}]"))
        });
        assert_eq!(server.allow(allow.clone()).status, status);
    }

    server.reload_after(|| server.env.write("config/main.yaml", BASE_CONFIG));
    let allows = [allow, json!({"subject": "job", "refresh_token": true}), json!({"user": "alice"})];
    let tokens = allows.map(|allow| server.allow(allow).ok());
    let config = server.env.read("config/plugins.yaml");
    server.env.write("renamed/plugins.yaml", config.replace("name: scripted", "name: other"));
    assert_has(
        &server.env.run("plan --config config/main.yaml --config renamed").success(),
        &["cuts off 5 stored tokens"],
    );

    for (config, active) in [(config.replace("name: scripted", "name: other"), false), (config, true)] {
        server.reload_after(|| server.env.write("config/plugins.yaml", config));
        assert_eq!(
            tokens.each_ref().map(|tokens| server.introspect_tokens(tokens)["active"] == true),
            [active; 3]
        );
        assert_eq!(server.refresh(&tokens[1]).status == 200, active);
    }
}

#[test]
fn a_refresh_keeps_all_that_the_plugin_decided() {
    let server = PluginServer::new(IN_PROCESS);
    let subjects = [
        (json!({"user": "alice"}), "alice"),
        (json!({"identity": {"id": "7"}}), "scripted:7"),
        (json!({"subject": "job"}), "scripted:job"),
        (json!({}), "app"),
    ];

    for (mut allow, sub) in subjects {
        let more = json!({
            "refresh_token": true, "scopes": ["write"], "audience": ["https://b.example", "https://other.example"],
            "lifetime": 60, "claims": {"tenant": "acme", "sub": "root"},
        });
        allow.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let first = server.allow(allow).ok();
        let second = server.refresh(&first).ok();
        let introspection = server.introspect_tokens(&second);
        assert_eq!(introspection["sub"], sub);
        assert_eq!(introspection["scope"], "write");
        assert_eq!(introspection["aud"], "https://b.example");
        assert_eq!(introspection["tenant"], "acme");
        assert_eq!(second["expires_in"], 60);

        server.env.advance_clock(30);
        server.refresh(&first).assert_error(400, "invalid_grant");
        assert_eq!(server.introspect_tokens(&second)["active"], false);
    }
}

#[test]
fn a_client_without_the_grant_type_gets_no_refresh_token() {
    let env = PluginServer::new_env(IN_PROCESS);
    env.write("config/main.yaml", BASE_CONFIG.replace(", refresh_token", ""));
    let tokens = PluginServer::on(env).allow(json!({"user": "alice", "refresh_token": true})).ok();
    assert_eq!(tokens.get("refresh_token"), None);
}

#[test]
fn attributes_are_kept_on_the_users_grant() {
    let server = PluginServer::new(IN_PROCESS);
    let attributes = json!([{"name": "device", "value": "phone", "readonly": true}, {"name": "pin", "value": "1234", "sensitive": true}]);
    server.allow(json!({"user": "alice", "attributes": attributes})).ok();
    let browser = Browser::new(&server);

    browser.sign_in(&browser.open("/login"), "alice");
    let grants = Api::cookies(&server, &browser).get("/mga/sps/mga/user/mgmt/grant");
    let shown = grants["grants"][0]["attributes"].as_array().unwrap().iter();
    assert_eq!(
        shown
            .map(|attribute| json!([attribute["name"], attribute["value"], attribute["readonly"]]))
            .collect::<Value>(),
        json!([["given", "by the client", false], ["device", "phone", true], ["pin", "********", false]])
    );
}

#[test]
fn grants_of_workloads_and_identities_survive_export_and_import() {
    let source = PluginServer::new(IN_PROCESS);
    let target = PluginServer::new(IN_PROCESS);
    let claims = json!({"email": "kim@example.com", "email_verified": true});
    let allows = [json!({"subject": "job"}), json!({"identity": {"id": "7", "claims": claims}})];
    let tokens = allows.map(|mut allow| {
        allow["refresh_token"] = true.into();
        allow["claims"] = json!({"tenant": "acme"});
        source.allow(allow).ok()
    });

    target.env.write("export.json", source.env.run("export").success());
    target.env.run("import export.json").success();
    for (tokens, sub) in tokens.iter().zip(["scripted:job", "scripted:7"]) {
        let introspection = target.introspect_tokens(&target.refresh(tokens).ok());
        assert_eq!(introspection["sub"], sub);
        assert_eq!(introspection["tenant"], "acme");
    }

    assert_eq!(
        target.call_host("find_user", json!({"email": "kim@example.com"}))["result"]["user"]["sub"],
        "scripted:7"
    );
}

#[test]
fn a_plugin_that_replaces_the_password_grant_is_throttled_like_a_login() {
    let server = PluginServer::new(&format!("{IN_PROCESS}, grant_types: [scripted, password]"));
    let counter = hex::encode(r#"{"key": "asked", "ttl": 60}"#);
    let login = |username, decision| {
        server.post_as(
            "app",
            "/token",
            &[
                ("grant_type", "password"),
                ("username", username),
                ("ask", "kv_increment"),
                ("with", &counter),
                ("reply", &encode_result(decision)),
            ],
        )
    };

    let right = json!({"allow": {"identity": {"id": "7"}}});
    let wrong = json!({"deny": {"error": "wrong"}});
    for _ in 0..12 {
        login("kim", json!({"deny": {"error": "mfa_required"}})).assert_error(400, "mfa_required");
    }
    login("kim", wrong.clone()).assert_error(400, "wrong");

    login("kim", right.clone()).ok();
    let statuses = concurrently(30, || login("KIM", wrong.clone()).status);
    assert_eq!(statuses.iter().filter(|status| **status == 400).count(), 10);

    let calls = server.call_host("kv_get", json!({"key": "asked"}))["result"]["value"].as_i64().unwrap();
    assert!(calls <= 14 + 11, "{calls}");
    assert!(
        !login("kim", right.clone())
            .assert_error(429, "temporarily_unavailable")
            .header("retry-after")
            .is_empty()
    );

    login("lee", right.clone()).ok();
    server.env.advance_clock(900);
    login("kim", right).ok();
}

#[test]
fn a_username_in_introspection_comes_from_the_server_or_the_config_and_never_a_plugin() {
    let server = PluginServer::new(IN_PROCESS);
    let tokens = server.allow(json!({"claims": {"username": "alice", "usage_limit": 9, "other": 1}})).ok();
    let introspection = server.introspect_tokens(&tokens);
    assert_eq!(introspection["username"], Value::Null);
    assert_eq!(introspection["usage_limit"], Value::Null);
    assert_eq!(introspection["other"], 1);

    let env = TestEnv::new(&service("app", "claims: {username: robot}"));
    let other = env.serve();
    assert_eq!(other.introspect("app", &other.token_of("app"))["username"], "robot");
}

#[test]
fn a_secret_in_an_invalid_decision_is_masked_in_the_log() {
    let server = PluginServer::new(&format!("{IN_PROCESS}, secrets: {{key: hunter2-hunter2}}"));
    let attribute = json!({"name": "hunter2-hunter2", "value": "x"});
    let decisions =
        [json!({"user": "hunter2-hunter2"}), json!({"user": "alice", "attributes": [attribute, attribute]})];

    for decision in decisions {
        let reply = server.allow(decision);
        reply.assert_error(500, "server_error");
        assert_has(&server.log_line(&reply), &["****"]);
    }
    assert!(!server.log().contains("hunter2"));
}
