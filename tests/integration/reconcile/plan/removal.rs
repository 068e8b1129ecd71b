//! Removing or emptying part of the config never widens access as a side effect.

use std::{process::Stdio, thread::sleep, time::Duration};

use crate::harness::*;

#[test]
fn a_removed_restricted_scope_is_granted_to_nobody_until_it_is_declared_again() {
    let scopes = "scopes:
  - {name: payroll, roles: [hr]}
  - {name: once, usage_limit: 1}
  - {name: account, structured: {}, roles: [hr]}
  - {name: plain}";
    let mut server = LoginServer::with_apis(json!({}), scopes);
    let client_scopes = ["payroll", "once", "account:1", "plain"];
    let api_client = json!({"grantTypes": ["password", "client_credentials"], "scope": client_scopes});

    Api::admin(&server).create_service("made", api_client);
    let granted_by_bob = |server: &LoginServer| {
        let form = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password")];
        server.post_as("made", "/token", &form).ok()["scope"].clone()
    };
    assert_eq!(granted_by_bob(&server), "once plain");

    server.edit("more", "structured: {}, ", "");
    assert_eq!(granted_by_bob(&server), "once plain");
    server.reload_after(|| server.env.write("config/more.yaml", service("ops", "scopes: [grantry.admin]")));
    assert_eq!(granted_by_bob(&server), "plain");
    server.credentials_grant("made", &[("scope", "payroll")]).assert_error(400, "invalid_scope");

    let other = TestEnv::new("scopes: [{name: plain}]");
    other.run_with_input("import -", &server.env.run("export").success()).success();
    assert_eq!(other.serve().credentials_grant("made", &[]).ok()["scope"], "plain");
    assert!(!server.env.run("export --as-config").success().contains("payroll"));

    // Long after the undo window, and after the sweeper has run.
    server.restart(|env| env.advance_clock(30 * 86_400));
    let grants = || server.env.database.number("SELECT count(*) FROM grants");
    eventually("the sweeper ran", || grants() == 0);

    server.restart(|_| {});
    assert_eq!(granted_by_bob(&server), "plain");

    server.reload_after(|| server.env.write("config/again.yaml", "scopes: [{name: payroll}]"));
    assert_eq!(granted_by_bob(&server), "payroll plain");
}

#[test]
fn files_that_have_lost_the_server_section_are_refused_even_at_a_restart() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/server.yaml", "server: {metrics: {token: scraper}}");
    env.write("before/server.yaml", env.read("config/server.yaml"));
    let server = env.serve();

    for emptied in ["", "server:\n"] {
        env.write("config/server.yaml", emptied);
        server.await_config("error");
        assert_eq!(server.get("/metrics").status, 401);
        env.write("config/server.yaml", env.read("before/server.yaml"));
        server.await_config("ok");
    }

    drop(server);

    env.remove("config/server.yaml");
    for command in ["serve --listen 127.0.0.1:0", "apply", "plan", "plan --against before"] {
        let mut child = env.command(BINARY).args(command.split(' ')).stderr(Stdio::piped()).spawn().unwrap();
        let has_ended = (0..300).any(|_| {
            sleep(Duration::from_millis(100));
            child.try_wait().unwrap().is_some()
        });
        child.kill().unwrap();
        let output = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
        assert!(has_ended, "`{command}` kept running");
        assert_has(&output, &["the section `server` is gone", "`server: {}`"]);
    }

    env.write("config/server.yaml", "server: {}");
    assert_eq!(env.serve().get("/metrics").status, 200);
    env.remove("config/server.yaml");
    env.serve().await_config("ok");
}

#[test]
fn an_emptied_server_file_does_not_cause_a_new_database() {
    for (file, emptied) in
        [("server.yaml", "# Nothing is left.\n"), ("server.toml", ""), ("other.yaml", "server:\n")]
    {
        let env = TestEnv::new(&service("app", ""));
        env.write(&format!("config/{file}"), emptied);
        assert_has(&env.run("apply").failure(), &[file, "the section `server` is gone", "`server: {}`"]);
    }
}

#[test]
fn a_start_with_refused_files_also_records_that_a_server_section_exists() {
    let env = TestEnv::new(&service("app", ""));
    env.run("apply").success();
    env.write("config/settings.yaml", "server: {reveal_secrets: false}");
    env.write("config/broken.yaml", "scopes: [{name: '-'}]");
    env.serve().await_config("error");
    env.remove("config/broken.yaml");
    env.remove("config/settings.yaml");
    assert_has(&env.run("apply").failure(), &["the section `server` is gone"]);
}

#[test]
fn a_structured_scope_does_not_grant_a_declared_scope_with_its_prefix() {
    let longer = "{name: 'repo:admin', structured: {}, roles: [hr]}, {name: 'repo:delete'}";
    let env = TestEnv::new(&format!(
        "scopes: [{{name: repo, structured: {{}}}}]\n{}",
        service("app", "scopes: [repo]")
    ));

    env.write("config/longer.yaml", format!("scopes: [{longer}]"));
    let server = env.serve();
    let status_of = |scope: &str| server.credentials_grant("app", &[("scope", scope)]).status;
    assert_eq!(["repo:read", "repo:admin:x", "repo:delete"].map(status_of), [200, 400, 400]);

    env.write("next/main.yaml", env.read("config/main.yaml"));
    assert_has(&env.run("plan --config next").success(), &["! - remove scope repo:delete"]);
    server.reload_after(|| env.remove("config/longer.yaml"));
    assert_eq!(["repo:admin", "repo:admin:x", "repo:delete"].map(status_of), [400, 400, 200]);
}

#[test]
fn an_explicit_removal_limit_applies_even_to_few_removals() {
    let clients =
        |count: usize| (0..count).map(|number| service(&format!("c{number}"), "")).collect::<String>();
    for (limit, left, is_applied) in [("0", 5, false), ("1", 5, true), ("50%", 2, false), ("null", 1, true)] {
        let env = TestEnv::new(&clients(6));
        env.write("config/server.yaml", format!("server: {{reconcile: {{max_removals: {limit}}}}}"));
        env.run("apply").success();
        env.write("config/main.yaml", clients(left));
        let output = env.run("apply");
        assert_eq!(output.code == 0, is_applied, "{limit}: {}", output.stderr);
        env.run("apply --allow-removals").success();
    }
}
