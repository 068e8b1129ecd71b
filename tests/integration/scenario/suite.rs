//! `grantry test`: the requests that it can make, its failure reports and its output formats.

use crate::harness::*;

/// The config under test. The expectations below depend on its line numbers.
const CONFIG: &str = "server:
  trusted_proxies: [10.0.0.1]
  tokens: {access_lifetime: 10m}
scopes:
  - {name: read, audience: 'https://api.example'}
  - name: pay
    roles: [finance]
clients:
  - client_id: app
    secret: {env: UNSET}
    grant_types: [client_credentials]
    scopes: [read, pay]
    audience: ['https://other.example']
    claims:
      team: billing
  - client_id: web
    secret: {file: missing}
    token_endpoint_auth_method: client_secret_basic
    grant_types: [authorization_code, refresh_token, password, implicit]
    redirect_uris: ['https://web.example/cb?code=own']
    scopes: [openid, profile, email, groups, read, pay]
    roles: [staff]
    tokens: {format: opaque}
  - client_id: mobile
    token_endpoint_auth_method: none
    redirect_uris: ['com.example.app:/cb']
    scopes: [openid]
    identity_providers: [corp]
  - {client_id: lapsed, secret: {env: UNSET, expires: 2001-01-01}, grant_types: [client_credentials]}
whitelists:
  - client_id: web
    allowed_scopes: [openid, profile]
users:
  - username: alice
    password: {env: UNSET}
    roles: [staff]
    claims: {name: Alice, email: alice@example.com}
  - {username: guest, password: {env: UNSET}}
identity_providers:
  - id: corp
    type: oidc
    issuer: https://login.example.com
    client_id: grantry
    secret: {env: UNSET}
    require_claims: {hd: example.com}
    roles: {claim: groups, map: {money: [staff, finance]}}
  - {id: proxy, type: header, user_header: X-User, roles: {claim: X-Roles}}
";

const BO: &str = "{provider: corp, claims: {sub: 7, hd: example.com, name: Bo, groups: [money]}}";
const APP: &str = "token: {client: app, grant_type: client_credentials";
const ALICE: &str = "authorize: {client: web, user: alice";

/// An environment with `config` and one test for each (request, expectation). Each request lacks its closing
/// brace, so that a caller can append keys.
fn with_tests(config: &str, tests: &[(String, &str)]) -> TestEnv {
    let env = TestEnv::new(config);
    let test = |(index, (request, expect)): (usize, &(String, &str))| {
        format!("- {{name: t{index}, {request}}}, expect: {{{expect}}}}}\n")
    };

    env.write(
        "config/tests.yaml",
        format!("tests:\n{}", tests.iter().enumerate().map(test).collect::<String>()),
    );
    env
}

#[test]
fn correct_expectations_pass_without_any_secret_or_database() {
    let case = |request: &str, expect| (request.to_owned(), expect);
    let tests = [
        (
            APP.into(),
            "scope: pay read, audience: 'https://api.example', expires_in: 10m, refresh_token: false",
        ),
        (format!("{APP}, scope: [pay]"), "claims: {team: billing, sub: app, name: null}"),
        (format!("{APP}, resource: 'https://other.example'"), "audience: ['https://other.example']"),
        (format!("{APP}, resource: 'https://else.example'"), "error: invalid_target"),
        (format!("{APP}, scope: openid"), "error: invalid_scope"),
        case("token: {client: app, grant_type: password, user: alice", "error: unauthorized_client"),
        case("token: {client: app, grant_type: made-up", "error: unsupported_grant_type"),
        case("token: {client: lapsed, grant_type: client_credentials", "error: invalid_client"),
        (format!("{ALICE}, scope: openid profile"), "consent: skipped, id_token: {name: Alice, email: null}"),
        (
            format!("{ALICE}, scope: read pay"),
            "consent: asked, scope: read, claims: {sub: alice}, refresh_token: true",
        ),
        (format!("{ALICE}, scope: pay"), "error: access_denied"),
        (format!("{ALICE}, scope: read, parameters: {{prompt: none}}"), "error: consent_required"),
        (format!("{ALICE}, parameters: {{redirect_uri: 'https://evil.example/'}}"), "error: invalid_request"),
        (format!("{ALICE}, parameters: {{prompt: [none, none]}}"), "error: invalid_request"),
        (format!("{ALICE}, scope: read, parameters: {{redirect_uri: ''}}"), "scope: read"),
        (
            format!("{ALICE}, scope: openid read, parameters: {{response_type: id_token token, nonce: n}}"),
            "scope: openid read, id_token: {nonce: n}, refresh_token: false",
        ),
        case("authorize: {client: web, user: guest", "error: access_denied"),
        case("authorize: {client: mobile, user: alice", "error: access_denied"),
        (format!("authorize: {{client: mobile, user: {BO}"), "id_token: {sub: 'corp:7'}"),
        (
            format!(
                "authorize: {{client: mobile, user: {BO}, parameters: {{code_challenge: '', code_challenge_method: ''}}"
            ),
            "error: invalid_request",
        ),
        (
            format!("authorize: {{client: web, user: {BO}, scope: openid profile groups pay"),
            "scope: openid profile groups pay, id_token: {name: Bo, groups: [finance, staff]}",
        ),
        case(
            "authorize: {client: mobile, user: {provider: corp, claims: {sub: 7, hd: else.example}}",
            "error: access_denied",
        ),
        case(
            "authorize: {client: web, user: {provider: proxy, claims: {x-user: cy, X-Roles: [a, staff]}}",
            "id_token: {sub: 'proxy:cy'}",
        ),
        case("token: {client: web, grant_type: password, user: ALICE, scope: read", "claims: {sub: alice}"),
        case(
            "token: {client: web, grant_type: password, user: alice, parameters: {password: guess}",
            "error: invalid_grant",
        ),
        case(
            "token: {client: web, grant_type: refresh_token, user: alice, scope: openid email",
            "id_token: {email: alice@example.com}",
        ),
        (
            format!("token: {{client: mobile, grant_type: refresh_token, user: {BO}"),
            "error: unauthorized_client",
        ),
    ];

    let mut env = with_tests(CONFIG, &tests);
    env.environment.clear();
    let env = env.with_env("GRANTRY_SERVER__DATABASE__ENV", "UNSET");
    assert_has(&env.run("test").success(), &["ok   t0\n", &format!("{} tests, 0 failed.", tests.len())]);
    assert!(!env.path("data").exists());
}

