//! A reload repeats only the work that a change makes necessary, and still gives what a full load gives.

use std::os::unix::fs::symlink;

use crate::harness::*;

const CLIENTS: &str = "clients:
  - client_id: first
    secret: first-secret
    grant_types: [client_credentials]
  - client_id: second
    secret: second-secret
    grant_types: [client_credentials]
";

fn new_env() -> TestEnv {
    let env = TestEnv::new(&service("ops", "scopes: [grantry.admin]"));
    env.write("config/clients.yaml", CLIENTS);
    env
}

fn origin_of(server: &Server, id: &str) -> String {
    text(&Api::admin(server).get(&format!("/api/config/clients?name={id}"))["items"][0]["origin"]).into()
}

#[test]
fn moving_lines_rewrites_no_client_and_every_process_knows_the_new_lines() {
    let env = new_env();
    let server = env.serve();
    let rows = || env.database.texts("SELECT name || origin || generation FROM declarations ORDER BY 1");
    let before = rows();
    env.write("config/clients.yaml", format!("# One.\n# Two.\n{CLIENTS}"));
    eventually("the new line was known", || origin_of(&server, "second") == "clients.yaml:7");
    assert_eq!(rows(), before);
    assert_has(&env.run("clients list --format json").success(), &["clients.yaml:4", "clients.yaml:7"]);

    // A write to the client's row for another reason does not bring its old line back.
    env.run("clients disable second").success();
    eventually("the client was disabled", || server.credentials_grant("second", &[]).status == 401);
    assert_eq!(origin_of(&server, "second"), "clients.yaml:7");

    std::fs::rename(env.path("config/clients.yaml"), env.path("config/moved.yaml")).unwrap();
    eventually("the new file was known", || origin_of(&server, "second") == "moved.yaml:7");
    assert_eq!(env.database.texts("SELECT path FROM file_lines"), ["moved.yaml"]);
}

#[test]
fn an_edit_causes_one_reload() {
    let env = new_env();
    let server = env.serve();
    let reloads = || server.metric("reloads_total{outcome=\"ok\"}").unwrap();
    server.reload_after(|| env.write("config/new.yaml", service("one", "")));
    let before = reloads();
    server.reload_after(|| env.write("config/new.yaml", service("one", "client_name: One")));
    // Nothing signals that a reload does not happen. A repeat would come within three seconds.
    std::thread::sleep(std::time::Duration::from_millis(3500));
    assert_eq!(reloads(), before + 1.0);
}

#[test]
fn an_unchanged_file_follows_the_vars_default_scopes_secret_files_and_rules() {
    let env = new_env();
    let platform = |api: &str, default: &str, more: &str| {
        env.write(
            "config/platform.yaml",
            format!("vars: {{api: '{api}'}}\nscopes: [{{name: {default}, default: true}}]\n{more}"),
        );
    };
    platform("https://one.example", "read", "");
    env.write("config/secret", "old-secret");
    env.write(
        "config/app.yaml",
        "clients: [{client_id: app, secret: {file: secret}, grant_types: client_credentials, audience: {template: '${api}'}}]",
    );
    let server = env.serve();
    server.reload_after(|| env.write("config/new.yaml", service("one", "")));

    server.reload_after(|| platform("https://two.example", "read", ""));
    assert_eq!(
        claims_of(&server.grant_with_secret("app", "old-secret").token())["aud"],
        "https://two.example"
    );
    server.reload_after(|| platform("https://two.example", "write", ""));
    assert_eq!(server.grant_with_secret("app", "old-secret").ok()["scope"], "write");
    server.reload_after(|| env.write("config/secret", "new-secret"));
    assert_eq!(server.grant_with_secret("app", "old-secret").status, 401);
    server.grant_with_secret("app", "new-secret").ok();

    platform("https://two.example", "write", "rules: [{name: r, require: \"client.client_id != 'app'\"}]");
    server.await_config("error");
    assert_has(&server.log(), &["config/app.yaml:1", "breaks the rule"]);
}

#[test]
fn a_reload_reports_a_conflict_with_an_unchanged_file_as_check_does() {
    let env = new_env();
    let server = env.serve();
    server.reload_after(|| env.write("config/a.yaml", service("one", "")));
    env.write("config/a.yaml", service("second", ""));
    server.await_config("error");
    let errors = Api::admin(&server).get("/api/status")["errors"].take();
    assert_eq!(errors[0]["file"], "config/clients.yaml");
    assert_eq!(errors[0]["line"], 5);
    assert_eq!(errors[0]["column"], 16);
    assert_eq!(errors[0], env.run("check --format json").json()["diagnostics"][0]);
}

#[test]
fn a_generated_secret_is_new_when_a_server_creates_the_same_client_again() {
    let env = TestEnv::new("server: {reconcile: {undo_window: 0s}}");
    env.write("config/app.yaml", "clients: [{client_id: app, secret: {generate: true}, grant_types: []}]");
    env.write("other/main.yaml", env.read("config/main.yaml"));
    let server = env.serve();
    let first = env.secret_of("app");
    env.run("apply --config other").success();
    server.await_config("waiting");

    server.reload_after(|| env.write("config/new.yaml", service("one", "")));
    assert_ne!(env.secret_of("app"), first);
}

#[test]
fn a_teams_secret_file_is_read_from_each_new_checkout() {
    let env = TestEnv::empty();
    for (checkout, secret) in [("one", "first-secret"), ("two", "second-secret")] {
        env.write(&format!("{checkout}/main.yaml"), "server: {delegated: [teams/*]}");
        env.write(&format!("{checkout}/teams/a/secret"), secret);
        env.write(
            &format!("{checkout}/teams/a/app.yaml"),
            "clients: [{client_id: app, secret: {file: secret}, grant_types: client_credentials}]",
        );
    }
    symlink("one", env.path("config")).unwrap();
    let server = env.serve();
    server.reload_after(|| {
        symlink("two", env.path("draft")).unwrap();
        std::fs::rename(env.path("draft"), env.path("config")).unwrap();
    });
    server.grant_with_secret("app", "second-secret").ok();
}
