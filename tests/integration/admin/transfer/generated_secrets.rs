//! Secrets that files declare with `{generate: true}` keep their values through an export and an import.

use crate::harness::*;

const SOURCE_KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5LCBvZiAzMiBieXRlcy4=";
const CONFIG: &str = "
users: [{username: carol, password: {generate: true}}]
clients:
  - {client_id: ops, secret: ops-secret, grant_types: [client_credentials], scopes: [grantry.admin]}
  - {client_id: billing, secret: {generate: true}, api_key: {generate: true}, grant_types: [client_credentials]}
";

/// A test environment with [`CONFIG`] applied. `settings` contains further keys of `server`, in flow style.
fn new_env(settings: &str, master_key: &str) -> TestEnv {
    let env = TestEnv::new(&format!("server: {{issuer: 'https://id.example', {settings}}}{CONFIG}"))
        .with_env("GRANTRY_SERVER__MASTER_KEY", master_key);
    env.run("apply").success();
    env
}

/// The generated client secret, API key and password.
fn secrets_of(env: &TestEnv) -> [String; 3] {
    ["client billing", "api-key billing", "user carol"]
        .map(|owner| env.run(&format!("secret show {owner}")).success().trim_end().to_owned())
}

/// Imports a document, and returns the report.
fn import(env: &TestEnv, document: &str) -> String {
    env.run_with_input("import -", document).success()
}

#[test]
fn a_new_database_with_the_same_files_keeps_every_generated_secret() {
    let source = new_env("", SOURCE_KEY);
    let target = new_env("", MASTER_KEY);
    let server = target.serve();
    let report = import(&target, &source.run("export").success());
    assert_eq!(secrets_of(&target), secrets_of(&source));
    assert_has(&report, &["generated_secrets: 3"]);

    let secret = source.secret_of("billing");
    eventually("the secret worked", || server.grant_with_secret("billing", &secret).status == 200);
    server.reload_after(|| target.write("config/more.yaml", service("more", "")));
    server.grant_with_secret("billing", &secret).ok();
    assert_eq!(items(&Api::admin(&server).get("/api/audit?q=secret.import")).len(), 2);
}

#[test]
fn a_sealed_export_keeps_generated_secrets_under_the_same_master_key() {
    let source = new_env("reveal_secrets: false", SOURCE_KEY);
    let target = new_env("", SOURCE_KEY);
    let document = source.run("export").success();
    for secret in secrets_of(&source) {
        assert!(!document.contains(&secret));
    }
    import(&target, &document);
    assert_eq!(secrets_of(&target), secrets_of(&source));
}

#[test]
fn an_export_by_the_api_keeps_generated_secrets_without_showing_them() {
    let source = new_env("", SOURCE_KEY);
    let document = Api::admin(&source.serve()).get("/api/data").to_string();
    for secret in secrets_of(&source) {
        assert!(!document.contains(&secret));
    }

    let same_key = new_env("", SOURCE_KEY);
    import(&same_key, &document);
    assert_eq!(secrets_of(&same_key), secrets_of(&source));

    let other_key = new_env("", MASTER_KEY);
    let next = new_env("", MASTER_KEY);
    assert_has(&import(&other_key, &document), &["came as a digest"]);
    assert_has(
        &other_key.run("secret show client billing").failure(),
        &["imported as a digest", "`version`"],
    );

    import(&next, &other_key.run("export").success());
    for target in [other_key, next] {
        target.serve().grant_with_secret("billing", &source.secret_of("billing")).ok();
    }
}

#[test]
fn a_sealed_generated_secret_cannot_be_imported_as_another_clients_secret() {
    let env = new_env("", SOURCE_KEY);
    let server = env.serve();
    let admin = Api::admin(&server);
    let exported = admin.get("/api/data")["grantry-2"].take();
    let client = json!({
        "origin": {"type": "api"}, "created_at": 0, "secret": text(&exported["generated_secrets"][0]["sealed"]),
        "spec": {"client_id": "copy", "grant_types": ["client_credentials"]},
    });
    let document =
        json!({"grantry-2": {"sealed": true, "data_key": exported["data_key"], "clients": [client]}});
    assert_has(&admin.send("POST", "/api/data", document).assert_error(400, "Error").body, &["damaged"]);
}

#[test]
fn a_secret_that_may_be_in_use_is_kept_and_reported() {
    let source = new_env("", SOURCE_KEY);
    let target = new_env("", MASTER_KEY);
    let deployed = secrets_of(&target);
    assert_has(&import(&target, &source.run("export").success()), &["may be in use", "billing", "carol"]);
    assert_eq!(secrets_of(&target), deployed);
}

#[test]
fn a_second_import_does_not_replace_the_secrets_of_the_first() {
    let first = new_env("", SOURCE_KEY);
    let second = new_env("", SOURCE_KEY);
    let target = new_env("", MASTER_KEY);
    import(&target, &first.run("export").success());
    import(&target, &second.run("export").success());
    assert_eq!(secrets_of(&target), secrets_of(&first));
}

#[test]
fn a_secret_that_was_rotated_does_not_come_back() {
    let source = new_env("", SOURCE_KEY);
    let target = new_env("", MASTER_KEY);
    let leaked = source.secret_of("billing");
    let document = source.run("export").success();
    for env in [&source, &target] {
        let rotated = env
            .read("config/main.yaml")
            .replace("secret: {generate: true", "secret: {version: 2, generate: true");
        env.write("config/main.yaml", rotated);
        env.run("apply").success();
        assert_has(&import(env, &document), &["not in that version"]);
        assert_ne!(env.secret_of("billing"), leaked);
    }
    assert!(!source.run("export").success().contains(&leaked));
}

#[test]
fn importing_the_first_format_reports_that_secrets_were_generated_anew() {
    let client = json!({
        "origin": {"type": "file", "path": "main.yaml", "line": 1}, "created_at": 0,
        "spec": {"client_id": "billing", "grant_types": ["client_credentials"]},
    });
    let report = import(&new_env("", MASTER_KEY), &json!({"grantry-1": {"clients": [client]}}).to_string());
    assert_has(&report, &["it has a new generated secret", "billing"]);
}
