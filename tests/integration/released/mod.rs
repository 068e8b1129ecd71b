//! Upgrades: the config, plugin, database and exports of each release still work. See
//! `tests/released/README.md`.

mod record;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use crate::harness::*;

/// The fixture folder of each release.
fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(checkout("tests/released")).unwrap().map(|entry| entry.unwrap().path());
    let releases: Vec<_> = entries.filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    releases
}

/// The upgrade steps of CHANGELOG.md that the releases' configs need: a file, a text in it, and its
/// replacement.
const UPGRADE_STEPS: [(&str, &str, &str); 1] = [(
    "config/clients.yaml",
    "icon: list-alt, audience: https://api.example}",
    "icon: list-alt, audience: https://api.example, teams: [teams/billing]}",
)];

/// A test environment with the release's config, after the upgrade steps.
fn env_of(release: &Path) -> TestEnv {
    let env = env_as_released(release);
    take_upgrade_steps(&env);
    env
}

fn take_upgrade_steps(env: &TestEnv) {
    for (file, old, new) in UPGRADE_STEPS {
        env.write(file, env.read(file).replace(old, new));
    }
}

/// Loads the release's database from its fixture folder.
fn restore_database(env: &TestEnv, folder: &Path) {
    if env.database.is_postgres {
        env.database.execute_script(&fs::read_to_string(folder.join("dump.sql")).unwrap());
    } else {
        env.write("data/grantry.db", fs::read(folder.join("grantry.db")).unwrap());
    }
}

/// A test environment with the release's config, plugin and master key, and no data.
fn env_as_released(release: &Path) -> TestEnv {
    let key = fs::read_to_string(release.join("master.key")).unwrap();
    let env = TestEnv::copy_of(release.join("config").to_str().unwrap());
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o"]).arg(env.path("brief.so")).arg(release.join("brief.c"));
    assert!(compiler.status().unwrap().success());
    env.with_env("GRANTRY_SERVER__MASTER_KEY", key.trim())
}

/// The release's fixture folder for the kind of database under test.
fn folder_of(release: &Path, env: &TestEnv) -> PathBuf {
    release.join(if env.database.is_postgres { "postgres" } else { "sqlite" })
}

/// Reads `held.json`, which has the tokens, codes and cookies that the release issued. Also sets the clock back
/// to the time of the recording.
fn load_recording(folder: &Path, env: &TestEnv) -> Value {
    let recording: Value = serde_json::from_slice(&fs::read(folder.join("held.json")).unwrap()).unwrap();
    env.advance_clock(recording["at"].as_i64().unwrap() - env.now());
    recording
}

/// Asserts that the recorded tokens and clients behave as they did in the release. An export preserves these.
fn assert_tokens_work(server: &Server, recording: &Value) {
    for (name, pair) in recording["tokens"].as_object().unwrap() {
        let introspection = server.introspect("gateway", text(&pair["token"]));
        for claim in ["active", "sub", "client_id", "scope", "exp", "team"] {
            assert_eq!(introspection[claim], pair["seen"][claim], "{claim} of {name}");
        }
    }
    let form =
        [("grant_type", "refresh_token"), ("refresh_token", text(&recording["tokens"]["refresh"]["token"]))];
    let renewed = server.post_as("web", "/token", &form).ok();
    assert_eq!(claims_of(text(&renewed["id_token"]))["sub"], recording["tokens"]["access"]["seen"]["sub"]);
    server.token_of("made");
    server.grant_with_secret("stopped", "stopped-secret").assert_error(401, "invalid_client");
    Api::bearer(server, text(&recording["registered"]["registration_access_token"]))
        .get(&format!("/register/{}", text(&recording["registered"]["client_id"])));
}

