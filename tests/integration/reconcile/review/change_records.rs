//! Every change that affects who can get a token shows in the plan, the history and the audit trail.

use std::fs;

use crate::harness::*;

const SETTINGS: &str = "
server:
  tokens: {access_lifetime: 1h}
  metrics: {token: first-scraper}
plugins:
  - name: workload
    library: jwt-bearer
    grant_types: ['urn:ietf:params:oauth:grant-type:jwt-bearer']
    settings:
      trust:
        - name: github
          issuer: https://token.actions.githubusercontent.com
          audience: https://id.example
          claims: {repository_id: '1'}
          clients: [ops]
  - name: tenant
    library: ./tenant.so
    grant_types: ['urn:grantry:grant-type:tenant']
";

/// An environment with an admin client, server settings and two plugins, one of them a library in the config
/// folder.
fn new_env() -> TestEnv {
    let env = TestEnv::new(&service("ops", "scopes: [grantry.admin]"));
    env.write("config/settings.yaml", SETTINGS);
    env.write(
        "config/tenant.so",
        fs::read(std::path::Path::new(BINARY).with_file_name("deps/libtenant.so")).unwrap(),
    );
    env
}

/// Lists the changed fields as `object field`, sorted.
fn fields_of(changes: &Value) -> Vec<String> {
    let changes = changes.as_array().unwrap().iter();
    let fields = changes.flat_map(|change| {
        let fields = change["fields"].as_array().unwrap().iter();
        fields.map(move |field| format!("{} {}", text(&change["name"]), text(&field["field"])))
    });
    let mut fields: Vec<_> = fields.collect();
    fields.sort();
    fields
}

#[test]
fn a_change_to_a_plugin_or_a_setting_shows_in_the_plan_the_history_and_the_audit_trail() {
    let env = new_env();
    env.run("apply").success();
    assert_has(&env.run("plan").success(), &["No changes"]);

    let edited = SETTINGS.replace("'1'", "['1', '2']").replace("1h", "2h").replace("first-", "second-");
    env.write("config/settings.yaml", edited);
    env.write("config/tenant.so", [fs::read(env.path("config/tenant.so")).unwrap(), vec![0]].concat());
    let expected = [
        "settings metrics.token",
        "settings tokens.access_lifetime",
        "tenant code../tenant.so",
        "workload settings.trust",
    ];

    let plan = env.run("plan --format json").json();
    assert_eq!(plan["changed"], true);
    assert_eq!(fields_of(&plan["changes"]), expected);
    assert!(plan["changes"].as_array().unwrap().iter().all(|change| change["widens"] == true), "{plan:#}");

    let server = env.serve();
    let admin = Api::admin(&server);
    let history = admin.get("/api/status")["history"].take();
    assert_eq!(fields_of(&history[0]["plan"]["changes"]), expected);
    assert_eq!(history[0]["revision"], history[1]["revision"]);

    let event = admin.get("/api/audit?q=config.apply")[0].take();
    assert_has(
        text(&event["detail"]),
        &["tokens.access_lifetime: \"1h\" -> \"2h\"", "[\"1\",\"2\"]", "code."],
    );
    assert_has(&env.run("plan").success(), &["No changes"]);

    let stored = env.database.texts("SELECT written FROM settings_changes").concat();
    for shown in [plan.to_string(), history.to_string(), event.to_string(), stored] {
        assert!(!shown.contains("-scraper"), "{shown}");
    }
}

#[test]
fn a_server_that_applies_no_files_still_records_the_settings_that_it_serves() {
    let env = TestEnv::new(&service("ops", "scopes: [grantry.admin]"));
    let settings =
        "server: {reconcile: {mode: manual}, reveal_secrets: false, metrics: {token: {file: token}}}";

    env.write("config/server.yaml", settings);
    env.write("config/token", "first-scraper");
    env.run("apply").success();
    let server = env.serve();
    let latest = || Api::admin(&server).get("/api/status")["history"][0]["plan"]["changes"].take();
    env.write("config/server.yaml", settings.replace("false", "true"));
    eventually("the setting was in the history", || fields_of(&latest()) == ["settings reveal_secrets"]);

    env.write("config/token", "second-scraper");
    eventually("the secret was in the history", || fields_of(&latest()) == ["settings metrics.token"]);
    assert_eq!(Api::admin(&server).get("/api/status")["history"].as_array().unwrap().len(), 3);
}

/// Returns the JSON plan from the config `before` to the config `after`, without a database.
fn plan_between(before: &str, after: &str) -> Value {
    let env = TestEnv::new(after);
    env.write("before/other.yaml", before);
    let plan = env.run("plan --against before --format json").json();
    assert_eq!(plan["ok"], true, "{plan:#}");
    plan
}

