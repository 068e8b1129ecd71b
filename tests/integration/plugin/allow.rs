//! Whose token a plugin can ask for, and what is kept of its decision.

use super::*;

#[test]
fn a_known_users_token_has_their_roles_and_an_id_token() {
    let stage = Stage::new(IN_PROCESS);
    let tokens =
        stage.allow(json!({"user": "alice", "scopes": ["openid", "profile", "pay", "grantry.admin"]})).ok();
    assert_eq!((&tokens["scope"], tokens.get("refresh_token")), (&json!("openid pay profile"), None));
    assert_eq!(Portal::identity(&tokens)["name"], "Alice");
    assert_eq!(stage.seen(&tokens)["username"], "alice");
    assert_eq!(stage.allow(json!({"user": "user-2", "scopes": ["read", "pay"]})).ok()["scope"], "read");
    stage.allow(json!({"user": "user-2", "scopes": ["pay"]})).assert_error(400, "invalid_scope");
    stage.allow(json!({"user": "alice", "scopes": ["grantry.admin"]})).assert_error(400, "invalid_scope");

    let without_alice = WORLD.replace("username: alice", "username: carol");
    stage.reload_after(|| stage.site.write("config/main.yaml", without_alice));
    assert_eq!(stage.seen(&tokens)["active"], false);
}

#[test]
fn an_identity_is_a_user_of_the_plugin_and_never_an_admin() {
    let stage = Stage::new(IN_PROCESS);
    let identity = |roles| json!({"id": "7", "username": "kim", "roles": roles, "claims": {"name": "Kim", "sub": "alice"}});
    let scopes = ["openid", "profile", "groups", "pay"];
    let tokens =
        stage.allow(json!({"identity": identity(json!(["admin", "finance"])), "scopes": scopes})).ok();
    let id = Portal::identity(&tokens);
    assert_eq!(json!([id["sub"], id["name"], id["groups"]]), json!(["puppet:7", "Kim", ["finance"]]));
    assert_eq!(
        json!([stage.seen(&tokens)["username"], tokens["scope"]]),
        json!(["kim", "groups openid pay profile"])
    );

    stage.allow(json!({"identity": identity(json!([]))})).ok();
    assert_eq!(stage.seen(&tokens)["scope"], "groups openid profile");
    stage.allow(json!({"user": "puppet:7"})).ok();

    stage.site.database.execute("UPDATE accounts SET disabled = true");
    assert_eq!(stage.seen(&tokens)["active"], false);
    for allow in [json!({"identity": identity(json!([]))}), json!({"user": "puppet:7"})] {
        stage.allow(allow).assert_error(400, "invalid_grant");
    }
}

#[test]
fn grants_end_with_their_plugin_and_identities_obey_a_clients_providers() {
    let stage = Stage::new(IN_PROCESS);
    let allow = json!({"identity": {"id": "7"}});
    for (provider, status) in [("local", 400), ("puppet", 200)] {
        stage.reload_after(|| {
            stage.site.write("config/main.yaml", format!("{WORLD}    identity_providers: [{provider}]"))
        });
        assert_eq!(stage.allow(allow.clone()).status, status);
    }
    stage.reload_after(|| stage.site.write("config/main.yaml", WORLD));
    let allows = [allow, json!({"subject": "job", "refresh_token": true}), json!({"user": "alice"})];
    let tokens = allows.map(|allow| stage.allow(allow).ok());
    let config = stage.site.read("config/plugins.yaml");
    stage.site.write("renamed/plugins.yaml", config.replace("name: puppet", "name: other"));
    assert_has(
        &stage.site.run("plan --config config/main.yaml --config renamed").success(),
        &["cuts off 5 stored tokens"],
    );
    for (config, active) in [(config.replace("name: puppet", "name: other"), false), (config, true)] {
        stage.reload_after(|| stage.site.write("config/plugins.yaml", config));
        assert_eq!(tokens.each_ref().map(|tokens| stage.seen(tokens)["active"] == true), [active; 3]);
        assert_eq!(stage.refresh(&tokens[1]).status == 200, active);
    }
}

#[test]
fn a_refresh_keeps_all_that_the_plugin_decided() {
    let stage = Stage::new(IN_PROCESS);
    let parties = [
        (json!({"user": "alice"}), "alice"),
        (json!({"identity": {"id": "7"}}), "puppet:7"),
        (json!({"subject": "job"}), "puppet:job"),
        (json!({}), "app"),
    ];
    for (mut allow, sub) in parties {
        let more = json!({
            "refresh_token": true, "scopes": ["write"], "audience": ["https://b.example", "https://other.example"],
            "lifetime": 60, "claims": {"tenant": "acme", "sub": "root"},
        });
        allow.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let first = stage.allow(allow).ok();
        let second = stage.refresh(&first).ok();
        let seen = stage.seen(&second);
        assert_eq!(
            json!([seen["sub"], seen["scope"], seen["aud"], seen["tenant"], second["expires_in"]]),
            json!([sub, "write", "https://b.example", "acme", 60])
        );
        stage.site.advance(30);
        stage.refresh(&first).assert_error(400, "invalid_grant");
        assert_eq!(stage.seen(&second)["active"], false);
    }
}