#[test]
fn a_failure_shows_expected_actual_and_the_deciding_line() {
    let outsider = "authorize: {client: mobile, user: {provider: corp, claims: {sub: 7}}";
    let cases = [
        (format!("{APP}, scope: read"), "error: invalid_scope", json!(["error", "invalid_scope", null, 12])),
        (format!("{APP}, scope: openid"), "claims: {a: b}", json!(["error", null, "invalid_scope", 12])),
        (
            format!("{APP}, scope: openid"),
            "error: invalid_target",
            json!(["error", "invalid_target", "invalid_scope", 12]),
        ),
        (APP.into(), "scope: read", json!(["scope", ["read"], ["pay", "read"], 12])),
        (APP.into(), "claims: {team: shop}", json!(["claims.team", "shop", "billing", 15])),
        (APP.into(), "claims: {team: null}", json!(["claims.team", null, "billing", 15])),
        (APP.into(), "audience: x", json!(["audience", ["x"], ["https://api.example"], 5])),
        (APP.into(), "expires_in: 1h", json!(["expires_in", "1h", "10m", 3])),
        (format!("{ALICE}, scope: read"), "consent: skipped", json!(["consent", "skipped", "asked", 32])),
        (
            format!("{ALICE}, scope: read pay"),
            "scope: read pay",
            json!(["scope", ["pay", "read"], ["read"], 7]),
        ),
        (format!("{ALICE}, scope: pay"), "scope: pay", json!(["error", null, "access_denied", 7])),
        (
            format!("{ALICE}, scope: openid profile"),
            "id_token: {name: Bo}",
            json!(["id_token.name", "Bo", "Alice", 37]),
        ),
        (
            format!("{ALICE}, scope: openid"),
            "id_token: {name: Alice}",
            json!(["id_token.name", "Alice", null, 21]),
        ),
        (ALICE.into(), "refresh_token: false", json!(["refresh_token", false, true, 19])),
        (
            format!("{ALICE}, parameters: {{response_type: token}}"),
            "id_token: {name: null}",
            json!(["id_token", {"name": null}, null, 21]),
        ),
        (
            "authorize: {client: web, user: guest".into(),
            "consent: asked",
            json!(["error", null, "access_denied", 22]),
        ),
        (
            "authorize: {client: mobile, user: alice".into(),
            "consent: asked",
            json!(["error", null, "access_denied", 28]),
        ),
        (outsider.into(), "consent: asked", json!(["error", null, "access_denied", 45])),
    ];

    let env = with_tests(
        CONFIG,
        &cases.iter().map(|(request, expect, _)| (request.clone(), *expect)).collect::<Vec<_>>(),
    );
    let output = env.run("test --format json");
    assert_eq!(output.code, 1);
    assert_eq!(output.json()["ok"], false);

    for (index, (_, _, expected)) in cases.iter().enumerate() {
        let test = &output.json()["tests"][index];
        let [failure] = &test["failures"].as_array().unwrap()[..] else { panic!("{test:#}") };
        assert_eq!(test["file"], "config/tests.yaml");
        assert_eq!(test["line"], index + 2);
        assert_eq!(test["passed"], false);
        assert_eq!(failure["decided_by"]["file"], "config/main.yaml");
        assert_eq!(
            json!([failure["key"], failure["expected"], failure["actual"], failure["decided_by"]["line"]]),
            *expected,
            "t{index}"
        );
    }

    let text = "FAIL t1 (config/tests.yaml:3)
     error
       expected:   (none)
       actual:     \"invalid_scope\"
       because:    the scope \"openid\" is not among the `scopes` of client \"app\"
       decided by: config/main.yaml:12
";
    assert_has(&env.run("test").failure(), &[text, "18 tests, 18 failed."]);
}

