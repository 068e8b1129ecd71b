//! Tests of `vars`, templates, several `--config` roots, optional secrets and the key `adopt`.

use crate::harness::*;

const BOTH_ROOTS: &str = "--config config --config prod";

/// Serves the environment with `arguments`, and returns the claims of a token for the client `app`.
fn claims(env: &TestEnv, arguments: &[&str]) -> Value {
    let server = env.serve_with(arguments);
    let claims = claims_of(&server.token_of("app"));
    server.stop();
    claims
}

#[test]
fn a_later_root_overrides_the_vars_of_an_earlier_one() {
    let env = TestEnv::new(&format!(
        "vars: {{domain: test.example, life: 1m, id: {{template: 'https://id.${{domain}}'}}}}
server: {{issuer: {{template: '${{id}}'}}, tokens: {{access_lifetime: {{template: '${{life}}'}}}}}}\n{}",
        service("app", "audience: [{template: 'https://api.${domain}'}]")
    ));

    env.write("prod/vars.toml", "[vars]\ndomain = 'prod.example'\nlife = 120");
    let token_summary = |arguments: &[&str]| {
        let claims = claims(&env, arguments);
        json!([
            claims["iss"],
            claims["aud"],
            claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap()
        ])
    };

    assert_eq!(token_summary(&[]), json!(["https://id.test.example", "https://api.test.example", 60]));
    assert_eq!(
        token_summary(&["--config", "config", "--config", "prod"]),
        json!(["https://id.prod.example", "https://api.prod.example", 120])
    );
    assert_eq!(token_summary(&["--config", "prod", "--config", "config"])[0], "https://id.test.example");
}

#[test]
fn a_template_can_replace_any_single_value() {
    let env = TestEnv::new(
        "vars: {name: app, version: 1.10, on: 'false', uses: 3, alg: RS256, scope: read}
server: {reveal_secrets: {template: '${on}'}, limits: {registrations: {template: '${uses}'}}}
scopes: [{name: {template: '${scope}'}}, {name: few, usage_limit: {template: '${uses}'}}]
clients:
  - client_id: {template: '${name}'}
    secret: {file: {template: '../${name}.secret'}}
    grant_types: client_credentials
    scopes: [few, {template: '${scope} openid'}]
    default_scopes: {template: '${scope} openid'}
    tokens: {algorithm: {template: '${alg}'}}
    claims:
      version: {template: '${version}'}
      nested: [{price: {template: '$$${uses} $${uses}'}}]
      plain: ${name}
      template: ${unknown}
      two_keys: {template: '${unknown}', engine: x}
      escaped: {template: {template: '${unknown}'}}
    metadata: {template: '${unknown}'}",
    );

    env.write("app.secret", "app-secret");
    let server = env.serve();
    let token = server.token_of("app");
    assert_eq!(header_of(&token)["alg"], "RS256");
    assert_eq!(
        server.introspect("app", &server.credentials_grant("app", &[("scope", "few")]).token())["usage_limit"],
        3
    );

    let claims = claims_of(&token);
    assert_eq!(
        json!(
            ["scope", "version", "nested", "plain", "template", "two_keys", "escaped"]
                .map(|key| &claims[key])
        ),
        json!([
            "openid read", "1.10", [{"price": "$3 ${uses}"}], "${name}", "${unknown}",
            {"template": "${unknown}", "engine": "x"}, {"template": "${unknown}"},
        ])
    );
}

#[test]
fn only_the_expanded_text_counts_in_the_revision() {
    let env = TestEnv::new(&service("app", "client_name: Shop EU"));
    let plain = applied_revision(&env);
    let templated = |region| {
        let vars = format!("vars: {{region: {region}, idle: x}}\n");
        env.write("config/main.yaml", vars + &service("app", "client_name: {template: 'Shop ${region}'}"));
        applied_revision(&env)
    };
    assert_eq!(templated("EU"), plain);
    assert_ne!(templated("US"), plain);
}

