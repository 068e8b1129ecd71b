//! `/api/status`, manual mode, and an apply that fails halfway.

use super::change;
use crate::harness::*;

/// Declares the admin client `ops`.
fn ops() -> String {
    service("ops", "scopes: [grantry.admin]")
}

#[test]
fn the_status_shows_the_history_the_errors_the_replicas_and_the_plugins() {
    let env = TestEnv::new(&ops());
    let [first, second] = ["a", "b"].map(|digit| digit.repeat(40));
    env.write(".git/HEAD", "ref: refs/heads/main\n");
    env.write(
        ".git/packed-refs",
        format!("{second} refs/remotes/origin/refs/heads/main\n{first} refs/heads/main\n"),
    );
    build_scripted_plugin(&env, &["COMMAND"]);
    env.run("apply").success();
    let server = env.serve();

    env.write(".git/refs/heads/main", &second);
    server.reload_after(|| {
        env.write(
            "config/more.yaml",
            "plugins: [{name: p, command: [../lib/scripted], grant_types: [scripted]}]\n".to_owned()
                + &service("new", ""),
        )
    });
    env.write("config/broken.yaml", "clients: [{client_id: x, secret: hunter2, scopes: [raed]}]");
    server.await_config("error");

    let status = Api::admin(&server).get("/api/status");
    let [newer, older] = &status["history"].as_array().unwrap()[..] else { panic!("{status}") };
    // The repository has only its refs, so the files cannot be compared with a commit.
    assert_eq!(older["commit"], format!("{first}-unverified"));
    assert_eq!(older["applied_by"], "grantry apply");
    assert_eq!(newer["commit"], format!("{second}-unverified"));
    assert_eq!(newer["revision"], status["revision"]);
    assert_eq!(newer["plan"]["total"], 3);
    assert_eq!(change(&newer["plan"], "p")["action"], "create");
    assert_eq!(change(&newer["plan"], "new")["action"], "create");

    let replica = &status["replicas"][0];
    assert_eq!(replica["name"], newer["applied_by"]);
    assert_eq!(replica["live"], true);
    assert_eq!(replica["config"], "error");
    assert_eq!(status["errors"][0]["file"], "config/broken.yaml");
    assert_eq!(status["errors"][0]["line"], 1);
    assert_eq!(status["plugins"][0]["name"], "p");
    assert_eq!(status["plugins"][0]["running_workers"], 4);
    assert!(!status.to_string().contains("hunter2"));
    assert!(!status.to_string().contains("new-secret"));

    server.stop();
    let replicas = Api::admin(&env.serve()).get("/api/status")["replicas"].take();
    assert_eq!(replicas[1]["stopped"], true);
    assert_eq!(replicas[1]["live"], false);
    assert_eq!(replicas[1]["errors"][0]["line"], 1);
}