#[test]
fn tests_affect_neither_each_other_nor_the_revision() {
    let login = "token: {client: web, grant_type: password, user: alice, scope: read";
    let wrong = (format!("{login}, parameters: {{password: guess}}"), "error: invalid_grant");
    let config = CONFIG.replace("server:", "server:\n  limits: {failed_passwords: 1}");
    let env = with_tests(&config, &[wrong.clone(), wrong, (login.into(), "scope: read")]);
    assert_has(&env.run("test").success(), &["3 tests, 0 failed."]);

    let env = with_tests(&service("app", ""), &[(APP.into(), "claims: {fails: true}")]);
    let with = applied_revision(&env);
    env.remove("config/tests.yaml");
    assert_eq!(applied_revision(&env), with);
    assert_has(&env.run("test").success(), &["0 tests"]);
}

#[test]
fn a_test_that_cannot_pass_or_cannot_fail_is_an_error_in_check() {
    let cases = [
        (APP.into(), "", "is empty"),
        (APP.into(), "claims: {}", "is empty"),
        (APP.into(), "error: invalid_scope, scope: read", "cannot be combined"),
        (APP.into(), "error: invalid_scopes", "did you mean `invalid_scope`?"),
        (APP.into(), "consent: asked", "never asks for consent"),
        (APP.into(), "id_token: {a: b}", "cannot give an ID token"),
        (APP.into(), "refresh_token: true", "never gives a refresh token"),
        (APP.into(), "audience: []", "every token has an audience"),
        (APP.into(), "scope: reed", "did you mean `read`?"),
        (APP.into(), "scopes: read", "did you mean `scope`?"),
        (format!("{APP}, scope: read"), "scope: pay", "does not ask for \"pay\""),
        (format!("{APP}, user: alice"), "scope: read", "take a `user`"),
        (format!("{APP}, parameters: {{client_id: web}}"), "scope: read", "the runner sets"),
        (format!("{APP}}}, {ALICE}"), "scope: read", "exactly one request"),
        (APP.replace("app", "apq"), "scope: read", "did you mean `app`?"),
        (APP.replace("credentials", "credential"), "scope: read", "did you mean `client_credentials`?"),
        ("token: {client: app".into(), "scope: read", "`grant_type` is missing"),
        (format!("{ALICE}, scope: read"), "id_token: {a: b}", "cannot give an ID token"),
        (format!("{ALICE}, grant_type: password"), "scope: read", "takes no `grant_type`"),
        (ALICE.replace("alice", "alise"), "scope: read", "did you mean `alice`?"),
        (ALICE.replace("alice", &BO.replace("corp", "crop")), "scope: read", "did you mean `corp`?"),
        ("authorize: {client: web".into(), "scope: read", "`user` is missing"),
        (
            format!("token: {{client: web, grant_type: password, user: {BO}"),
            "scope: read",
            "needs a local user",
        ),
    ];

    for (request, expect, message) in cases {
        assert_only_error(&with_tests(CONFIG, &[(request, expect)]), &["config/tests.yaml:2:", message]);
    }
}

