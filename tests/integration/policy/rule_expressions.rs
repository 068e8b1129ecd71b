//! The data and functions that a rule's CEL expressions can use, and the errors for invalid expressions.

use crate::harness::*;

/// A `rules` section with one rule for each expression.
fn rules(requirements: &[&str]) -> String {
    let rule = |(index, text): (usize, &&str)| format!("- name: r{index}\n  require: {}\n", json!(text));
    format!("rules:\n{}", requirements.iter().enumerate().map(rule).collect::<String>())
}

/// Asserts that each expression in `facts` is true of the config's client, and that its negation is false.
#[track_caller]
fn assert_true_of(config: &str, facts: &[&str]) {
    let env = TestEnv::new(config);
    env.write("config/rules.yaml", rules(facts));
    assert_eq!(diagnostics(&env, "", "error"), [""; 0]);
    let negated: Vec<_> = facts.iter().map(|fact| format!("!({fact})")).collect();
    env.write("config/rules.yaml", rules(&negated.iter().map(String::as_str).collect::<Vec<_>>()));
    let errors = diagnostics(&env, "", "error");
    assert_eq!(errors.iter().filter(|error| error.contains("breaks the rule")).count(), facts.len());
}

#[test]
fn a_rule_can_read_every_key_of_a_client() {
    let schema = TestEnv::empty().run("schema").json();
    let keys = schema["definitions"]["ClientEntry"]["properties"].as_object().unwrap().keys();
    let stored = keys.filter(|key| !["secret", "secrets", "api_key", "adopt"].contains(&key.as_str()));
    let facts: Vec<_> = stored.map(|key| format!("'{key}' in client")).collect();
    assert!(facts.len() > 40);
    assert_true_of(&service("app", ""), &facts.iter().map(String::as_str).collect::<Vec<_>>());
}

#[test]
fn an_omitted_key_has_its_effective_value() {
    let config = "
server: {tokens: {access_lifetime: 5m}}
scopes: [{name: read, default: true}]
identity_providers: [{id: proxy, type: header, user_header: X}, {id: idle, type: header, user_header: X, enabled: false}]
clients: [{client_id: app, secret: {generate: true}, tokens: {id_lifetime: 2m}}]";
    assert_true_of(
        config,
        &[
            "client.grant_types == ['authorization_code'] && client.response_types == ['code']",
            "client.scopes == ['read'] && client.default_scopes == ['read']",
            "client.identity_providers == ['local', 'proxy'] && client.roles == []",
            "client.redirect_uris == [] && client.legacy == [] && client.grant_attributes == []",
            "client.tokens.access_lifetime == 300 && client.tokens.id_lifetime == duration('2m')",
            "client.tokens.refresh_idle == duration('30d') && client.tokens.format == 'jwt'",
            "client.token_endpoint_auth_method == '' && client.id_token_signed_response_alg == 'RS256'",
            "client.client_name == '' && client.app.platform == '' && client.metadata == {}",
            "client.allow_introspection == false && !client.protected_resource",
            "client.default_max_age == null",
        ],
    );
}

#[test]
fn the_documented_functions_work() {
    let keys = "metadata: {owner: ' Team-A ', tier: 2, share: 0.5, tags: {b: 1, a: 2}}, audience: [https://a.example/x]";
    assert_true_of(
        &service("app", keys),
        &[
            "has(client.metadata.owner) && !has(client.metadata.cost)",
            "client.metadata.?cost.orValue('none') == 'none' && client.metadata.?tier.hasValue()",
            "client.metadata.owner.trim().lowerAscii().split('-') == ['team', 'a']",
            "client['metadata']['tier'] + 1 == 3 && client.metadata.share < 1.0",
            r"client.audience.all(a, a.matches(r'^https://[a-z]+\.example/') && matches(a, 'x$'))",
            "client.metadata.tags.map(key, key) == ['a', 'b']",
            "client.metadata.tags.filter(client, client == 'a') == ['a']",
            "client.audience.exists_one(a, a.substring(8).startsWith('a.')) ? true : false",
            "type(client.allow_introspection) == bool && string(size(client.audience)) == '1'",
            "client.metadata.absent == 1 || true",
        ],
    );
}

