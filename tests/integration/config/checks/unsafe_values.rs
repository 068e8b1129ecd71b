//! A value that is probably a mistake and would grant access is an error that names the remedy.

use crate::harness::*;

const BCRYPT: &str = "$2b$10$abcdefghijklmnopqrstuuabcdefghijklmnopqrstuvwxyz01234";
const SOPS: &str = "{\n\"data\": \"ENC[AES256_GCM,data:Zm9v,iv:YmFy,tag:YmF6,type:str]\",\n\"sops\": {}\n}\n";
const AGE: &str =
    "-----BEGIN AGE ENCRYPTED FILE-----\nYWdlLWVuY3J5cHRpb24=\n-----END AGE ENCRYPTED FILE-----\n";

/// A config for each key that accepts a secret, with `@` in place of the secret.
const SECRET_KEYS: [&str; 7] = [
    "users: [{username: alice, password: @}]",
    "clients: [{client_id: app, grant_types: [], secret: @}]",
    "clients: [{client_id: app, grant_types: [], secrets: [{generate: true}, @]}]",
    "clients: [{client_id: app, grant_types: [], secret: {generate: true}, api_key: @}]",
    "identity_providers: [{id: corp, type: oidc, issuer: 'https://corp.example', client_id: c, secret: @}]",
    "server: {metrics: {token: @}}",
    "server: {registration: {mode: token, initial_tokens: [@]}}",
];

#[test]
fn a_hash_a_placeholder_or_ciphertext_is_refused_as_a_secret() {
    let env = TestEnv::empty();
    for template in SECRET_KEYS {
        env.write("config/main.yaml", template.replace('@', &format!("'{BCRYPT}'")));
        let output = env.run("check").failure();
        assert_has(&output, &["a password hash", "{hash: "]);
        assert!(!output.contains(BCRYPT), "{output}");
    }

    let cases = [
        ("$argon2id$v=19$m=19456,t=2,p=1$c2FsdA$aGFzaA", "{hash: "),
        ("{bcrypt}$2a$10$abc", "{hash: "),
        ("${CLIENT_SECRET}", "{env: NAME}"),
        ("${CLIENT_SECRET:-changeme}", "{env: NAME}"),
        ("$CLIENT_SECRET", "{env: NAME}"),
        ("$client_secret", "{env: NAME}"),
        ("${/prod/db-secret}", "{env: NAME}"),
        ("$(cat /run/secret)", "{env: NAME}"),
        ("{{ .Values.secret }}", "{env: NAME}"),
        ("ENC[AES256_GCM,data:Zm9v,type:str]", "decrypt it"),
    ];

    for (secret, remedy) in cases {
        env.write("config/main.yaml", SECRET_KEYS[1].replace('@', &format!("'{secret}'")));
        assert_has(&env.run("check").failure(), &[remedy]);
    }
    for secret in ["pa$$word", "$ecret", "a{b}c$1", "correct horse battery staple"] {
        env.write("config/main.yaml", SECRET_KEYS[1].replace('@', &format!("'{secret}'")));
        env.run("check --full").success();
    }
}

#[test]
fn a_hash_or_ciphertext_in_a_secret_file_or_variable_is_refused() {
    let env = TestEnv::empty().with_env("HASH", BCRYPT);
    for template in SECRET_KEYS {
        env.write("config/main.yaml", template.replace('@', "{file: secret}"));
        env.write("config/secret", SOPS);
        assert_has(&env.run("check --full").failure(), &["holds ciphertext", "decrypt it"]);
    }

    env.write("config/main.yaml", SECRET_KEYS[0].replace('@', "{file: secret, optional: true}"));
    let binary: [&[u8]; 2] =
        [b"age-encryption.org/v1\n-> X25519 abc\n\xff\xfe\x80", b"\0GITCRYPT\0abcdefghijkl"];
    for contents in binary.into_iter().chain([AGE.as_bytes(), b"$ANSIBLE_VAULT;1.1;AES256\n3131\n"]) {
        env.write("config/secret", contents);
        assert_has(&env.run("apply").failure(), &["decrypt it"]);
    }
    env.write("config/main.yaml", SECRET_KEYS[0].replace('@', "{env: HASH}"));
    assert_has(&env.run("apply").failure(), &["HASH holds a password hash", "{hash: "]);
}

#[test]
fn an_emptied_restriction_is_an_error() {
    let client = "clients:\n- client_id: app\n  secret: {generate: true}\n  grant_types: [implicit]\n  ";
    let emptied = [
        (format!("{client}roles:\n  # - hr\n"), "roles"),
        (format!("{client}identity_providers:\n"), "identity_providers"),
        (format!("{client}response_types: []\n"), "response_types"),
        ("scopes:\n- name: payroll\n  roles:\n".into(), "roles"),
        ("apis:\n- name: a\n  audience: https://a.example\n  scopes:\n".into(), "scopes"),
        ("server:\n  delegated:\n".into(), "delegated"),
        ("server:\n  compat:\n".into(), "compat"),
        (
            "identity_providers: [{id: p, type: header, user_header: U, require_claims: {}}]".into(),
            "require_claims",
        ),
        ("server:\n  metrics:\n    token:\n".into(), "metrics.token"),
        (
            "server:\n  registration: {mode: open, defaults: {roles: []}}".into(),
            "registration.defaults.roles",
        ),
    ];

    for (config, key) in emptied {
        assert_has(
            &TestEnv::new(&config).run("check").failure(),
            &[&format!("`{key}` is empty"), "remove the key"],
        );
    }

    // An explicit `null` is allowed, because it is the way to unset a key that a YAML anchor sets.
    TestEnv::new(&format!("{client}roles: null\n")).run("check").success();
}

#[test]
fn an_api_must_say_which_tokens_it_accepts() {
    for keys in ["", "scopes: []", "auth: [api_key]"] {
        let output = TestEnv::new(&format!("apis: [{{name: status, {keys}}}]")).run("check").failure();
        assert_has(&output, &["any client could call", "`any_token: true`"]);
    }
    let both = TestEnv::new("apis: [{name: status, any_token: true, scopes: [openid]}]");
    assert_has(&both.run("check").failure(), &["has `any_token`, and also"]);
}

#[test]
fn the_gateway_check_refuses_admin_tokens_and_sends_no_empty_header() {
    let server = LoginServer::with_apis(json!({}), "apis: [{name: status, any_token: true}]");
    let check = |api: Api| api.send("GET", "/gateway/check/status", "");
    check(Api::admin(&server)).assert_error(401, "invalid_token");

    let reply = check(Api::bearer(&server, &server.token_of("gateway")).with("x-auth-user", "alice"));
    let headers = ["x-auth-client", "x-auth-user", "x-auth-scope"].map(|name| reply.header(name));
    assert_eq!(headers, ["gateway", "-", "-"]);

    let admin = Api::admin(&server);
    assert_eq!(admin.send("POST", "/api/clients", json!({"clientId": "-"})).status, 400);
    assert_eq!(admin.send("POST", "/api/clients", json!({"clientId": "a", "scope": ["-"]})).status, 400);

    let configs = [
        "users: [{username: '-', password: {generate: true}}]",
        "users: [{username: a, id: '-', password: {generate: true}}]",
        "clients: [{client_id: '-', secret: {generate: true}}]",
        "scopes: [{name: '-'}]",
    ];
    for config in configs {
        assert_has(&TestEnv::new(config).run("check").failure(), &["which the gateway check sends"]);
    }
}
