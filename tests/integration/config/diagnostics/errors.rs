//! The errors that `check` reports for invalid files, with their locations and remedies.

use crate::harness::*;

#[test]
fn an_error_shows_its_location_its_source_line_and_a_remedy() {
    let env = TestEnv::new(
        "clients:\n  - client_id: app\n    secret: {generate: true}\n    grant_type: [client_credentials]\n",
    );
    let expected = r#"config/main.yaml:4:5: error: unknown key "grant_type""#;
    assert_has(
        &env.run("check").failure(),
        &[expected, "4 |     grant_type:", "|     ^", "did you mean `grant_types`?"],
    );

    let report = env.run("check --format json");
    let first = &report.json()["diagnostics"][0];
    assert_eq!(report.code, 1);
    assert_eq!(report.json()["ok"], false);
    assert_eq!(first["file"], "config/main.yaml");
    assert_eq!(first["line"], 4);
    assert_eq!(first["column"], 5);
}

#[test]
fn each_error_is_reported_at_its_location() {
    let client = |keys: &str| format!("clients:\n- client_id: app\n  secret: {{generate: true}}\n  {keys}");
    let user = |name: &str, keys: &str| {
        format!("users: [{{username: {name}, password: {{generate: true}}, {keys}}}]")
    };
    let provider = |keys: &str| format!("identity_providers: [{{id: p, {keys}}}]");
    let cases = [
        ("client: []".into(), "1:1", "did you mean `clients`?"),
        ("clients: {client_id: app}".into(), "1:1", "must be a list"),
        ("```yaml\nscopes: []\n```".into(), "1:", "Markdown fence on line 1"),
        ("scopes:\u{a0}\n  - name: a".into(), "2:", "line 1 has a no-break space"),
        ("users: [{username: a}]".into(), "1:", "`password` is missing"),
        (user("a", "claims: {sub: b}"), "1:", "set by the server"),
        (user("a", "claims: {email_verified: yes}"), "1:", "neither true nor false"),
        (user("a", "") + "\n---\n" + &user("A", ""), "3:", "declared twice"),
        (user("a", "id: x") + "\n---\n" + &user("b", "id: x"), "3:", "the same `sub`"),
        (user("app", "") + "\n" + &client(""), "1:", "the same `sub`"),
        (user("'p:7'", "") + "\n" + &provider("type: header, user_header: X"), "1:", "are reserved for"),
        (provider(""), "1:", "has no type"),
        (provider("type: oidc, client_id: x"), "1:", "`issuer` is missing"),
        (provider("type: header, user_header: X, client_id: x"), "1:", "takes no `client_id`"),
        (provider("type: header, user_header: 'X User'"), "1:", "cannot be a header's name"),
        (provider("type: oidc, client_id: x, issuer: 'https://a.example', authorization_parameters: {state: x}"), "1:", "set by the server"),
        (client("identity_providers: [corp]"), "4:24", "unknown identity provider"),
        (client("response_types: [token]"), "4:20", "needs the grant type implicit"),
        ("server: {trusted_proxies: [10.0.0.0/33]}".into(), "1:28", "not an address"),
        ("- a".into(), "1:1", "mapping of sections"),
        ("scopes:\n\t- name: a".into(), "2:", "spaces, not tabs"),
        ("scopes: []\nscopes: []".into(), "2:1", "is repeated"),
        ("scopes: [{name: a b}]".into(), "1:17", "cannot be a scope's name"),
        ("scopes: [{name: grantry.root}]".into(), "1:17", "reserved"),
        ("server: {listen: 0.0.0.0:80}".into(), "1:18", "`issuer` is required"),
        ("server: {issuer: id.example}".into(), "1:18", "not a URL"),
        ("server: {tokens: {algorithm: HS256}}".into(), "1:30", "unknown value"),
        ("server: {tokens: {format: jtw}}".into(), "1:27", "did you mean `jwt`?"),
        ("server: {}\n---\nserver: {}".into(), "3:1", "declared twice"),
        ("clients: [{client_id: app}]".into(), "1:", "has no secret"),
        ("whitelists: [{client_id: ghost}]".into(), "1:26", "unknown client"),
        ("blacklists: [{uri: evil.example}]".into(), "1:20", "not an absolute URI"),
        ("plugins: [{name: p, library: p, token_formats: [jwt]}]".into(), "1:", "cannot replace"),
        (client("scopes: [openid, emial]"), "4:20", "did you mean `email`?"),
        (client("grant_types: [client-credentials]"), "4:17", "did you mean `client_credentials`?"),
        (client("default_scopes: [openid]"), "4:20", "not among the client's `scopes`"),
        (client("claims: {sub: root}"), "4:12", "set by the server"),
        (client("tokens: {access_lifetime: 5M}"), "4:29", "minutes or months"),
        (client("token_endpoint_auth_method: none"), "3:", "is public, but has a secret"),
        (client("redirect_uris: ['javascript:alert(1)']"), "4:19", "scheme"),
        (client("redirect_uris: [http://app.example/]"), "4:19", "unencrypted"),
        (client("redirect_uris: [https://*.app.example/]"), "4:19", "wildcard"),
        (client("redirect_uris: [https://A.Evil.example./x]\nblacklists: [{uri: https://*.evil.example/}]"), "4:19", "blacklisted by the entry \"https://*.evil.example/\" (main.yaml:5)"),
        ("clients: [{client_id: 'p:x', secret: {generate: true}}]\nplugins: [{name: p, library: p, grant_types: [g]}]".into(), "1:23", "are reserved for"),
    ];

    let env = TestEnv::empty();
    for (config, location, words) in cases {
        env.write("config/main.yaml", &config);
        assert_has(
            &env.run("check").failure(),
            &[&format!("config/main.yaml:{location}"), words, "1 error,"],
        );
    }
}

