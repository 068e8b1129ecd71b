//! The kinds of error that hold back a team, and how operators learn of them.

use std::{fs, os::unix::fs::symlink};

use super::*;

#[test]
fn another_teams_change_is_applied_while_one_team_is_broken_also_after_a_restart() {
    let env = two_teams();
    let server = env.serve();
    let token = server.token_of("a1");
    write_team(&env, "a", &service("a1", "scopes: [read], scoeps: []"));
    let status = await_held_back(&server, &["a"]);
    assert_eq!(status["held_back"][0]["error_count"], 1);
    assert_eq!(status["held_back"][0]["errors"][0]["file"], "config/teams/a/clients.yaml");
    assert_eq!(status["replicas"][0]["held_back"], status["held_back"]);
    assert_eq!(server.status()["config"], "error");
    assert_eq!(server.status()["held_back_teams"], 1);
    assert_has(&server.log(), &["a team is held back", "teams/a", "scoeps"]);
    assert!(!server.log().contains("the config is not applied"));

    write_team(&env, "b", &service("b1", "scopes: [read]"));
    await_scopes(&server, "b1", "read");
    assert_eq!(scopes_of(&server, "a1"), "read write");
    assert!(server.is_active("a1", &token));
    env.run("check").failure();

    server.stop();
    write_team(&env, "b", &service("b1", "scopes: [write]"));
    let server = env.serve();
    assert_eq!(server.status()["held_back_teams"], 1);
    assert_eq!(scopes_of(&server, "a1"), "read write");
    assert_eq!(scopes_of(&server, "b1"), "write");

    server.reload_after(|| write_team(&env, "a", &service("a1", "scopes: [read]")));
    assert_eq!(scopes_of(&server, "a1"), "read");
    assert_eq!(server.status().get("held_back_teams"), None);
}

#[test]
fn a_team_that_was_never_good_has_nothing_and_does_not_keep_a_new_server_from_starting() {
    let env = two_teams();
    break_team(&env, "a");
    env.write("config/approved.yaml", "whitelists: [{client_id: a1, allowed_scopes: [read]}]");
    let server = env.serve();
    await_held_back(&server, &["a"]);
    assert_eq!(scopes_of(&server, "a1"), "invalid_client");
    assert_eq!(scopes_of(&server, "b1"), "read write");
    assert_eq!(env.database.number("SELECT count(*) FROM declarations WHERE kind = 'whitelist'"), 0);
}

#[test]
fn no_kind_of_error_in_a_teams_folder_refuses_the_rest() {
    const FILE: &str = "config/teams/a/more.yaml";
    let env = two_teams();
    env.write("config/users.yaml", "users: [{username: alice, password: {generate: true}}]");
    env.write("outside.yaml", "");
    let revision = applied_revision(&env);
    let assert_only_a_is_held_back = |case: &str| {
        let plan = env.run("plan --format json").json();
        assert!(plan["held_back"].is_array(), "{case}: {plan:#}");
        assert_eq!(held_back(&plan), ["a"], "{case}");
        assert_eq!(plan["revision"], revision, "{case}");
    };

    for contents in [
        "clients: [unclosed server delegated",
        "- not a mapping",
        "server: {delegated: ['*']}",
        "sever: {}",
        "vars: {a: b}",
        "scopes: [{name: mine}]",
        "clients: {}",
        "whitelists: [{client_id: b1}]",
        "tests: [{name: t, token: {client: ops, grant_type: client_credentials}, expect: {scope: read}}]",
        &service("ops", ""),
        &service("alice", ""),
        &service("a1", ""),
        &service("b1", ""),
        &service("a2", "scopes: [unknown]"),
        &service("a2", "client_name: {template: '${a2}'}"),
        &service("a2", "allow_introspection: true"),
        &service("a2", "token_endpoint_auth_method: client_secret_jwt"),
        &(service("a2", "api_key: shared-key") + &service("a3", "api_key: shared-key")),
    ] {
        env.write(FILE, contents);
        assert_only_a_is_held_back(contents);
    }

    env.write(FILE, b"clients: \xff\xfe\xfd");
    assert_only_a_is_held_back("not text");
    env.remove(FILE);
    symlink(env.path("outside.yaml"), env.path(FILE)).unwrap();
    assert_only_a_is_held_back("a link out of the folder");
    env.remove(FILE);
    env.write("config/teams/a/.grantryignore", b"\xff\xfe\xfd");
    assert_only_a_is_held_back("an unreadable ignore file");
    fs::remove_dir_all(env.path("config/teams/a")).unwrap();
    symlink("b", env.path("config/teams/a")).unwrap();
    assert_only_a_is_held_back("a link in place of the folder");
}