#[test]
fn a_client_without_the_grant_type_gets_no_refresh_token() {
    let site = Stage::site(IN_PROCESS);
    site.write("config/main.yaml", WORLD.replace(", refresh_token", ""));
    let tokens = Stage::on(site).allow(json!({"user": "alice", "refresh_token": true})).ok();
    assert_eq!(tokens.get("refresh_token"), None);
}

#[test]
fn attributes_are_kept_on_the_users_grant() {
    let stage = Stage::new(IN_PROCESS);
    let attributes = json!([{"name": "device", "value": "phone", "readonly": true}, {"name": "pin", "value": "1234", "sensitive": true}]);
    stage.allow(json!({"user": "alice", "attributes": attributes})).ok();
    let browser = Browser::new(&stage);
    browser.sign_in(&browser.open("/login"), "alice");
    let grants = Api::cookies(&stage, &browser).get("/mga/sps/mga/user/mgmt/grant");
    let shown = grants["grants"][0]["attributes"].as_array().unwrap().iter();
    assert_eq!(
        shown.map(|one| json!([one["name"], one["value"], one["readonly"]])).collect::<Value>(),
        json!([["given", "by the client", false], ["device", "phone", true], ["pin", "********", false]])
    );
}

#[test]
fn grants_of_workloads_and_identities_travel_in_an_export() {
    let (source, target) = (Stage::new(IN_PROCESS), Stage::new(IN_PROCESS));
    let claims = json!({"email": "kim@example.com", "email_verified": true});
    let allows = [json!({"subject": "job"}), json!({"identity": {"id": "7", "claims": claims}})];
    let tokens = allows.map(|mut allow| {
        (allow["refresh_token"], allow["claims"]) = (true.into(), json!({"tenant": "acme"}));
        source.allow(allow).ok()
    });
    target.site.write("export.json", source.site.run("export").success());
    target.site.run("import export.json").success();
    for (tokens, sub) in tokens.iter().zip(["puppet:job", "puppet:7"]) {
        let seen = target.seen(&target.refresh(tokens).ok());
        assert_eq!(json!([seen["sub"], seen["tenant"]]), json!([sub, "acme"]));
    }
    assert_eq!(
        target.ask("find_user", json!({"email": "kim@example.com"}))["result"]["user"]["sub"],
        "puppet:7"
    );
}

#[test]
fn a_plugin_that_replaces_the_password_grant_is_throttled_like_a_login() {
    let stage = Stage::new(&format!("{IN_PROCESS}, grant_types: [puppet, password]"));
    let counter = hex::encode(r#"{"key": "asked", "ttl": 60}"#);
    let login = |username, verdict| {
        stage.post_as(
            "app",
            "/token",
            &[
                ("grant_type", "password"),
                ("username", username),
                ("ask", "kv_increment"),
                ("with", &counter),
                ("reply", &result(verdict)),
            ],
        )
    };
    let (right, wrong) = (json!({"allow": {"identity": {"id": "7"}}}), json!({"deny": {"error": "wrong"}}));
    for _ in 0..12 {
        login("kim", json!({"deny": {"error": "mfa_required"}})).assert_error(400, "mfa_required");
    }
    login("kim", wrong.clone()).assert_error(400, "wrong");
    login("kim", right.clone()).ok();
    let statuses = at_once(30, || login("KIM", wrong.clone()).status);
    assert_eq!(statuses.iter().filter(|status| **status == 400).count(), 10);
    let asked = stage.ask("kv_get", json!({"key": "asked"}))["result"]["value"].as_i64().unwrap();
    assert!(asked <= 14 + 11, "{asked}");
    assert!(
        !login("kim", right.clone())
            .assert_error(429, "temporarily_unavailable")
            .header("retry-after")
            .is_empty()
    );
    login("lee", right.clone()).ok();
    stage.site.advance(900);
    login("kim", right).ok();
}

#[test]
fn introspection_names_a_user_only_on_the_servers_or_the_configs_word() {
    let stage = Stage::new(IN_PROCESS);
    let tokens = stage.allow(json!({"claims": {"username": "alice", "usage_limit": 9, "other": 1}})).ok();
    let seen = stage.seen(&tokens);
    assert_eq!(json!([seen["username"], seen["usage_limit"], seen["other"]]), json!([null, null, 1]));

    let site = Site::new(&service("app", "claims: {username: robot}"));
    let server = site.serve();
    assert_eq!(server.introspect("app", &server.token_of("app"))["username"], "robot");
}
