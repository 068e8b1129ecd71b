//! `plugin inspect` and `plugin test`, and what `check` says of a plugin.

use super::*;

const ALL_EXTENSIONS: &str = "token_formats: [scripted], hooks: [claims]";

#[test]
fn inspect_needs_neither_secrets_nor_valid_settings() {
    let env = PluginServer::new_env(&format!(
        "{IN_PROCESS}, settings: {{greeting: 4}}, secrets: {{key: {{env: UNSET}}}}"
    ));
    let text = env.run("plugin inspect scripted").success();
    assert_has(
        &text,
        &["scripted 1\n", "\n  scripted\n", "password (not listed in the config", "\"greeting\""],
    );

    let description = env.run("plugin inspect scripted --format json").json();
    assert_eq!(description["hooks"], json!(["claims"]));
    assert_eq!(description["in_use"]["grant_types"], json!(["scripted"]));
    assert_has(&env.run("plugin inspect scriptd").failure(), &["did you mean `scripted`?"]);
}

#[test]
fn a_plugin_that_keeps_the_contract_passes_without_secrets_or_a_database() {
    for transport in [IN_PROCESS, COMMAND] {
        let secrets = "secrets: {key: {env: UNSET}}, test_secrets: {key: dummy}";
        let env = PluginServer::new_env(&format!("{transport}, {ALL_EXTENSIONS}, {secrets}"));
        env.write("config/main.yaml", BASE_CONFIG.replace("app-secret", "{env: UNSET}"));
        let text = env.run("plugin test scripted --parameter job=7").success();
        let parts = [
            "grant scripted: allowed",
            "odd text in `job`",
            "mint scripted, ",
            "claims with empty params",
            "deadline",
        ];
        assert_has(&text, &[&parts[..], &[" 0 failed."]].concat());
        assert!(!env.path("data").exists());
    }
}

#[test]
fn plugin_test_reports_each_contract_violation() {
    let cases = [
        (
            r#"ALWAYS={"allow":{"lifetime":"long"}}"#,
            "FAIL grant scripted: its reply is malformed at `result.allow.lifetime`",
        ),
        (r#"ALWAYS={"allow":{"claims":{"sub":"root"}}}"#, "`allow.claims.sub` is a protocol claim"),
        (r#"ALWAYS={"allow":{"scopes":["grantry.admin"]}}"#, "`allow.scopes` has grantry.admin"),
        (r#"ALWAYS={"allow":{"user":"bob"}}"#, "`allow.user` is \"bob\", which is no user's `sub`"),
        (r#"ALWAYS={"permit":{}}"#, "exactly one of `allow` and `deny`"),
        (
            "FRAGILE=segfault",
            "FAIL grant scripted with very long parameters: its worker ended with signal: 11",
        ),
        ("FRAGILE=hang", "FAIL deadline: `grant scripted with very long parameters` took longer"),
        ("MISDESCRIBED", "config/plugins.yaml:2:"),
    ];

    let env = PluginServer::new_env(IN_PROCESS);
    for (flag, message) in cases {
        build_scripted_plugin(&env, &[flag]);
        assert_has(&env.run("plugin test scripted").failure(), &[message]);
    }
    build_scripted_plugin(&env, &[]);
    PluginServer::configure(&env, &format!("{IN_PROCESS}, {ALL_EXTENSIONS}"));
    env.write(
        "config/more.yaml",
        service("fixed", "tokens: {format: scripted}, metadata: {fixed_token: same}"),
    );
    let report = env.run("plugin test scripted --format json");
    let failed =
        report.json()["checks"].as_array().unwrap().iter().find(|check| check["passed"] == false).cloned();
    assert_eq!(report.code, 1);
    assert_eq!(report.json()["ok"], false);
    assert_has(&failed.unwrap().to_string(), &["mint scripted", "the same `token`"]);
}

#[test]
fn keys_that_contradict_each_other_are_errors() {
    let cases = [
        ("timeout: 1s", "exactly one of `library` and `command`"),
        ("library: a, command: [b]", "exactly one of `library` and `command`"),
        ("command: python3 plugin.py", "expected a list"),
        ("command: [b], isolation: in-process", "always runs in processes"),
        ("library: a, pass_env: [A]", "sees the whole environment"),
        ("command: [b], pass_env: [A=1]", "not the name of an environment variable"),
        ("library: a, watch: [b]", "`watch` applies only to a `command`"),
        ("library: a, hook_clients: [app]", "has no hook"),
        ("library: a, hooks: [claim]", "did you mean `claims`?"),
        ("library: a, test_secrets: {key: x}", "unknown secret \"key\""),
    ];

    let env = TestEnv::new(BASE_CONFIG);
    for (keys, message) in cases {
        PluginServer::configure(&env, keys);
        assert_has(&env.run("check").failure(), &["config/plugins.yaml:2:", message]);
    }
    PluginServer::configure(&env, "command: [no-such-program], hooks: [claims], hook_clients: [ap]");
    assert_has(&env.run("check").success(), &["warning: unknown client \"ap\""]);
    assert_has(&env.run("check --full").failure(), &["cannot start no-such-program"]);
}

#[test]
fn the_servers_messages_match_the_published_schema() {
    let server = PluginServer::new(&format!("{IN_PROCESS}, hooks: [claims]"));
    let reply = server.grant(&[("many", "a"), ("many", "b")]).ok();
    let user_tokens = server.allow(json!({"user": "alice"})).ok();
    let samples = [
        ("grant.params", reply["message"].clone()),
        ("claims.params", server.introspect_tokens(&user_tokens)["heard"].take()),
        ("find_user.result", server.call_host("find_user", json!({"sub": "alice"}))["result"].take()),
        (
            "inspect_token.result",
            server.call_host("inspect_token", json!({"token": reply["access_token"]}))["result"].take(),
        ),
    ];

    let mut schema = server.env.run("plugin schema").json();
    for (name, sample) in samples {
        schema["$ref"] = format!("#/$defs/{name}").into();
        assert!(jsonschema::is_valid(&schema, &sample), "{name}");
        assert!(!jsonschema::is_valid(&schema, &json!([])), "{name}");
    }
}

#[test]
fn a_plugin_fails_if_it_denies_the_request_that_it_should_allow() {
    let env = TestEnv::copy_of("config");
    assert_has(&env.run("plugin test tenant --parameter tenant=nobodys").failure(), &["FAIL --parameter"]);
}