#[test]
fn a_change_to_a_module_beside_a_plugins_script_shows() {
    let env = TestEnv::empty();
    for (root, module) in [("before", "return False"), ("config", "return True")] {
        env.write(
            &format!("{root}/main.yaml"),
            "plugins: [{name: p, command: [python3, p/main.py], grant_types: [x]}]",
        );
        env.write(&format!("{root}/p/main.py"), "import admits");
        env.write(&format!("{root}/p/admits.py"), module);
        env.write(&format!("{root}/p/README.md"), module);
    }

    assert_eq!(
        fields_of(&env.run("plan --against before --format json").json()["changes"]),
        ["p code.p/admits.py"]
    );
}

#[test]
fn a_secret_among_a_plugins_settings_is_masked() {
    let plugin = |word: &str| {
        let settings =
            json!({"bind_password": word, "peers": [{"url": format!("ldap://a:{word}@ldap.example")}]});
        format!("plugins: [{{name: p, command: [sh], grant_types: [x], settings: {settings}}}]")
    };
    let plan = plan_between(&plugin("hunter1"), &plugin("hunter2"));
    assert_eq!(fields_of(&plan["changes"]), ["p settings.bind_password", "p settings.peers"]);
    assert!(!plan.to_string().contains("hunter"), "{plan:#}");
}

#[test]
fn a_secret_that_is_nested_numeric_or_inside_a_longer_text_is_masked() {
    let settings = json!({
        "secrets": {"stripe": "hunter1"}, "password": 7_654_321, "headers": {"Authorization": "Bearer hunter2"},
        "url": "https://a.example/?api_key=hunter3", "bind_pw": "hunter4", "source": "host=db password=hunter5",
        "lifetime": 300,
    });
    let plugin = json!({
        "name": "p", "command": ["sh", "postgres://u:hunter6@db"], "grant_types": ["x"], "settings": settings,
    });
    let plan = plan_between("scopes: []", &format!("plugins: [{plugin}]")).to_string();
    assert_has(&plan, &["\"after\":300"]);
    assert!(!plan.contains("hunter"), "{plan}");
    assert!(!plan.contains("7654321"), "{plan}");
}

#[test]
fn a_plan_lists_the_tests_that_are_removed_or_changed() {
    let test = |name: &str, error: &str| {
        format!(
            "- {{name: {name}, token: {{client: app, grant_type: password}}, expect: {{error: {error}}}}}\n"
        )
    };
    let with = |tests: [String; 3]| format!("{}tests:\n{}", service("app", ""), tests.concat());
    let before = with(["moves", "goes", "changes"].map(|name| test(name, "unauthorized_client")));
    let after = with([
        test("moves", "unauthorized_client"),
        test("changes", "invalid_grant"),
        test("new", "invalid_grant"),
    ]);
    let plan = plan_between(&before, &after);
    let changes = plan["changes"].as_array().unwrap().iter();
    let listed: Vec<_> =
        changes.map(|change| ["action", "kind", "name"].map(|key| text(&change[key]))).collect();
    assert_eq!(listed, [["remove", "test", "goes"], ["update", "test", "changes"]]);
    assert_eq!(plan["changes"][1]["fields"][0]["field"], "expect.error");
    assert_eq!(plan["changed"], true);
}

#[test]
fn a_key_that_is_not_known_to_be_harmless_may_widen() {
    let edits = [
        (service("app", "@"), "tokens: {format: opaque}", "tokens: {format: jwt}", true),
        (service("app", "@"), "", "grant_attributes: [{name: level, value: high}]", true),
        (service("app", "@"), "", "client_name: App", false),
        ("users: [{id: a, password: {generate: true}, username: @}]".into(), "ann", "bob", true),
        ("scopes: [{name: a, roles: [hr], @}]".into(), "", "teams: '*'", true),
        ("scopes: [{name: a, roles: [hr], @}]".into(), "teams: [a, b]", "teams: [a]", false),
        (
            "identity_providers: [{id: p, type: header, user_header: U, @}]".into(),
            "",
            "reauthenticate_after: 2d",
            true,
        ),
        (
            "identity_providers: [{id: p, type: header, user_header: U, @}]".into(),
            "reauthenticate_after: 2d",
            "",
            false,
        ),
        ("server: {limits: {@}}".into(), "registered_clients: 1", "registered_clients: 9", true),
    ];

    for (config, before, after, widens) in edits {
        let plan = plan_between(&config.replace('@', before), &config.replace('@', after));
        assert_eq!(plan["changes"][0]["widens"], widens, "{after}");
    }
}

/// An unlisted key counts as widening, which is safe. This test ensures that no key is unlisted by accident.
#[test]
fn the_widening_check_lists_every_key_of_a_client() {
    let always_may_widen = ["client_id", "sector_identifier_uri"];
    let source = fs::read_to_string(checkout("src/reconcile/review/widening.rs")).unwrap();
    let schema = TestEnv::empty().run("schema").json();
    let keys = schema["definitions"]["ClientEntry"]["properties"].as_object().unwrap().keys();
    let unnamed: Vec<_> =
        keys.filter(|key| *key != "adopt" && !source.contains(&format!("\"{key}\""))).collect();
    assert_eq!(unnamed, always_may_widen);
}