#[test]
fn each_error_in_a_var_or_a_template_is_reported_at_its_line() {
    let named = |template: &str| format!("vars: {{domain: a}}\nscopes:\n- name: {{template: '{template}'}}");
    let doubling: String =
        (1..16).map(|n| format!("  v{n}: {{template: '${{v{0}}}${{v{0}}}'}}\n", n - 1)).collect();
    let cases = [
        (named("${domian}"), ":3:", "did you mean `domain`?"),
        (named("$domain"), ":3:", "$$ for a dollar sign"),
        (named("${domain"), ":3:", "names no var"),
        (named("${}"), ":3:", "names no var"),
        ("server:\n  issuer: {template: '${nope}'}".into(), ":2:", "unknown var \"nope\""),
        ("vars: {a: 1}\n---\nvars:\n  a: 2".into(), ":4:", "declared twice: here and at config/main.yaml:1"),
        ("vars:\n  a: {template: '${a}'}".into(), ":2:", "refers to itself"),
        ("vars:\n  a: [1]".into(), ":2:", "is not text"),
        ("vars:\n  a b: 1".into(), ":2:", "cannot be a var's name"),
        ("vars: [a]".into(), ":1:", "must be a mapping"),
        (format!("vars:\n  v0: abc\n{doubling}"), ":17:", "more than 64KiB"),
        ("vars: {a: x}\nserver: {delegated: [{template: '${a}'}]}".into(), ":2:", "cannot use a template"),
    ];

    for (config, line, message) in cases {
        assert_only_error(&TestEnv::new(&config), &[line, message]);
    }
}

#[test]
fn a_broken_vars_file_is_reported_only_once() {
    let env = TestEnv::new("vars: {api: {template: '${domain}'}}\nscopes: [{name: {template: '${domain}'}}]");
    env.write("config/vars.yaml", "vars: {domain: [");
    assert_only_error(&env, &["config/vars.yaml:", "invalid YAML"]);
}

#[test]
fn a_misspelt_override_gets_a_warning() {
    let env = TestEnv::new("vars: {domain: a}\nscopes: [{name: {template: '${domain}'}}]");
    env.write("prod/vars.yaml", "vars: {domian: b}");
    assert_only_diagnostic(
        &diagnostics(&env, BOTH_ROOTS, "warning"),
        &["prod/vars.yaml:1:", "did you mean `domain`?"],
    );
}

#[test]
fn a_diagnostic_does_not_quote_a_secret_that_a_template_produces() {
    let env = TestEnv::new(
        "vars: {word: hunter2}\nusers:\n- username: a\n  password: {template: 'swordfish${word}'}",
    );
    let report = env.run("check").success();
    assert!(report.contains("plain text"));
    assert!(!report.contains("hunter2"));
    assert!(!report.contains("swordfish"));
}

#[test]
fn a_missing_optional_secret_disables_only_its_client_until_it_appears() {
    let late = |keys| {
        format!(
            "clients:\n- client_id: late\n  secret: {{file: ../late{keys}}}\n  grant_types: client_credentials\n"
        )
    };
    let env = TestEnv::new(&(late("") + &service("app", "")));
    assert_has(&env.run("apply").failure(), &["main.yaml:3:", "cannot read the secret file"]);

    env.write("config/main.yaml", late(", optional: true") + &service("app", ""));
    let server = env.serve();
    server.token_of("app");
    server.credentials_grant("late", &[]).assert_error(401, "invalid_client");
    assert_has(&server.log(), &["main.yaml:3:", "its owner is disabled"]);

    server.reload_after(|| env.write("late", "late-secret"));
    let token = server.token_of("late");
    server.reload_after(|| env.remove("late"));
    server.post_as("late", "/introspect", &[("token", &token)]).assert_error(401, "invalid_client");
}

#[test]
fn adopt_is_accepted_on_four_kinds_of_object_and_does_not_change_the_revision() {
    let config = |adopt: &str| {
        format!(
            "scopes: [{{name: a, {adopt}}}]\nwhitelists: [{{client_id: app, {adopt}}}]
blacklists: [{{uri: 'https://bad.example/', {adopt}}}]\n{}",
            service("app", adopt)
        )
    };
    let env = TestEnv::new(&config(""));
    let without = applied_revision(&env);

    env.write("config/main.yaml", config("adopt: true"));
    assert_eq!(applied_revision(&env), without);
    env.write("config/main.yaml", config("adopt: please"));
    assert_eq!(
        diagnostics(&env, "", "error").iter().filter(|error| error.contains("true or false")).count(),
        4
    );
    assert_only_error(&TestEnv::new("apis: [{name: a, adopt: true}]"), &["unknown key \"adopt\""]);
}
