//! Changing files under a running server.

use std::{fs, os::unix::fs::symlink};

use crate::harness::*;

fn swap_link(site: &Site, link: &str, target: &str) {
    let draft = site.path(link).with_file_name("..draft");
    symlink(target, &draft).unwrap();
    fs::rename(draft, site.path(link)).unwrap();
}

#[test]
fn a_new_file_is_served_even_in_a_new_folder() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    assert_eq!(
        server.status(),
        json!({"ready": true, "revision": server.status()["revision"], "config": "ok"})
    );
    for (file, id) in [
        ("config/new.yml", "new"),
        ("config/teams/a/deep.yaml", "deep"),
        ("config/teams/a/next.yaml", "next"),
    ] {
        server.reload_after(|| site.write(file, service(id, "")));
        server.token_of(id);
    }
    server.reload_after(|| fs::write(site.path("config/new.yml"), service("wen", "")).unwrap());
    server.token_of("wen");
}

#[test]
fn no_request_fails_through_fifty_reloads() {
    let site = Site::copy_of("config");
    site.write("config/steady.yaml", service("jwt", "") + &service("stored", "tokens: {format: paseto}"));
    let server = site.serve();
    let request = || ["jwt", "stored"].iter().all(|id| server.is_active(id, &server.token_of(id)));
    let outcomes = under_load(3, request, || {
        for round in 0..50 {
            server.reload_after(|| site.write("config/changing.yaml", service(&format!("round{round}"), "")));
        }
    });
    assert!(outcomes.len() > 50 && outcomes.iter().all(|active| *active));
}

#[test]
fn a_broken_file_changes_nothing_that_is_served() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    let good = server.status();
    let faults = [
        ("clients: [{client_id: x", "invalid YAML"),
        ("clients: [{client_id: x, secret: {env: UNSET}}]", "UNSET is not set"),
        ("plugins: [{name: p, library: absent, grant_types: [x]}]", "is not found"),
        ("server: {tokens: {access_lifetime: soon}}", "is not a duration"),
    ];
    for (fault, reason) in faults {
        site.write("config/bad.yaml", service("new", "") + "---\n" + fault);
        server.await_config("error");
        assert_eq!(server.status(), json!({"ready": true, "revision": good["revision"], "config": "error"}));
        assert_has(&server.log(), &["config/bad.yaml:5:", reason]);
        server.token_of("app");
        server.credentials_grant("new", &[]).assert_error(401, "invalid_client");
        site.remove("config/bad.yaml");
        server.await_config("ok");
    }
    assert_eq!(server.status(), good);
}

#[test]
fn a_config_that_vanishes_removes_nothing() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    site.remove("config/main.yaml");
    server.await_config("error");
    fs::remove_dir(site.path("config")).unwrap();
    server.token_of("app");
    server.reload_after(|| site.write("config/main.yaml", service("app", "client_name: Back")));
}

#[test]
fn a_restart_with_a_broken_file_serves_the_stored_revision() {
    let site = Site::copy_of("config");
    site.write("config/bad.yaml", "clients: [");
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["config/bad.yaml:"]);
    site.remove("config/bad.yaml");
    let revision = site.serve().status()["revision"].clone();
    site.write("config/bad.yaml", "clients: [");
    let server = site.serve();
    assert_eq!(server.status(), json!({"ready": true, "revision": revision, "config": "error"}));
    assert!(
        server.grant_with_secret("reports", &site.secret_of("reports")).token().starts_with("v4.public.")
    );
    site.write("config/server.yaml", "server: {listen: [");
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["config/server.yaml:"]);
}

#[test]
fn a_config_map_is_reloaded_again_and_again() {
    let site = Site::empty();
    let publish = |version: usize| {
        site.write(
            &format!("config/..v{version}/clients.yaml"),
            service(&format!("v{version}"), &format!("scopes: [s{version}]")),
        );
        site.write(&format!("config/..v{version}/scopes.yaml"), format!("scopes: [{{name: s{version}}}]"));
        swap_link(&site, "config/..data", &format!("..v{version}"));
        let _ = fs::remove_dir_all(site.path(&format!("config/..v{}", version - 1)));
    };
    publish(1);
    for name in ["clients.yaml", "scopes.yaml"] {
        symlink(format!("..data/{name}"), site.path("config").join(name)).unwrap();
    }
    let server = site.serve();
    for version in 2..6 {
        server.reload_after(|| publish(version));
        server.token_of(&format!("v{version}"));
    }
    assert!(!server.log().contains("ERROR"));
}