/// Also asserts what only the database preserves: keys, codes, sessions, the audit trail and refusals.
fn assert_everything_works(env: &TestEnv, server: &Server, recording: &Value) {
    assert_tokens_work(server, recording);
    // Sort the keys, since their order depends on the database's collation.
    let [served, recorded] = [&server.get("/jwks").ok(), &recording["jwks"]].map(|set| {
        let mut keys = set["keys"].as_array().unwrap().clone();
        keys.sort_by_key(|key| key["kid"].to_string());
        keys
    });
    assert_eq!(served, recorded);
    assert_eq!(env.secret_of("billing"), text(&recording["generated"]));
    let form = [
        ("grant_type", "authorization_code"),
        ("code", text(&recording["code"])),
        ("redirect_uri", CALLBACK),
    ];
    server.post_as("web", "/token", &form).ok();
    let browser = Browser::new(server);
    *browser.cookies.lock().unwrap() = serde_json::from_value(recording["cookies"].clone()).unwrap();
    browser.open(&LoginServer::url(&[])).code();
    let question = browser.open(&format!("/device?user_code={}", text(&recording["device"]["user_code"])));
    browser.submit(&question, &[("decision", "allow")]);
    let form =
        [("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&recording["device"]["device_code"]))];
    server.post_as("web", "/token", &form).ok();
    let admin = Api::admin(server);
    assert_has(&admin.get("/api/audit?q=Disab").to_string(), &["client.disable"]);
    assert_has(&admin.get("/api/audit?user=bob").to_string(), &["user.disable"]);
    assert_has(&admin.get("/api/refusals").to_string(), &["sent a wrong secret"]);
    assert_eq!(admin.get("/api/users?q=bo@example.com")[0]["sub"], "proxy:bo");
}

fn assert_a_new_password_ends_its_users_tokens(env: &TestEnv, server: &Server, recording: &Value) {
    let token = text(&recording["tokens"]["access"]["token"]);
    let users = env.read("config/people.toml");
    server.reload_after(|| env.write("config/people.toml", users.replace("alice-password", "changed")));
    assert!(!server.is_active("gateway", token));
    server.reload_after(|| env.write("config/people.toml", &users));
    assert!(server.is_active("gateway", token));
}

#[test]
fn each_releases_config_and_plugin_run() {
    for release in releases() {
        let env = env_of(&release);
        assert_has(&env.run("check --full").success(), &["0 errors"]);
        env.run("test").success();
        let reply = env.serve().post_as("gateway", "/token", &[("grant_type", "urn:example:brief")]).ok();
        assert_eq!(reply["expires_in"], 60);
    }
}

#[test]
fn each_releases_database_is_migrated_without_loss() {
    for release in releases() {
        let env = env_of(&release);
        let folder = folder_of(&release, &env);
        restore_database(&env, &folder);
        let recording = load_recording(&folder, &env);
        let migrations = |env: &TestEnv| env.database.texts("SELECT version FROM seaql_migrations");
        let before = migrations(&env);
        let mut env = env.with_env("GRANTRY_SERVER__MASTER_KEY", MASTER_KEY);
        assert_has(&env.run("apply").failure(), &["master key", "nothing was changed"]);
        assert_eq!(migrations(&env), before);
        env.environment.pop();
        env.run("apply").success();
        for (table, rows) in recording["rows"].as_object().unwrap() {
            assert!(env.database.number(&format!("SELECT COUNT(*) FROM {table}")) >= rows.as_i64().unwrap());
        }
        let server = env.serve();
        assert_everything_works(&env, &server, &recording);
        assert_a_new_password_ends_its_users_tokens(&env, &server, &recording);
    }
}

#[test]
fn an_upgraded_server_that_refuses_its_config_serves_the_stored_revision() {
    let release = checkout("tests/released/0.1.0");
    let env = env_as_released(&release);
    let folder = folder_of(&release, &env);
    restore_database(&env, &folder);
    let recording = load_recording(&folder, &env);
    let server = env.serve();
    assert_eq!(server.status()["config"], "error");
    eventually("the log named the remedy", || {
        server.log().contains("add teams/billing to the scope's `teams`")
    });
    assert_eq!(server.grant_with_secret("billing", text(&recording["generated"])).ok()["scope"], "read");
    assert_everything_works(&env, &server, &recording);

    server.reload_after(|| take_upgrade_steps(&env));
    assert_eq!(server.grant_with_secret("billing", text(&recording["generated"])).ok()["scope"], "read");
}

#[test]
fn an_import_replaces_no_generated_secret_that_the_first_release_may_have_shown() {
    let release = checkout("tests/released/0.1.0");
    let env = env_of(&release);
    let other = env_of(&release);
    let folder = folder_of(&release, &env);
    restore_database(&env, &folder);
    load_recording(&folder, &env);
    env.run("apply").success();
    other.run("apply").success();
    let other_password = other.run("secret show user bob").success();
    env.run_with_input("import -", &other.run("export").success()).success();
    assert_ne!(env.run("secret show user bob").success(), other_password);
}

#[test]
fn each_releases_exports_are_imported() {
    for release in releases() {
        for engine in ["sqlite", "postgres"] {
            let env = env_of(&release);
            let folder = release.join(engine);
            let mut recording = load_recording(&folder, &env);
            // An export contains no redelegated token.
            recording["tokens"].as_object_mut().unwrap().remove("redelegated");
            env.run("apply").success();
            env.write("export.json", fs::read(folder.join("export.json")).unwrap());
            env.run("import export.json --trust-keys").success();
            assert_tokens_work(&env.serve(), &recording);
        }
    }
}
