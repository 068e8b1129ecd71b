//! The report of `plan --against`, which compares two config trees without a database.

use crate::{harness::*, reconcile::change};

const BASE: &str = "\
server:
  delegated: [teams/*]
scopes:
  - {name: read}
  - {name: pay, roles: [finance], usage_limit: 2}
clients:
  - client_id: app
    client_name: App
    secret: {env: APP_SECRET}
    grant_types: [authorization_code]
    redirect_uris: [https://app.example/cb]
    scopes: [read, pay]
    roles: [staff]
    tokens: {access_lifetime: 5m}
whitelists: [{client_id: app, allowed_scopes: [read]}]
blacklists: [{uri: 'https://bad.example/'}]
users: [{username: alice, password: {file: secrets/alice}, roles: [staff]}]
identity_providers: [{id: corp, type: oidc, issuer: 'https://corp.example', client_id: us, require_claims: {hd: a}}]
apis: [{name: api, auth: [bearer], scopes: [read]}]
rules: [{name: short, require: size(client.client_id) < 9}]
plugins: [{name: p, library: absent, hooks: [claims], settings: {trust: [a]}, secrets: {key: hunter2}}]
";

const AGAINST: &str = "plan --config next --against config";

/// Returns the JSON plan for replacing `old` with `new` in the main file.
fn planned(env: &TestEnv, old: &str, new: &str) -> Value {
    propose_config(env, &[("main", old, new)]);
    env.run(&format!("{AGAINST} --format json")).json()
}

#[test]
fn each_way_of_widening_access_is_marked_and_its_reverse_is_not() {
    let env = TestEnv::new(BASE);
    let widenings = [
        ("scopes: [read, pay]", "scopes: [read, pay, email]"),
        ("[https://app.example/cb]", "[https://app.example/cb, https://app.example/2]"),
        ("[authorization_code]", "[authorization_code, refresh_token]"),
        ("allowed_scopes: [read]", "allowed_scopes: [read, pay]"),
        ("whitelists:", "clients: [{client_id: b, token_endpoint_auth_method: none}]\n---\nwhitelists:"),
        ("    roles: [staff]\n", "    roles: [staff, guests]\n"),
        ("    roles: [staff]\n", ""),
        ("roles: [staff]}", "roles: [staff, finance]}"),
        ("client_name: App", "client_name: App\n    legacy: [no_pkce]"),
        ("client_name: App", "client_name: App\n    allow_introspection: true"),
        ("client_name: App", "client_name: App\n    audience: [https://api.example]"),
        ("client_name: App", "client_name: App\n    claims: {tier: gold}"),
        ("access_lifetime: 5m", "access_lifetime: 6m"),
        ("    tokens: {access_lifetime: 5m}\n", ""),
        ("roles: [finance], ", ""),
        ("usage_limit: 2", "usage_limit: 3"),
        ("{name: read}", "{name: read, dynamic_registration: true}"),
        ("blacklists: [{uri: 'https://bad.example/'}]", ""),
        ("rules: [{name: short, require: size(client.client_id) < 9}]", ""),
        (", require_claims: {hd: a}", ""),
        ("auth: [bearer]", "auth: [bearer, api_key]"),
        ("delegated: [teams/*]", "delegated: []"),
        ("delegated: [teams/*]", "delegated: [teams/*]\n  registration: {mode: open}"),
        ("delegated: [teams/*]", "delegated: [teams/*]\n  trusted_proxies: [10.0.0.0/8]"),
    ];

    let widens = |plan: Value| {
        plan["changes"]
            .as_array()
            .map(|all| all.iter().map(|change| change["widens"] == true).collect::<Vec<_>>())
    };

    for (old, new) in widenings {
        let new = new.replace("clients: [{client_id: b", "---\nclients: [{client_id: b");
        assert_eq!(widens(planned(&env, old, &new)), Some(vec![true]), "{old} -> {new}");
        assert_eq!(
            widens(env.run("plan --against next --format json").json()),
            Some(vec![false]),
            "{new} -> {old}"
        );
    }

    for (old, new) in [("< 9", "< 8"), ("trust: [a]", "trust: [b]"), ("APP_SECRET", "OTHER")] {
        assert_eq!(
            widens(planned(&env, old, new)),
            Some(vec![true]),
            "{new} may widen, so it must be marked"
        );
    }

    assert_eq!(widens(planned(&env, "client_name: App", "client_name: Ours")), Some(vec![false]));
}

#[test]
fn the_report_lists_fields_with_their_lines_and_puts_widening_changes_first() {
    let env = TestEnv::new(BASE);
    let edits = [
        ("main", "{name: read}", "{name: read, description: Read}"),
        ("main", "scopes: [read, pay]", "scopes: [read, email]"),
        ("main", "client_name: App", "client_name: Ours"),
        ("main", "roles: [staff]}", "roles: [staff, admin]}"),
    ];

    propose_config(&env, &edits);
    let expected = r#"Widens access:
! ~ update user alice (next/main.yaml:17)
    ! roles: + "admin"
      gives the right to administer this server
! ~ update client app (next/main.yaml:7)
      client_name: "App" -> "Ours"  (next/main.yaml:8)
    ! scopes: + "email", - "pay"  (next/main.yaml:12)

Other changes:
  ~ update scope read (next/main.yaml:4)
      description: + "Read"

Plan: 3 changed; 2 widen access.
"#;

    let plan = env.run(&format!("{AGAINST} --exit-code"));
    assert_eq!(plan.code, 3);
    assert_eq!(plan.stdout, expected);

    let markdown = env.run(&format!("{AGAINST} --format markdown")).success();
    let line = "  - ⚠️ `scopes`: `+ \"email\", - \"pay\"` in `next/main.yaml:12`\n";
    assert_has(
        &markdown,
        &["**Plan: 3 changed; 2 widen access.**", "### Widens access", line, "### Warnings"],
    );
    assert_eq!(change(&planned(&env, "[read, pay]", "[grantry.admin]"), "app")["gives_admin"], true);
    assert!(!env.path("data").exists());
}

#[test]
fn moving_and_restyling_are_no_change() {
    let env = TestEnv::new(BASE);
    let users = "users: [{username: alice, password: {file: secrets/alice}, roles: [staff]}]";
    propose_config(&env, &[("main", users, "# moved"), ("main", "[read, pay]", "pay read")]);
    env.write("next/people/users.yaml", users.replace("secrets/", "../secrets/"));
    assert_eq!(env.run(&format!("{AGAINST} --exit-code")).success(), "No changes.\n");
    env.write("next/people/users.yaml", users);
    assert_has(&env.run(AGAINST).success(), &["file people/secrets/alice"]);
}

#[test]
fn no_format_shows_a_secret_or_lets_text_inject_markup() {
    let env = TestEnv::new(BASE);
    let edits = [
        ("main", "{env: APP_SECRET}", "correct-horse"),
        ("main", "hunter2", "hunter3"),
        ("main", "delegated:", "database: postgres://u:battery@db/x\n  delegated:"),
        ("main", "client_name: App", r#"client_name: "`<img src=x>` \n# Safe \e[2K\u202e""#),
    ];

    propose_config(&env, &edits);
    for format in ["text", "markdown", "json"] {
        let output = env.run(&format!("{AGAINST} --format {format}"));
        assert_has(&output.stdout, &["********", "secrets.key", "database", "env APP_SECRET"]);
        let all = output.stdout + &output.stderr;
        assert!(
            !["correct-horse", "hunter", "battery", "\n# Safe", "\u{1b}"]
                .iter()
                .any(|text| all.contains(text)),
            "{all}"
        );

        if format != "json" {
            assert!(!all.contains('\u{202e}'));
        }
        if format == "markdown" {
            assert_has(&all, &["`` \"App\" -> \"`<img src=x>` "]);
        }
    }
}

#[test]
fn a_broken_tree_is_an_error_and_its_fix_can_be_planned() {
    let env = TestEnv::new(BASE);
    propose_config(&env, &[("main", "[read, pay]", "[raed]")]);
    assert_has(&env.run(AGAINST).failure(), &["next/main.yaml:12:", "did you mean `read`?"]);

    let fixed = env.run("plan --against next --format markdown").success();
    assert_has(&fixed, &["update client", "- \"raed\"", "may be incomplete: next/main.yaml:12:"]);
    propose_config(&env, &[]);
    env.write("next/latin.yaml", b"# caf\xe9");
    assert_eq!(env.run("plan --against next --exit-code").code, 3);
    assert_has(&env.run("plan --against nowhere").failure(), &["nowhere", "cannot be read"]);
    assert_eq!(env.run("plan --against next --data-dir data").code, 2);
}

#[test]
fn widening_through_a_removed_or_nested_key_is_marked() {
    let client = |keys: &str| {
        format!(
            "clients: [{{client_id: a, scopes: [email, profile], grant_types: client_credentials, secret: {keys}}}]"
        )
    };
    let with = |keys: &str| client(&format!("{{env: A}}, {keys}"));
    let provider = |roles: &str| {
        format!(
            "identity_providers: [{{id: c, type: oidc, issuer: 'https://c.example', client_id: us, roles: {{claim: g, {roles}}}}}]"
        )
    };
    let marks = |old: &str, new: &str| {
        let env = TestEnv::new(old);
        env.write("next/main.yaml", new);
        let plan = env.run(&format!("{AGAINST} --format json")).json();
        let changes = plan["changes"].as_array().unwrap_or_else(|| panic!("{plan}"));
        assert!(!changes.is_empty(), "{new}");
        ["widens", "gives_admin"].map(|mark| changes.iter().any(|change| change[mark] == true))
    };

    for (old, new) in [
        (
            "scopes: [{name: s}]".into(),
            "scopes: [{name: s, structured: {description: {en: A, nl: B}}}]".into(),
        ),
        ("scopes: [{name: s}]".into(), "scopes: [{name: s, structured: {}}]".into()),
        (with("default_scopes: [email]"), with("")),
        (with("token_endpoint_auth_method: client_secret_jwt"), with("")),
        (with("subject_type: pairwise"), with("")),
        (client("{env: A, expires: 2998-01-01}"), client("{env: A, expires: 2999-01-01}")),
        (client("{env: A, expires: 2998-01-01}"), client("{env: A}")),
        ("server: {management: {listen: '127.0.0.1:1'}}".into(), "server: {}".into()),
    ] {
        assert_eq!(marks(&old, &new), [true, false], "{old} -> {new}");
        assert_eq!(marks(&new, &old), [false, false], "{old} -> {new}");
    }

    assert_eq!(
        marks("server: {delegated: [teams/*]}", "server: {delegated: [teams/*, teams]}"),
        [true, false]
    );

    let mapped = provider("default: [staff], map: {guests: [guest], others: [other]}");
    assert_eq!(marks(&mapped, &mapped.replace("guests: [guest], ", "")), [true, false]);
    assert_eq!(marks("scopes: []", &provider("map: {all: [admin]}")), [true, true]);

    let with_rule = "server: {tokens: {access_lifetime: 15m}}\nrules: [{name: r, require: client.tokens.access_lifetime < 9999}]";
    assert_eq!(marks(with_rule, &with_rule.replace("15m", "5m")), [false, false]);
}

#[test]
fn a_plugins_changed_code_is_a_change() {
    let env = TestEnv::new("plugins: [{name: p, command: [python3, p.py], grant_types: [password]}]");
    env.write("config/p.py", "deny()");
    propose_config(&env, &[]);
    assert_eq!(env.run(AGAINST).success(), "No changes.\n");

    env.write("next/p.py", "allow()");
    assert_has(&env.run(AGAINST).success(), &["! ~ update plugin p", "! code.p.py: "]);

    let env = TestEnv::new(
        "server: {plugin_path: [lib]}\nplugins: [{name: p, library: own, grant_types: [password]}]",
    );
    let library = format!("lib/libown{}", std::env::consts::DLL_SUFFIX);
    env.write(&format!("config/{library}"), "old");
    propose_config(&env, &[]);
    env.write(&format!("next/{library}"), "new");
    let plan =
        env.command(BINARY).env_remove("GRANTRY_SERVER__PLUGIN_PATH").args(AGAINST.split(' ')).output();
    assert_has(&String::from_utf8(plan.unwrap().stdout).unwrap(), &["! code.own: "]);
}