#[test]
fn a_broken_team_hides_no_error_of_the_platform_or_of_another_team() {
    let env = two_teams();
    apply(&env);
    for broken in [&b"clients: [unclosed ghost"[..], b"\xff\xfe\xfd"] {
        env.write("config/teams/a/typo.yaml", broken);
        write_team(&env, "b", &service("b1", "scopes: [ghost]"));
        assert_eq!(apply(&env), ["a", "b"]);

        for mistake in [
            service("central", "scopes: [ghost]"),
            service("central", "client_name: {template: '${ghost}'}"),
            "whitelists: [{client_id: ghost, allowed_scopes: [grantry.admin]}]".into(),
        ] {
            env.write("config/more.yaml", &mistake);
            assert_has(&env.run("apply").failure(), &["config/more.yaml"]);
        }
        env.remove("config/more.yaml");
    }
}

#[test]
fn plan_and_apply_name_the_held_back_team_in_every_format() {
    let env = two_teams();
    apply(&env);
    break_team(&env, "a");
    write_team(&env, "b", &service("b1", "scopes: [read]"));

    let markdown = env.run("plan --format markdown");
    assert_eq!(markdown.code, 4);
    assert_has(&markdown.stdout, &["### Held back", "`teams/a`", "typo.yaml:1", "**update client** `b1`"]);
    for command in ["plan --exit-code", "apply"] {
        let output = env.run(command);
        assert_eq!(output.code, 4);
        assert_has(&output.stdout, &["update client b1", "teams/a (1 error)", "1 team is held back."]);
        assert_has(&output.stderr, &["config/teams/a/typo.yaml:1"]);
    }
    let again = env.run("apply --format json").json();
    assert_eq!(again["changed"], false);
    assert_eq!(again["ok"], false);
}

#[test]
fn a_team_that_removes_too_many_clients_is_held_back_but_an_incomplete_checkout_is_refused() {
    let env = two_teams();
    env.write("config/main.yaml", platform("reconcile: {max_removals: 1}"));
    write_team(&env, "a", &(service("a1", "") + &service("a2", "")));
    apply(&env);

    write_team(&env, "a", "");
    fs::rename(env.path("config/teams/b"), env.path("b")).unwrap();
    assert_has(&env.run("apply").failure(), &["removes 3 of 4 clients"]);

    write_team(&env, "b", &service("b2", ""));
    let report = env.run("apply --format json").json();
    assert_eq!(held_back(&report), ["a"]);
    assert_has(text(&report["held_back"][0]["errors"][0]["message"]), &["removes 2 of 4 clients"]);
    assert_eq!(items(&report["changes"]).len(), 2);
    assert_has(&env.run("apply --allow-removals").success(), &["2 removed"]);
}

#[test]
fn a_team_that_removes_a_client_which_the_platform_refers_to_is_held_back() {
    let test =
        "tests: [{name: t, token: {client: a1, grant_type: client_credentials}, expect: {scope: read}}]";
    for reference in ["whitelists: [{client_id: a1}]", test] {
        let env = two_teams();
        env.write("config/more.yaml", reference);
        apply(&env);
        write_team(&env, "a", "");
        assert_eq!(apply(&env), ["a"]);
        env.write("config/teams/b/unreadable.yaml", b"\xff\xfe\xfd");
        assert_eq!(apply(&env), ["a", "b"]);
        env.remove("config/teams/b/unreadable.yaml");

        env.write("config/more.yaml", reference.replace("a1", "nobodys"));
        assert_has(&env.run("apply").failure(), &["unknown client \"nobodys\""]);
    }
}

#[test]
fn a_team_that_names_another_owners_secret_file_does_not_hide_its_rotation() {
    for owners_folder in ["config", "config/teams/b"] {
        let env = two_teams();
        // With an absolute root, both declarations lead to the file by the same path.
        let root = env.path("config");
        let env = env.with_env("GRANTRY_CONFIG", root.to_str().unwrap());
        let secret_file = format!("{owners_folder}/secret");
        let client = |id: &str, secret: Value| {
            format!("clients: [{{client_id: {id}, secret: {secret}, grant_types: client_credentials}}]")
        };
        env.write(&secret_file, "the first secret, which is long enough");
        env.write(&format!("{owners_folder}/with-secret.yaml"), client("job", json!({"file": "secret"})));
        env.write("config/teams/a/a2.yaml", client("a2", json!({"file": env.path(&secret_file)})));
        let server = env.serve();
        await_held_back(&server, &["a"]);

        for secret in ["the second secret, which is long enough", "the third secret, which is long enough"] {
            env.write(&secret_file, secret);
            eventually("the new secret was accepted", || {
                server.grant_with_secret("job", secret).json()["access_token"].is_string()
            });
        }
    }
}

