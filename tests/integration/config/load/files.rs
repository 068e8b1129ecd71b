//! Reading config files in different encodings and syntaxes, and overriding them with variables and flags.

use std::fs;

use crate::harness::*;

/// Returns the revision of the config at the path `config`, which may be followed by more `--config` options.
fn revision(env: &TestEnv, config: &str) -> Value {
    let plan = env.run(&format!("plan --format json --config {config}")).json();
    assert!(plan["revision"].is_string(), "{plan:#}");
    plan["revision"].clone()
}

/// Encodes `text` as UTF-16, in the byte order of `bytes`.
fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_and_line_endings_do_not_change_the_revision() {
    let env = TestEnv::copy_of("config");
    env.run("apply").success();
    let ways: [fn(&str) -> Vec<u8>; 9] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
        |text| text.trim_end().into(),
        |text| text.replace('\n', "  \n\n").into(),
        |text| format!("# é\n{text}\n# the end").into(),
    ];

    let files = [env.path("config"), env.path("config/clients")].map(|folder| fs::read_dir(folder).unwrap());
    let files: Vec<_> = files
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .collect();

    for (index, save) in ways.iter().enumerate() {
        for file in &files {
            let name = file.file_name().unwrap().display();
            env.write(&format!("saved{index}/{name}"), save(&fs::read_to_string(file).unwrap()));
        }
        assert_eq!(revision(&env, &format!("saved{index}")), revision(&env, "config"), "way {index}");
    }
}

#[test]
fn syntax_and_file_layout_do_not_change_the_revision() {
    let env = TestEnv::new(
        "scopes: [{name: a}, {name: b}]
clients:
  - {client_id: one, secret: s, grant_types: [client_credentials], scopes: [a, b], claims: {x: 1, y: 2}}
  - {client_id: two, secret: s, grant_types: [client_credentials], scopes: [a, b]}",
    );

    env.run("apply").success();
    env.write(
        "anchors/main.yaml",
        "%YAML 1.2
---
x-service: &service {secret: s, grant_types: client_credentials, scopes: b a}
clients:
  - {<<: *service, client_id: two}
  - <<: *service
    client_id: one
    claims: {y: 2, x: 1}
whitelists:
---
---
scopes: [{name: b, description: }, {name: a}]
...
",
    );

    for (name, text) in [
        ("empty.yaml", ""),
        ("empty.toml", ""),
        ("bare.yml", "scopes:\n"),
        (".hidden.yaml", "["),
        ("notes.md", "["),
    ] {
        env.write(&format!("anchors/{name}"), text);
    }

    let client = |id| {
        format!(
            "[[clients]]\nclient_id = '{id}'\nsecret = 's'\ngrant_types = ['client_credentials']\nscopes = 'a b'\n"
        )
    };
    env.write("toml/one.toml", client("one") + "[clients.claims]\nx = 1\ny = 2");
    env.write("toml/team/two.toml", client("two"));
    env.write("base.toml", "scopes = [{name = 'a'}, {name = 'b'}]");
    assert_eq!(revision(&env, "anchors"), revision(&env, "config"));
    assert_eq!(revision(&env, "toml --config base.toml"), revision(&env, "config"));

    env.write("toml/team/two.toml", client("two").replace("'s'", "'t'"));
    assert_ne!(revision(&env, "toml --config base.toml"), revision(&env, "config"));
}

#[test]
fn text_that_looks_like_a_number_or_a_boolean_is_kept_verbatim() {
    let ids = ["00123", "no", "1e3", "1.10", "0x1F", "true", "2027-03-01", "123"];
    let client = |id| {
        format!(
            "---\nclients: [{{client_id: {id}, secret: 007, grant_types: [client_credentials], claims: {{version: 1.10, n: 5}}}}]\n"
        )
    };
    let env = TestEnv::new(&ids.map(client).concat());
    let server = env.serve();

    for id in ids {
        let claims = claims_of(&server.grant_with_secret(id, "007").token());
        assert_eq!(claims["sub"], id);
        assert_eq!(claims["version"], "1.10");
        assert_eq!(claims["n"], 5);
    }
}

#[test]
fn flags_override_the_environment_which_overrides_the_file() {
    let config = "server: {issuer: https://file.example, tokens: {access_lifetime: 1m, typ: JWT}}\n"
        .to_owned()
        + &service("app", "");
    let env = TestEnv::empty()
        .with_env("GRANTRY_CONFIG", "elsewhere.yaml")
        .with_env("GRANTRY_SERVER__TOKENS__ACCESS_LIFETIME", "5m")
        .with_env("GRANTRY_SERVER__ISSUER", "https://environment.example")
        .with_env("GRANTRY_PORT", "tcp://10.0.0.1:8080");

    env.write("elsewhere.yaml", config);
    let reply = env.serve_with(&["--issuer", "https://flag.example"]).credentials_grant("app", &[]);
    let token = reply.token();
    assert_eq!(reply.ok()["expires_in"], 300);
    assert_eq!(header_of(&token)["typ"], "JWT");
    assert_eq!(claims_of(&token)["iss"], "https://flag.example");

    let misspelt = env.with_env("GRANTRY_SERVER__TOKENS__ALGORITM", "RS256").run("check").failure();
    assert_has(&misspelt, &["GRANTRY_SERVER__TOKENS__ALGORITM", "did you mean `algorithm`"]);
}

#[test]
fn an_environment_variable_is_read_as_text_and_replaces_a_whole_secret_reference() {
    let mut env = TestEnv::new("server: {database: {env: UNSET}}");
    env.environment.clear();
    env.write("url", "sqlite://elsewhere.db");
    let env =
        env.with_env("GRANTRY_SERVER__DATABASE__FILE", "url").with_env("GRANTRY_SERVER__DATA_DIR", "2024");
    env.with_env("GRANTRY_SERVER__LIMITS__YAML_NODES", "5000").run("apply").success();
}