#[test]
fn a_checkout_whose_link_is_swapped_is_reloaded() {
    let site = Site::empty();
    let publish = |commit: &str| {
        site.write(&format!("worktrees/{commit}/config/main.yaml"), service(commit, ""));
        swap_link(&site, "sync/current", &format!("../worktrees/{commit}"));
    };
    fs::create_dir(site.path("sync")).unwrap();
    publish("first");
    // No watched folder holds this link, so only polling sees it change.
    let server = site.serve_with(&["--config", "sync/current/config"]);
    for commit in ["second", "third"] {
        server.reload_after(|| publish(commit));
        server.token_of(commit);
    }
}

#[test]
fn a_config_folder_that_is_itself_a_swapped_link_is_reloaded() {
    let site = Site::empty();
    site.write("a/main.yaml", service("a", ""));
    site.write("b/main.yaml", service("b", ""));
    swap_link(&site, "config", "a");
    let server = site.serve();
    server.reload_after(|| swap_link(&site, "config", "b"));
    server.reload_after(|| site.write("b/more.yaml", service("c", "")));
    server.token_of("c");
}

#[test]
fn a_changed_secret_file_is_reloaded_and_ends_no_token() {
    let site = Site::new(
        "clients: [{client_id: app, grant_types: [client_credentials], secret: {file: ../vault/app}}]",
    );
    site.write("vault/app", "old\n");
    let server = site.serve();
    let token = server.grant_with_secret("app", "old").token();
    server.reload_after(|| site.write("vault/app", "app-secret\n"));
    server.grant_with_secret("app", "old").assert_error(401, "invalid_client");
    assert!(server.is_active("app", &token));
}

#[test]
fn a_hangup_reloads() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    server.signal("HUP");
    eventually("it reloaded", || server.log().contains("reloading on SIGHUP"));
    server.token_of("app");
}

#[test]
fn settings_are_taken_live_or_said_to_await_a_restart() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    site.write(
        "config/server.yaml",
        "server: {issuer: https://id.example, tokens: {access_lifetime: 5m, algorithm: EdDSA}}",
    );
    eventually("the restart was announced", || server.status()["restart"] == json!(["issuer"]));
    let reply = server.credentials_grant("app", &[]);
    assert_eq!(
        (&reply.ok()["expires_in"], &header_of(&reply.token())["alg"]),
        (&json!(300), &json!("EdDSA"))
    );
    assert_eq!(claims_of(&reply.token())["iss"], server.url);
}

#[test]
fn what_another_process_applied_stays_until_the_own_files_change() {
    let site = Site::new(&service("app", ""));
    site.write("newer/main.yaml", service("app", "") + &service("added", ""));
    let server = site.serve();
    site.run("apply --config newer").success();
    server.await_config("waiting");
    site.write("config/server.yaml", "server: {tokens: {access_lifetime: 1m}}");
    eventually("the setting was taken", || server.credentials_grant("added", &[]).ok()["expires_in"] == 60);
    server.reload_after(|| site.write("config/own.yaml", service("own", "")));
    server.credentials_grant("added", &[]).assert_error(401, "invalid_client");
}

#[test]
fn going_back_from_files_that_only_another_process_could_apply_is_a_change() {
    let site = Site::new(&service("app", ""));
    let server = site.serve();
    site.write(
        "config/b.yaml",
        "clients: [{client_id: b, secret: {env: B}, grant_types: [client_credentials]}]",
    );
    server.await_config("error");
    let site = site.with_env("B", "b-secret");
    site.run("apply").success();
    eventually("the client was served", || server.credentials_grant("b", &[]).status == 200);
    server.reload_after(|| site.remove("config/b.yaml"));
    server.credentials_grant("b", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_start_with_a_default_format_that_nothing_mints_fails() {
    let site = Site::new(&service("app", ""));
    site.run("apply").success();
    site.write("config/server.yaml", "server: {tokens: {format: jtw}}");
    assert_has(&site.run("serve --listen 127.0.0.1:0").failure(), &["did you mean `jwt`?"]);
}
