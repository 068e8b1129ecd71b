//! The services that the host offers to plugins. `verify_jwt` has a file of its own.

use super::*;

#[test]
fn every_transport_reaches_the_host_and_gets_errors_for_invalid_calls() {
    for transport in [IN_PROCESS, ISOLATED, COMMAND] {
        let server = PluginServer::new(transport);
        assert_eq!(
            server.call_host("kv_put", json!({"key": "k", "value": [1], "ttl": 9}))["result"],
            json!({"stored": true})
        );
        assert_eq!(server.call_host("kv_get", json!({"key": "k"}))["result"], json!({"value": [1]}));
        assert_eq!(server.call_host("shutdown", json!({}))["error"]["code"], -32601);

        let misuses = [
            ("kv_put", json!({"key": "k", "value": null, "ttl": 9})),
            ("kv_put", json!({"key": "k", "value": 1, "ttl": 0})),
            ("kv_put", json!({"key": "k", "value": 1})),
            ("kv_increment", json!({"key": "k", "ttl": 9})),
            ("find_user", json!({"sub": "alice", "username": "bob"})),
            ("log", json!({"level": "info"})),
        ];

        for (method, params) in misuses {
            assert_eq!(server.call_host(method, params)["error"]["code"], -32602, "{method}");
        }
    }
}

#[test]
fn only_the_log_is_served_while_a_plugin_starts() {
    let env = PluginServer::new_env(&format!(
        "{IN_PROCESS}, settings: {{ask: kv_get, with: '{}'}}",
        hex::encode(r#"{"key":"k"}"#)
    ));
    assert_has(&env.run("check --full").failure(), &["only `log` is served"]);
}

#[test]
fn values_expire_and_are_sealed_private_and_shared_by_replicas() {
    let env = PluginServer::new_env(IN_PROCESS);
    env.write(
        "config/more.yaml",
        "plugins: [{name: other, library: ../lib/scripted, grant_types: [client_credentials]}]",
    );
    let server = PluginServer::on(env);
    let put = |value, if_absent| {
        server
            .call_host("kv_put", json!({"key": "k\u{0}", "value": value, "ttl": 60, "if_absent": if_absent}))
            ["result"]["stored"]
            == true
    };
    let key = json!({"key": "k\u{0}"});
    assert_eq!([put("one", true), put("two", true), put("hunter2", false)], [true, false, true]);
    assert_eq!(call_host(&server.env.serve(), "kv_get", key.clone())["result"]["value"], "hunter2");
    assert!(!server.env.database.texts("SELECT contents FROM parcels").concat().contains("hunter2"));

    let other =
        server.credentials_grant("app", &[("ask", "kv_get"), ("with", &hex::encode(key.to_string()))]);
    assert_eq!(other.ok()["answer"]["result"], json!({"value": null}));

    server.env.advance_clock(61);
    for method in ["kv_get", "kv_take"] {
        assert_eq!(server.call_host(method, key.clone())["result"], json!({"value": null}));
    }
    assert!(put("three", true));
}

#[test]
fn take_put_if_absent_and_increment_are_atomic_across_replicas() {
    let server = PluginServer::new(IN_PROCESS);
    let second = server.env.serve();
    let use_second = std::sync::atomic::AtomicBool::new(false);
    let race = |method, params: Value| {
        let next_replica = || {
            if use_second.fetch_not(std::sync::atomic::Ordering::SeqCst) { &second } else { &server.server }
        };
        concurrently(16, || call_host(next_replica(), method, params.clone())["result"].take())
    };
    let claims = race("kv_put", json!({"key": "k", "value": "v", "ttl": 60, "if_absent": true}));
    assert_eq!(claims.iter().filter(|claim| claim["stored"] == true).count(), 1);
    assert_eq!(race("kv_take", json!({"key": "k"})).iter().filter(|taken| taken["value"] == "v").count(), 1);

    let counter = json!({"key": "n", "ttl": 60});
    let mut counts: Vec<_> =
        race("kv_increment", counter.clone()).iter().map(|count| count["value"].as_i64().unwrap()).collect();
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=16));

    server.env.advance_clock(40);
    assert_eq!(server.call_host("kv_increment", counter.clone())["result"]["value"], 17);
    assert_eq!(server.call_host("kv_get", counter.clone())["result"]["value"], 17);

    server.env.advance_clock(21);
    assert_eq!(server.call_host("kv_increment", counter)["result"]["value"], 1);
}