#[test]
fn a_teams_secret_path_to_a_busy_file_delays_no_reload() {
    let env = two_teams();
    env.write("config/teams/a/secret", "a2-secret");
    env.write(
        "config/teams/a/a2.yaml",
        "clients: [{client_id: a2, secret: {file: secret}, grant_types: []}]",
    );
    let server = env.serve();
    let mut busy = fs::File::create(env.path("busy.log")).unwrap();
    symlink(env.path("busy.log"), env.path("config/teams/a/.link")).unwrap();
    fs::rename(env.path("config/teams/a/.link"), env.path("config/teams/a/secret")).unwrap();

    write_team(&env, "b", &service("b1", "scopes: [read]"));
    eventually("the other team's change was applied", || {
        std::io::Write::write_all(&mut busy, b"line\n").unwrap();
        scopes_of(&server, "b1") == "read"
    });
    await_held_back(&server, &["a"]);
}

#[test]
fn a_server_section_in_a_subfolder_is_not_trusted_at_a_start_while_a_team_is_unreadable() {
    let env = two_teams();
    env.write("config/platform/main.yaml", env.read("config/main.yaml"));
    env.remove("config/main.yaml");
    let server = env.serve();
    env.write("config/teams/a/unreadable.yaml", b"\xff\xfe\xfd");
    await_held_back(&server, &["a"]);
    assert_has(
        &env.run("apply").failure(),
        &["`server` is in a subfolder", "directly into its --config folder"],
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_replica_with_a_broken_team_does_not_undo_an_apply_of_the_previous_revision() {
    let env = two_teams();
    propose_config(&env, &[]);
    let server = env.serve();
    env.write("draft/main.yaml", env.read("config/main.yaml"));
    env.write("draft/scopes.yaml", SCOPES);
    env.write("draft/teams/a/clients.yaml", service("a1", "scopes: [read]"));
    env.write("draft/teams/b/clients.yaml", service("b1", "scopes: [read]"));
    server.reload_after(|| {
        fs::rename(env.path("config"), env.path("old")).unwrap();
        fs::rename(env.path("draft"), env.path("config")).unwrap();
    });
    break_team(&env, "a");
    await_held_back(&server, &["a"]);

    env.run("apply --config next").success();
    let admin = Api::admin(&server);
    let reloads = || server.metric("reloads_total{outcome=\"held_back\"}").unwrap();
    eventually("the server planned again", || reloads() >= 2.0);
    assert_has(text(&admin.get("/api/status")["replicas"][0]["waits_because"]), &["`grantry apply`"]);
    assert_eq!(scopes_of(&server, "b1"), "read write");
}

#[test]
fn a_server_with_a_broken_team_does_not_undo_an_apply_that_changed_that_team() {
    let env = two_teams();
    let server = env.serve();
    propose_config(
        &env,
        &[("teams/a/clients", "read, write", "read"), ("teams/b/clients", "read, write", "read")],
    );
    break_team(&env, "a");
    await_held_back(&server, &["a"]);

    env.run("apply --config next").success();
    let admin = Api::admin(&server);
    eventually("the server waited", || admin.get("/api/status")["replicas"][0]["waits_because"].is_string());
    assert_eq!(scopes_of(&server, "a1"), "read");
    assert_eq!(scopes_of(&server, "b1"), "read");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_replica_holds_back_the_same_objects_and_a_stale_one_rolls_nothing_back() {
    let env = two_teams();
    propose_config(&env, &[]);
    let first = env.serve();
    let second = env.serve_with(&["--config", "next"]);
    break_team(&env, "a");
    env.write("next/teams/a/typo.yaml", "clients: [unclosed");
    await_held_back(&first, &["a"]);
    await_held_back(&second, &["a"]);

    // Only the first replica gets the repair, and a change of the other team.
    write_team(&env, "a", &service("a1", "scopes: [read]"));
    env.remove("config/teams/a/typo.yaml");
    await_scopes(&second, "a1", "read");
    first.reload_after(|| write_team(&env, "b", &service("b1", "scopes: [read]")));
    let admin = Api::admin(&second);
    eventually("the stale replica waited", || {
        admin.get("/api/status")["replicas"][0]["waits_because"].is_string()
    });
    assert_eq!(scopes_of(&second, "b1"), "read");

    env.write("next/teams/b/clients.yaml", env.read("config/teams/b/clients.yaml"));
    eventually("the second replica held the served revision", || {
        let status = admin.get("/api/status");
        status["replicas"][0]["holds"]["revision"] == status["revision"]
    });
    assert_eq!(scopes_of(&second, "a1"), "read");
}