#[test]
fn a_rule_that_cannot_be_evaluated_refuses_the_client() {
    for (rule, cause) in [
        ("require: client.metadata.absent == 'a'", "No such key: absent"),
        ("when: client.metadata.absent, require: 'true'", "No such key: absent"),
        ("require: client.metadata.owner", "gives a string"),
        ("require: 'client.scopes[5] == \"a\"'", "out of bounds"),
        ("require: 1 / size(client.scopes) == 0", "by zero"),
        ("require: 'client.metadata.owner.substring(2, 1) == \"\"'", "substring"),
        ("require: 9223372036854775807 + 1 > 0", "Overflow"),
    ] {
        let env = TestEnv::new(&format!(
            "rules: [{{name: r, {rule}}}]\n{}",
            service("app", "metadata: {owner: abc}")
        ));
        assert_only_error(&env, &["main.yaml:4:", "\"r\" at config/main.yaml:1 cannot be evaluated", cause]);
    }
}

#[test]
fn a_bad_rule_is_an_error_at_its_line_without_any_client() {
    let cases = [
        ("client.scope == []".into(), "did you mean `scopes`?"),
        ("client.tokens.acess_lifetime < 5".into(), "did you mean `access_lifetime`?"),
        ("client.?scopez.orValue([]) == []".into(), "did you mean `scopes`?"),
        ("client.tokens[?'acess_lifetime'].hasValue()".into(), "did you mean `access_lifetime`?"),
        ("client.secret == ''".into(), "a client does not have"),
        ("scopes == []".into(), "did you mean `client.scopes`?"),
        ("client.client_id == billing".into(), "unknown variable `billing`"),
        ("client.client_id.starts_with('a')".into(), "did you mean `startsWith`?"),
        ("client.client_id.replace('', 'aa') == ''".into(), "unknown function `replace`"),
        ("client.scopes.all(true)".into(), "calls `all` wrongly"),
        ("client.client_id = 'a'".into(), "not valid CEL"),
        ("client.client_id == 'é".into(), "not valid CEL"),
        (String::new(), "not valid CEL"),
        ("client.scopes".into(), "gives a list"),
        ("client.client_id.matches('(')".into(), "bad pattern"),
        ("client.client_id.matches('(a{1000}){1000}')".into(), "bad pattern"),
        ("'a'.matches(client.client_name)".into(), "without a pattern in quotes"),
        ("duration('5M') > 1".into(), "minutes or months"),
        ("Client{a: 1} == 1".into(), "no message types"),
        ("(".repeat(5000) + "true" + &")".repeat(5000), "not valid CEL"),
        ("[".repeat(16_000), "not valid CEL"),
        ("1 + ".repeat(4000) + "1 > 0", "not valid CEL"),
        ("true ? true : ".repeat(1000) + "true", "not valid CEL"),
        (format!("client{} == 1", ".metadata[0]".repeat(1000)), "not valid CEL"),
        ("true || ".repeat(3000) + "true", "longer than 16KiB"),
    ];

    for (text, message) in cases {
        let env = TestEnv::new(&rules(&[&text]));
        assert_only_error(&env, &["main.yaml:3:", message]);
        assert!(!env.run("check").failure().contains("panicked"));
    }

    assert_only_error(
        &TestEnv::new(&(rules(&["true"]) + "---\n" + &rules(&["true"]))),
        &[":6:", "declared twice"],
    );
}

#[test]
fn the_deepest_rule_that_is_accepted_runs_in_the_server() {
    let nested = |depth| rules(&[&format!("client.client_id{} != ''", ".trim()".repeat(depth))]);
    let env = TestEnv::new(&service("ops", "scopes: [grantry.admin]"));
    env.write("config/rules.yaml", nested(23));
    assert_only_error(&env, &["rules.yaml:3:", "nested more than 24 deep"]);
    env.write("config/rules.yaml", nested(22));
    let server = env.serve();
    Api::admin(&server).create_service("made", json!({}));
    server.token_of("made");
}