#[test]
fn inspecting_a_token_does_not_count_as_a_use() {
    let server = PluginServer::new(IN_PROCESS);
    let inspect = |token: &Value| server.call_host("inspect_token", json!({"token": token}))["result"].take();
    let tokens =
        server.allow(json!({"user": "user-2", "scopes": ["once", "openid"], "refresh_token": true})).ok();
    let introspection = inspect(&tokens["access_token"]);
    assert_eq!(
        introspection["user"],
        json!({"sub": "user-2", "username": "bob", "roles": [], "claims": {"email": "bob@example.com"}})
    );
    assert_eq!(introspection["active"], true);
    assert_eq!(introspection["token_type"], "Bearer");
    assert_eq!(introspection["scope"], "once openid");
    assert_eq!(server.introspect_tokens(&tokens)["usage_count"], 1);
    assert_eq!(inspect(&tokens["refresh_token"])["token_type"], "refresh_token");

    for token in [&tokens["access_token"], &tokens["id_token"], &json!("nonsense")] {
        assert_eq!(inspect(token), json!({"active": false}));
    }

    let forged = server.allow(json!({"claims": {"user": {"sub": "alice"}, "username": "alice"}})).ok();
    assert_eq!(server.introspect_tokens(&forged).get("username"), None);
    assert_eq!(inspect(&forged["access_token"]).get("user"), None);
}

#[test]
fn users_are_found_by_sub_username_or_a_unique_verified_email() {
    let server = PluginServer::new(IN_PROCESS);
    let find = |key: &str, value: &str| {
        server.call_host("find_user", json!({key: value}))["result"]["user"]["sub"].take()
    };
    let found = [find("sub", "user-2"), find("username", "BOB"), find("email", "alice@EXAMPLE.com")];
    assert_eq!(found, ["user-2", "user-2", "alice"]);

    for (key, value) in [
        ("sub", "bob"),
        ("sub", "app"),
        ("sub", "scripted:\0"),
        ("email", "bob@example.com"),
        ("email", "\0"),
    ] {
        assert_eq!(find(key, value), Value::Null, "{value}");
    }

    let claims = json!({"email": "alice@example.com", "email_verified": true});
    server.allow(json!({"identity": {"id": "7", "username": "kim", "claims": claims}})).ok();
    assert_eq!([find("email", "alice@example.com"), find("username", "kim")], [Value::Null, Value::Null]);
}

#[test]
fn passwords_are_checked_and_throttled_like_a_login() {
    let server = PluginServer::new(&format!("{IN_PROCESS}, timeout: 20s"));
    let params = |password| json!({"username": "alice", "password": password});
    let check =
        |password| server.call_host("check_password", params(password))["result"]["user"]["sub"].take();
    assert_eq!(check("alice-password"), "alice");

    for password in ["guess"; 10].into_iter().chain(["alice-password"]) {
        assert_eq!(check(password), Value::Null);
    }

    let with = hex::encode(params("guess").to_string());
    let denial = encode_result(json!({"deny": {"error": "invalid_grant"}}));
    server
        .grant(&[("ask", "check_password"), ("with", &with), ("reply", &denial)])
        .assert_error(429, "temporarily_unavailable");
}

#[test]
fn the_delay_after_failed_passwords_does_not_count_against_the_plugins_deadline() {
    let server = PluginServer::new(&format!("{COMMAND}, workers: 1"));
    let check = |password| {
        server.call_host("check_password", json!({"username": "alice", "password": password}))["result"]["user"]["sub"].take()
    };
    let pid = server.grant(&[]).ok()["pid"].take();

    server.env.write(
        "config/server.yaml",
        "server: {limits: {failed_passwords: 1000, failed_passwords_per_address: 1000}}",
    );
    server.reload_after(|| server.env.write("config/more.yaml", service("other", "")));
    check("guess");

    // Only the account's counter must be over the limit. Its digest is unknown, so try each of the three.
    for digest in 0..3 {
        let nth = format!("(SELECT digest FROM counters ORDER BY digest LIMIT 1 OFFSET {digest})");
        server
            .env
            .database
            .execute(&format!("UPDATE counters SET count = CASE WHEN digest = {nth} THEN 5000 ELSE 1 END"));
        check("alice-password");
    }

    assert_eq!(server.grant(&[]).ok()["pid"], pid);
}

#[test]
fn a_correct_password_resets_no_failure_count_unless_the_plugin_allows() {
    let server = PluginServer::new(&format!("{IN_PROCESS}, grant_types: [scripted, password]"));
    let with = hex::encode(json!({"username": "alice", "password": "alice-password"}).to_string());
    let denial = encode_result(json!({"deny": {"error": "wrong_code"}}));
    let form = [
        ("grant_type", "password"),
        ("username", "alice"),
        ("ask", "check_password"),
        ("with", &with),
        ("reply", &denial),
    ];
    let statuses: Vec<_> = (0..11).map(|_| server.post_as("app", "/token", &form).status).collect();
    assert_eq!(statuses, [&[400; 10][..], &[429]].concat());
}
