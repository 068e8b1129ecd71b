//! The server reloads its config when files change, and keeps serving when they are broken.

use std::{fs, os::unix::fs::symlink};

use crate::harness::*;

/// Atomically points the symlink `link` at `target`.
fn swap_link(env: &TestEnv, link: &str, target: &str) {
    let draft = env.path(link).with_file_name("..draft");
    symlink(target, &draft).unwrap();
    fs::rename(draft, env.path(link)).unwrap();
}

#[test]
fn a_new_file_is_served_even_in_a_new_folder() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    assert_eq!(
        server.status(),
        json!({"ready": true, "revision": server.status()["revision"], "config": "ok"})
    );

    for (file, id) in [
        ("config/new.yml", "new"),
        ("config/teams/a/deep.yaml", "deep"),
        ("config/teams/a/next.yaml", "next"),
    ] {
        server.reload_after(|| env.write(file, service(id, "")));
        server.token_of(id);
    }

    server.reload_after(|| fs::write(env.path("config/new.yml"), service("wen", "")).unwrap());
    server.token_of("wen");
}

#[test]
fn no_request_fails_through_fifty_reloads() {
    let env = TestEnv::copy_of("config");
    env.write("config/steady.yaml", service("jwt", "") + &service("stored", "tokens: {format: paseto}"));
    let server = env.serve();
    let request = || ["jwt", "stored"].iter().all(|id| server.is_active(id, &server.token_of(id)));
    let outcomes = under_load(3, request, || {
        for round in 0..50 {
            server.reload_after(|| env.write("config/changing.yaml", service(&format!("round{round}"), "")));
        }
    });
    assert!(outcomes.len() > 50);
    assert!(outcomes.iter().all(|active| *active));
}

#[test]
fn a_broken_file_changes_nothing_that_is_served() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    let before = server.status();
    let cases = [
        ("clients: [{client_id: x", "invalid YAML"),
        ("clients: [{client_id: x, secret: {env: UNSET}}]", "UNSET is not set"),
        ("plugins: [{name: p, library: absent, grant_types: [x]}]", "is not found"),
        ("server: {tokens: {access_lifetime: soon}}", "is not a duration"),
    ];

    for (broken, reason) in cases {
        env.write("config/bad.yaml", service("new", "") + "---\n" + broken);
        server.await_config("error");
        assert_eq!(
            server.status(),
            json!({"ready": true, "revision": before["revision"], "config": "error"})
        );
        assert_has(&server.log(), &["config/bad.yaml:5:", reason]);

        server.token_of("app");
        server.credentials_grant("new", &[]).assert_error(401, "invalid_client");
        env.remove("config/bad.yaml");
        server.await_config("ok");
    }

    assert_eq!(server.status(), before);
}

#[test]
fn a_config_that_vanishes_removes_nothing() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    env.remove("config/main.yaml");
    server.await_config("error");
    fs::remove_dir(env.path("config")).unwrap();
    server.token_of("app");
    server.reload_after(|| env.write("config/main.yaml", service("app", "client_name: Back")));
}

#[test]
fn a_restart_with_a_broken_file_serves_the_stored_revision() {
    let env = TestEnv::copy_of("config");
    env.write("config/bad.yaml", "clients: [");
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["config/bad.yaml:"]);

    env.remove("config/bad.yaml");
    let revision = env.serve().status()["revision"].clone();
    env.write("config/bad.yaml", "clients: [");
    let server = env.serve();
    assert_eq!(server.status(), json!({"ready": true, "revision": revision, "config": "error"}));
    assert!(server.grant_with_secret("reports", &env.secret_of("reports")).token().starts_with("v4.public."));

    env.write("config/server.yaml", "server: {listen: [");
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["config/server.yaml:"]);
}

#[test]
fn a_config_map_is_reloaded_again_and_again() {
    let env = TestEnv::empty();
    let publish = |version: usize| {
        env.write(
            &format!("config/..v{version}/clients.yaml"),
            service(&format!("v{version}"), &format!("scopes: [s{version}]")),
        );
        env.write(&format!("config/..v{version}/scopes.yaml"), format!("scopes: [{{name: s{version}}}]"));
        swap_link(&env, "config/..data", &format!("..v{version}"));
        let _ = fs::remove_dir_all(env.path(&format!("config/..v{}", version - 1)));
    };

    publish(1);
    for name in ["clients.yaml", "scopes.yaml"] {
        symlink(format!("..data/{name}"), env.path("config").join(name)).unwrap();
    }
    let server = env.serve();
    for version in 2..6 {
        server.reload_after(|| publish(version));
        server.token_of(&format!("v{version}"));
    }
    assert!(!server.log().contains("ERROR"));
}