#[test]
fn the_junit_report_is_valid_xml_whatever_the_names_contain() {
    const NAME: &str = "<a> & \"b\" ]]> 'é' \u{ffff}";
    let env = TestEnv::new(&service("app", "claims: {text: \"</failure>\\u0001\"}"));
    let test = |name: &str, expect: Value| json!({"name": name, "token": {"client": "app", "grant_type": "client_credentials"}, "expect": expect});
    let tests = [
        test("good", json!({"claims": {"sub": "app"}})),
        test(NAME, json!({"claims": {"text": "x", "\u{1b}[2J": 1}})),
    ];

    env.write("config/a&\u{1}b.yaml", json!({"tests": tests}).to_string().replace('\u{ffff}', "\\uffff"));
    let output = env.run("test --format junit");
    let document = roxmltree::Document::parse(&output.stdout).unwrap();
    let named = |tag: &'static str| document.descendants().filter(move |node| node.has_tag_name(tag));
    let suite = named("testsuite").next().unwrap();
    assert_eq!(output.code, 1);
    assert_eq!(suite.attribute("tests"), Some("2"));
    assert_eq!(suite.attribute("failures"), Some("1"));

    let names: Vec<_> = named("testcase").map(|case| case.attribute("name").unwrap()).collect();
    assert_eq!(names, ["good", &NAME.replace('\u{ffff}', "\u{fffd}")]);
    assert_has(named("failure").next().unwrap().text().unwrap(), &["</failure>", "config/main.yaml:3"]);
    assert!(!env.run("test").failure().contains(['\u{1}', '\u{1b}']));

    env.write("config/broken.yaml", "<[");
    let output = env.run("test --format junit");
    let document = roxmltree::Document::parse(&output.stdout).unwrap();
    let error = document.descendants().find(|node| node.has_tag_name("error")).unwrap();
    assert_has(error.text().unwrap(), &["config/broken.yaml:1"]);
    assert_eq!(output.code, 1);
    assert_eq!(env.run("test --format json").json()["ok"], false);
}

#[test]
fn the_real_plugins_run_with_their_test_secrets() {
    let env = TestEnv::copy_of("config").with_env("KEY", "real-key");
    let tenant = |tenant, expect| {
        format!(
            "- name: {tenant}\n  token: {{client: demo, grant_type: 'urn:grantry:grant-type:tenant', parameters: {{tenant: {tenant}}}}}\n  expect: {expect}\n"
        )
    };
    let paseto = "- {name: p, token: {client: reports, grant_type: client_credentials}, expect: {claims: {sub: reports}}}\n";

    env.write("config/tests.yaml", format!("tests:\n{paseto}{}", tenant("acme", "{claims: {tenant: acme}}")));
    assert_has(&env.run("test").success(), &["2 tests, 0 failed."]);
    env.write("config/more.yaml", format!("tests:\n{}", tenant("other", "{claims: {tenant: other}}")));
    assert_has(
        &env.run("test").failure(),
        &["plugin \"tenant\" denied it", "decided by: config/plugins.yaml:"],
    );

    env.remove("config/more.yaml");

    let plugins = env.read("config/plugins.yaml");
    env.write("config/plugins.yaml", plugins.replace("key: {generate: true}", "key: {env: KEY}"));
    assert_has(&env.run("test").failure(), &["config/plugins.yaml:", "`test_secrets`"]);

    let with_test_secret = format!("key: {{env: KEY}}\n    test_secrets: {{key: {}}}", "a1".repeat(32));
    env.write("config/plugins.yaml", plugins.replace("key: {generate: true}", &with_test_secret));
    assert_has(&env.run("test").success(), &["2 tests, 0 failed."]);
}

#[test]
fn the_runner_sends_signed_requests_par_and_dpop_where_a_client_needs_them() {
    let env = TestEnv::new(
        "server: {dpop: {require_nonce: true}}
users: [{username: alice, password: {env: UNSET}}]
x-strict: &strict
  redirect_uris: ['https://web.example/cb']
  scopes: [openid]
  require_signed_request_object: true
  dpop_bound_access_tokens: true
clients:
  - {<<: *strict, client_id: keys, token_endpoint_auth_method: private_key_jwt, jwks_uri: 'https://keys.invalid/',
     token_endpoint_auth_signing_alg: PS512, id_token_encrypted_response_alg: RSA-OAEP, require_pushed_authorization_requests: true}
  - {<<: *strict, client_id: hmac, token_endpoint_auth_method: client_secret_jwt, token_endpoint_auth_signing_alg: HS512, secret: {env: UNSET}}
  - {client_id: tv, token_endpoint_auth_method: none, grant_types: [&device 'urn:ietf:params:oauth:grant-type:device_code'], scopes: [openid]}
tests:
  - {name: a, authorize: {client: keys, user: alice}, expect: {id_token: {sub: alice}}}
  - {name: b, authorize: {client: hmac, user: alice, parameters: {response_mode: form_post}}, expect: {scope: openid}}
  - {name: c, authorize: {client: keys, user: alice, scope: email}, expect: {error: invalid_scope}}
  - {name: d, token: {client: tv, grant_type: *device, user: alice}, expect: {id_token: {aud: tv}}}
",
    );

    assert_eq!(env.run("test --format json").json()["tests"].as_array().unwrap().len(), 4);
    env.run("test").success();
}