/// Runs `git` in the test's folder, and returns its output.
fn git(env: &TestEnv, arguments: &str) -> String {
    let author = ["-c", "user.name=Pat", "-c", "user.email=pat@example.com"];
    let output = env.command("git").args(author).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn files_that_differ_from_the_checked_out_commit_are_not_presented_as_that_commit() {
    let env = TestEnv::new(&ops());
    let app = "clients: [{client_id: app, secret: {file: app.secret}, grant_types: [client_credentials]}]";
    env.write("config/app.yaml", app);
    env.write("config/other.yaml", service("other", ""));
    env.write("notes.txt", "first");
    git(&env, "init --quiet");
    git(&env, "add config notes.txt");
    git(&env, "commit --quiet --message First");
    let commit = git(&env, "rev-parse HEAD");
    let dirty = format!("{commit}-dirty");
    // Neither a secret that is not committed nor an edit outside the config counts.
    env.write("config/app.secret", "app-secret");
    env.write("notes.txt", "second");

    let server = env.serve();
    let status = || Api::admin(&server).get("/api/status");
    let commit_after = |change: &dyn Fn()| {
        server.reload_after(change);
        status()["history"][0]["commit"].take()
    };
    assert_eq!(status()["history"][0]["commit"], commit);

    assert_eq!(commit_after(&|| env.write("config/other.yaml", service("other", "client_name: New"))), dirty);
    assert_eq!(status()["replicas"][0]["commit"], dirty);
    assert_has(text(&Api::admin(&server).get("/api/audit?q=config.apply")[0]["detail"]), &[&dirty]);
    assert_eq!(commit_after(&|| env.write("config/other.yaml", service("other", ""))), commit);
    assert_eq!(commit_after(&|| env.write("config/new.yaml", service("new", ""))), dirty);
    assert_eq!(commit_after(&|| env.remove("config/new.yaml")), commit);
    assert_eq!(commit_after(&|| env.remove("config/other.yaml")), dirty);

    git(&env, "commit --quiet --all --message Second");
    let second = git(&env, "rev-parse HEAD");
    eventually("the replica has the new commit", || status()["replicas"][0]["commit"] == second);
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn files_that_git_itself_converts_or_leaves_out_are_not_called_dirty() {
    let cases = [
        ("*.yaml text eol=crlf", "checkout config"),
        ("*.yaml ident", "checkout config"),
        ("", "sparse-checkout set --no-cone /config/main.yaml"),
    ];
    for (attributes, checkout) in cases {
        let env = TestEnv::new(&ops());
        env.write(".gitattributes", attributes);
        env.write("config/other.yaml", format!("# $Id$\n{}", service("other", "")));
        git(&env, "init --quiet");
        git(&env, "add config .gitattributes");
        git(&env, "commit --quiet --message First");
        env.remove("config/other.yaml");
        git(&env, checkout);

        let status = Api::admin(&env.serve()).get("/api/status");
        let unverified = format!("{}-unverified", git(&env, "rev-parse HEAD"));
        assert_eq!(status["history"][0]["commit"], unverified, "{attributes}");
    }
}

#[test]
fn a_git_that_never_answers_is_ended_and_stops_neither_the_start_nor_a_reload() {
    use std::os::unix::fs::PermissionsExt;

    let commit = "a".repeat(40);
    let env = TestEnv::new(&ops());
    env.write(".git/HEAD", &commit);
    env.write("bin/git", "#!/bin/sh\necho $$ >> git.pids\nexec sleep 600\n");
    std::fs::set_permissions(env.path("bin/git"), std::fs::Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:/usr/bin:/bin", env.path("bin").display());
    let env = env.with_env("PATH", &path);

    let server = env.serve();
    server.reload_after(|| env.write("config/new.yaml", service("new", "")));
    assert_eq!(
        Api::admin(&server).get("/api/status")["history"][0]["commit"],
        format!("{commit}-unverified")
    );
    let first = env.read("git.pids").lines().next().unwrap().parse().unwrap();
    let first = rustix::process::Pid::from_raw(first).unwrap();
    assert!(rustix::process::test_kill_process(first).is_err());
}

#[test]
fn the_commit_comes_from_a_git_sync_worktree_or_from_the_setting() {
    let commit = "c".repeat(40);
    let env = TestEnv::empty();
    env.write(&format!("git/.worktrees/{commit}/.git"), "gitdir: /not/mounted\n");
    env.write(&format!("git/.worktrees/{commit}/main.yaml"), ops());
    std::os::unix::fs::symlink(format!("git/.worktrees/{commit}"), env.path("config")).unwrap();
    assert_eq!(Api::admin(&env.serve()).get("/api/status")["history"][0]["commit"], commit);
    let env = env.with_env("GRANTRY_SERVER__RECONCILE__COMMIT", "0012345");
    assert_eq!(Api::admin(&env.serve()).get("/api/status")["replicas"][0]["commit"], "0012345");
}

#[test]
fn in_manual_mode_only_the_command_applies() {
    let env = TestEnv::new(&format!("server: {{reconcile: {{mode: manual}}}}\n{}", ops()));
    let server = env.serve();
    assert_eq!(server.get("/readyz").status, 503);
    assert_eq!(server.get("/readyz").json()["config"], "waiting");

    env.run("apply").success();
    eventually("it was ready", || server.get("/readyz").status == 200);
    env.write("config/more.yaml", service("new", ""));
    server.await_config("waiting");
    assert_has(
        Api::admin(&server).get("/api/status")["replicas"][0]["waits_because"].as_str().unwrap(),
        &["manual"],
    );
    env.serve().credentials_grant("new", &[]).assert_error(401, "invalid_client");

    server.reload_after(|| drop(env.run("apply").success()));
    server.token_of("new");
}

/// Declares 1,500 services whose `client_name` is `generation`.
fn many_clients(generation: u32) -> String {
    (0..1500).map(|number| service(&format!("c{number}"), &format!("client_name: '{generation}'"))).collect()
}

/// Returns the stored declarations that are not retired, and the hashes of the revisions.
fn stored(env: &TestEnv) -> (Vec<String>, Vec<String>) {
    let specs = env.database.texts("SELECT spec FROM declarations WHERE undo_until IS NULL ORDER BY id");
    (specs, env.database.texts("SELECT hash FROM revisions ORDER BY id"))
}

#[test]
fn an_apply_that_fails_at_its_last_write_leaves_the_old_revision_intact() {
    let env = TestEnv::new(&(service("kept", "") + &service("gone", "")));
    env.run("apply").success();
    let before = stored(&env);

    env.write("config/main.yaml", service("kept", "client_name: New") + &service("new", ""));
    env.database.execute("CREATE UNIQUE INDEX one_revision ON revisions (plugins)");
    assert_has(&env.run("apply").failure(), &["the database failed"]);

    let server = env.serve();
    assert_eq!(stored(&env), before);
    assert_eq!(server.status()["config"], "error");

    server.token_of("gone");
    server.reload_after(|| env.database.execute("DROP INDEX one_revision"));
    server.token_of("new");
}

#[test]
fn an_apply_that_is_killed_at_any_moment_leaves_one_complete_revision() {
    let env = TestEnv::new(&many_clients(0));
    env.run("apply").success();
    env.write("config/main.yaml", many_clients(1));
    let started = std::time::Instant::now();

    env.run("apply").success();
    let duration = started.elapsed();
    for (generation, share) in (2..).zip([0.5, 0.7, 0.8, 0.9, 0.97]) {
        let (_, revisions) = stored(&env);
        env.write("config/main.yaml", many_clients(generation));
        let mut command = env.command(BINARY);
        let mut apply = command
            .arg("apply")
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        std::thread::sleep(duration.mul_f64(share));
        apply.kill().unwrap();
        apply.wait().unwrap();
        let query = format!(
            "SELECT (SELECT count(*) FROM declarations WHERE spec LIKE '%\"{generation}\"%') - 1500 * (count(*) - {}) FROM revisions",
            revisions.len()
        );
        assert_eq!(env.database.number(&query), 0, "the clients and the revision disagree");
    }
}

#[test]
fn the_history_keeps_the_widest_changes_of_a_large_plan() {
    let env = TestEnv::new(&ops());
    let server = env.serve();
    let clients: String = (0..150).map(|number| service(&format!("c{number}"), "")).collect();
    let admin = "users: [{username: zoe, password: {generate: true}, roles: [admin]}]";

    server.reload_after(|| env.write("config/many.yaml", clients + admin));
    let plan = Api::admin(&server).get("/api/status")["history"][0]["plan"].take();
    assert_eq!(plan["total"], 151);
    assert_eq!(plan["changes"][0]["name"], "zoe");
    assert_eq!(plan["changes"].as_array().unwrap().len(), 100);
}