#[test]
fn every_file_and_every_item_is_reported_at_once() {
    let env = TestEnv::new(&(service("a", "scopes: [x]") + &service("b", "colour: red")));
    env.write("config/broken.toml", "[[clients]]\nclient_id = unquoted\n");
    env.write("config/latin1.yaml", b"scopes:\n- name: caf\xe9\n");
    assert_has(
        &env.run("check").failure(),
        &["main.yaml:6:", "broken.toml:2:13", "latin1.yaml: error: cannot be read: line 2"],
    );
}

#[test]
fn a_duplicate_is_reported_with_both_locations() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/team/copy.toml", "\n[[clients]]\nclient_id = 'app'\nsecret = {generate = true}");
    assert_has(
        &env.run("check").failure(),
        &["config/team/copy.toml:3:", "declared twice", "config/main.yaml:3"],
    );
}

#[test]
fn no_report_contains_a_secret() {
    let env = TestEnv::empty();
    let leaks = [
        ("main.yaml", "clients: [{client_id: a, secret: hunter2}]"),
        ("main.yaml", "clients: [{client_id: a, client_secret: hunter2}]"),
        ("main.yaml", "clients: [{client_id: a, secret: hunter2, scopes: [x]}]"),
        ("main.yaml", "clients:\n- client_id: a\n  secrets:\n  - hunter2"),
        ("main.yaml", "clients:\n- client_id: a\n  secret: \"hunter2"),
        ("main.yaml", "clients:\n- client_id: a\n  secret: {hunter2}"),
        ("main.yaml", "clients:\n- client_id: a\n  secret: *hunter2"),
        ("main.yaml", "server:\n  master_key: \"hunter2=\""),
        ("main.yaml", "clients:\n- client_id: a\n  secrets:\n  - \"hunter2=\""),
        ("main.yaml", "clients:\n- client_id: a\n  secret: \"hunter2:x\""),
        ("main.yaml", "clients:\n- client_id: a\n  scopes: x\t#hunter2"),
        ("main.yaml", "clients: [{client_id: a, secret:hunter2}]"),
        ("main.yaml", "clients: [{client_id: a, secret hunter2}]"),
        ("main.yaml", "clients: [{client_id: a, secret: abc,hunter2}]"),
        ("main.yaml", "users: [{username: a, password: hunter2}]"),
        ("main.toml", "[server]\nmaster_key = 'hunter2='"),
        ("main.yaml", "server: {database: 'postgres://me:hunter2@db/x'}"),
        ("main.toml", "[[clients]]\nclient_id = 'a'\nsecret = hunter2"),
    ];

    for (name, config) in leaks {
        env.write(name, config);
        for format in ["text", "json"] {
            let report = env.run(&format!("check --config {name} --format {format}")).stdout;
            assert!(report.contains(name), "{report}");
            assert!(!report.contains("hunter2"), "{report}");
        }
    }
}

#[test]
fn a_file_that_would_exhaust_memory_is_refused() {
    let levels = (1..30).map(|level| format!("x-{level}: &a{level} [*a{0}, *a{0}, *a{0}]\n", level - 1));
    let env = TestEnv::new(&("x-0: &a0 [a]\n".to_owned() + &levels.collect::<String>()));
    assert_has(&env.run("check").failure(), &["server.limits.yaml_nodes"]);

    env.write("config/main.yaml", format!("x-a: &a {}\nx-b: [{}]", "a".repeat(200_000), "*a,".repeat(5000)));
    assert_has(&env.run("check").failure(), &["server.limits.yaml_nodes"]);
    env.write("config/main.yaml", format!("x-deep: {}", "[".repeat(100_000)));
    assert_has(&env.run("check").failure(), &["config/main.yaml:1:"]);

    env.write("config/main.yaml", "#".repeat(2000));
    env.write("config/server.yaml", "server: {limits: {config_file: 1KiB}}");
    assert_has(&env.run("check").failure(), &["larger than 1KiB", "server.limits.config_file"]);
}

#[test]
fn no_config_at_all_is_an_error() {
    let env = TestEnv::empty();
    assert_has(&env.run("check").failure(), &["config: error: cannot be read", "grantry init"]);
    env.write("config/README.md", "");
    assert_has(&env.run("apply").failure(), &["no config file"]);

    env.write("base/main.yaml", "");
    assert_has(
        &env.run("check --config base --config config").failure(),
        &["config: error: there is no config file"],
    );
}

#[test]
fn only_the_full_check_needs_secrets() {
    let env =
        TestEnv::new("clients: [{client_id: a, grant_types: [client_credentials], secret: {env: UNSET}}]");
    assert_has(&env.run("check").success(), &["1 client", "0 errors, 0 warnings"]);
    assert_has(&env.run("check --full").failure(), &["config/main.yaml:1:", "UNSET is not set"]);
    env.with_env("UNSET", "now set").run("check --full").success();
}