#[test]
fn a_checkout_whose_link_is_swapped_is_reloaded() {
    let env = TestEnv::empty();
    let publish = |commit: &str| {
        env.write(&format!("worktrees/{commit}/config/main.yaml"), service(commit, ""));
        swap_link(&env, "sync/current", &format!("../worktrees/{commit}"));
    };

    fs::create_dir(env.path("sync")).unwrap();
    publish("first");
    // This link is outside every watched folder, so only polling detects a change to it.
    let server = env.serve_with(&["--config", "sync/current/config"]);
    for commit in ["second", "third"] {
        server.reload_after(|| publish(commit));
        server.token_of(commit);
    }
}

#[test]
fn a_config_folder_that_is_itself_a_swapped_link_is_reloaded() {
    let env = TestEnv::empty();
    env.write("a/main.yaml", service("a", ""));
    env.write("b/main.yaml", service("b", ""));
    swap_link(&env, "config", "a");
    let server = env.serve();
    server.reload_after(|| swap_link(&env, "config", "b"));
    server.reload_after(|| env.write("b/more.yaml", service("c", "")));
    server.token_of("c");
}

#[test]
fn a_changed_secret_file_is_reloaded_and_revokes_no_token() {
    let env = TestEnv::new(
        "clients: [{client_id: app, grant_types: [client_credentials], secret: {file: ../vault/app}}]",
    );

    env.write("vault/app", "old\n");
    let server = env.serve();
    let token = server.grant_with_secret("app", "old").token();
    server.reload_after(|| env.write("vault/app", "app-secret\n"));
    server.grant_with_secret("app", "old").assert_error(401, "invalid_client");
    assert!(server.is_active("app", &token));
}

#[test]
fn sighup_causes_a_reload() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    server.signal("HUP");
    eventually("it reloaded", || server.log().contains("reloading on SIGHUP"));
    server.token_of("app");
}

#[test]
fn settings_apply_live_or_are_reported_as_needing_a_restart() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    env.write(
        "config/server.yaml",
        "server: {issuer: https://id.example, tokens: {access_lifetime: 5m, algorithm: EdDSA}}",
    );
    eventually("the restart was announced", || server.status()["restart"] == json!(["issuer"]));

    let reply = server.credentials_grant("app", &[]);
    assert_eq!(reply.ok()["expires_in"], 300);
    assert_eq!(header_of(&reply.token())["alg"], "EdDSA");
    assert_eq!(claims_of(&reply.token())["iss"], server.url);
}

#[test]
fn a_revision_from_another_process_stays_until_the_servers_own_files_change() {
    let env = TestEnv::new(&service("app", ""));
    env.write("newer/main.yaml", service("app", "") + &service("added", ""));
    let server = env.serve();

    env.run("apply --config newer").success();
    server.await_config("waiting");
    env.write("config/server.yaml", "server: {tokens: {access_lifetime: 1m}}");
    eventually("the setting was taken", || server.credentials_grant("added", &[]).ok()["expires_in"] == 60);

    server.reload_after(|| env.write("config/own.yaml", service("own", "")));
    server.credentials_grant("added", &[]).assert_error(401, "invalid_client");
}

#[test]
fn reverting_files_that_only_another_process_could_apply_is_applied() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    env.write(
        "config/b.yaml",
        "clients: [{client_id: b, secret: {env: B}, grant_types: [client_credentials]}]",
    );
    server.await_config("error");

    let env = env.with_env("B", "b-secret");
    env.run("apply").success();
    eventually("the client was served", || server.credentials_grant("b", &[]).status == 200);

    server.reload_after(|| env.remove("config/b.yaml"));
    server.credentials_grant("b", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_start_with_an_unknown_default_token_format_fails() {
    let env = TestEnv::new(&service("app", ""));
    env.run("apply").success();
    env.write("config/server.yaml", "server: {tokens: {format: jtw}}");
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["did you mean `jwt`?"]);
}
