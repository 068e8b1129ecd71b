//! Which files a reload has Git hash, to tell whether they are those of the checked-out commit.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::harness::*;

/// Stands in for `git`. It notes the paths that `hash-object` is given, and passes everything on to the real program.
const RECORDING_GIT: &str = r#"#!/bin/sh
PATH=${PATH#*:}
case "$*" in
    *hash-object*) tee -a hashed.txt | git "$@" ;;
    *) exec git "$@" ;;
esac
"#;

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn a_reload_hashes_only_the_files_that_changed() {
    let env = TestEnv::new(&service("ops", "scopes: [grantry.admin]"));
    env.write("config/a \"quoted\\\nname.yaml", service("odd", ""));
    env.write("config/edited.yaml", service("edited", ""));
    let script =
        "git init -q && git add config && git -c user.name=P -c user.email=p@example.com commit -qm First";
    assert!(env.command("sh").args(["-c", script]).status().unwrap().success());
    env.write("bin/git", RECORDING_GIT);
    fs::set_permissions(env.path("bin/git"), fs::Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:{}", env.path("bin").display(), std::env::var("PATH").unwrap());
    let env = env.with_env("PATH", &path);

    let server = env.serve();
    let commit = || text(&Api::admin(&server).get("/api/status")["history"][0]["commit"]).to_owned();
    let clean = commit();
    assert!(!clean.contains('-'), "{clean}");
    // A file that was written just before the start may be hashed once more.
    server.reload_after(|| env.write("config/edited.yaml", service("edited", "client_name: One")));
    assert_eq!(commit(), format!("{clean}-dirty"));

    env.write("hashed.txt", "");
    server.reload_after(|| env.write("config/edited.yaml", service("edited", "")));
    assert_eq!(commit(), clean);
    let hashed = env.read("hashed.txt");
    assert_has(&hashed, &["edited.yaml"]);
    assert!(hashed.lines().all(|line| line.contains("edited.yaml")), "{hashed}");
}
