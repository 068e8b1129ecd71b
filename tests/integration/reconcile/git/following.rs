//! Which commits a server applies, also across a restart, and how `grantry apply` overrides that.

use super::*;

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn commits_are_applied_at_the_interval_and_commands_work_beside_the_server_without_the_remote() {
    let env = GitEnv::new().with_env("GRANTRY_GIT_INTERVAL", "1s");
    env.push_file(
        "config/generated.yaml",
        "clients: [{client_id: job, secret: {generate: true}, grant_types: client_credentials}]",
    );
    let server = env.serve();
    let commit = env.push_version(2);
    await_version(&server, 2);
    assert_eq!(Api::admin(&server).get("/api/status")["history"][0]["commit"], commit);

    let commit = env.push_file("README.md", "no object changes");
    await_commit(&server, &commit);
    assert_eq!(env.database.texts("SELECT git_commit FROM applied_commit"), [commit]);

    env.take_remote_down();
    let try_it = server.banner.lines().find(|line| line.contains("curl")).unwrap();
    assert!(env.run_curl(&server, try_it)["access_token"].is_string());
    assert_has(&env.run("clients list").success(), &["app", "job"]);
    assert_eq!(env.run("plan --format json").json()["changed"], false);
    assert_eq!(server.status()["config"], "ok");
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_forced_push_changes_nothing_until_grantry_apply_accepts_it() {
    let env = GitEnv::new();
    env.push_version(2);
    let mut server = env.serve();
    env.push_after("git reset -q --hard HEAD~");
    notify(&server);
    assert_has(&await_git_state(&server, "refused"), &["is older than the applied commit"]);
    assert_eq!(server.metric("git_state{state=\"refused\"}"), Some(1.0));
    assert_eq!(served_versions(&server), (2, 2));

    env.push_version(3);
    for has_repository in [true, false] {
        server.stop();
        if !has_repository {
            env.forget_repository();
        }
        server = env.serve();
        assert_has(&await_git_state(&server, "refused"), &["does not descend from the applied commit"]);
        assert_eq!(served_versions(&server), (2, 2));
    }

    env.run("apply").success();
    await_version(&server, 3);
    await_git_state(&server, "ok");
    env.push_version(4);
    notify(&server);
    await_version(&server, 4);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_new_replica_does_not_start_if_the_remote_has_lost_the_applied_commit() {
    let env = GitEnv::new();
    let commit = env.push_version(2);
    env.serve().stop();
    env.push_after("git reset -q --hard HEAD~");
    env.shell("git -C ../remote.git gc -q --prune=now");
    env.forget_repository();
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &[&commit, "grantry apply --git"]);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn an_older_tag_or_another_branch_that_grantry_apply_has_applied_holds_until_the_ref_moves() {
    let env = GitEnv::new();
    env.shell("git tag -a -m first v1; git push -q ../remote.git v1");
    env.push_version(2);
    let server = env.serve();
    env.run("apply --git-ref v1").success();
    assert_has(&await_git_state(&server, "refused"), &["until the ref moves forward"]);
    await_version(&server, 1);

    server.stop();
    let server = env.serve();
    await_git_state(&server, "refused");
    assert_eq!(served_versions(&server), (1, 1));

    env.write("work/config/main.yaml", files(7));
    env.shell(
        "git commit -qam fix; git push -q ../remote.git HEAD:refs/heads/fix; git reset -q --hard HEAD~",
    );
    env.run("apply --git-ref fix").success();
    await_version(&server, 7);
    env.push_version(3);
    notify(&server);
    await_version(&server, 3);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_broken_server_section_changes_nothing_across_restarts_and_a_later_commit_mends_it() {
    let env = GitEnv::new();
    let mut server = env.serve();
    env.push_file("config/main.yaml", &files(2).replace("delegated", "delgated"));
    notify(&server);
    server.await_config("error");
    assert_has(text(&own_status(&server)["errors"][0]["file"]), &["config/main.yaml"]);
    assert_has(&env.run("clients list").success(), &["app"]);

    for has_repository in [true, false] {
        server.stop();
        if !has_repository {
            env.forget_repository();
        }
        server = env.serve();
        server.await_config("error");
        assert_eq!(served_versions(&server), (1, 1));
    }
    env.push_version(3);
    notify(&server);
    await_version(&server, 3);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn in_manual_mode_no_part_of_a_commit_is_served_before_grantry_apply() {
    let env = GitEnv::new().with_env("GRANTRY_SERVER__RECONCILE__MODE", "manual");
    env.run("apply").success();
    let server = env.serve();
    env.push_version(2);
    notify(&server);
    server.await_config("waiting");
    assert_eq!(served_versions(&server), (1, 1));
    assert_eq!(env.run("plan --format json").json()["changed"], true);

    env.run("apply").success();
    await_version(&server, 2);
    server.await_config("ok");
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_commit_can_neither_turn_the_manual_mode_off_nor_have_its_plugin_run_before_grantry_apply() {
    let env = GitEnv::new();
    env.push_file("config/main.yaml", &files(1).replace("server: {", "server: {reconcile: {mode: manual}, "));
    env.run("apply").success();
    let server = env.serve();

    let marker = env.path("has-run");
    let command = json!(["sh", "-c", format!("touch {}", marker.display())]);
    env.write(
        "work/config/plugin.yaml",
        format!("plugins: [{{name: p, command: {command}, grant_types: 'urn:p'}}]"),
    );
    let commit = env.push_version(1);
    notify(&server);
    await_commit(&server, &commit);
    assert_eq!(server.status()["config"], "waiting");
    assert!(!marker.exists());

    env.remove("work/config/plugin.yaml");
    let commit =
        env.push_file("config/main.yaml", &files(1).replace("access_lifetime: 1h", "access_lifetime: 2h"));
    notify(&server);
    await_commit(&server, &commit);
    assert_eq!(server.status()["config"], "waiting");
    assert_eq!(served_versions(&server), (1, 1));

    env.run("apply").success();
    eventually("the applied settings were served", || served_versions(&server) == (1, 2));
    env.push_version(3);
    notify(&server);
    await_version(&server, 3);
}

#[test]
#[ignore = "needs git: tests/postgres.sh runs it"]
fn a_secret_file_is_reloaded_without_a_commit() {
    let env = GitEnv::new();
    env.write("secrets/job", "the first secret, which is long enough");
    let secret = json!({"file": env.path("secrets/job")});
    env.push_file(
        "config/job.yaml",
        &format!("clients: [{{client_id: job, secret: {secret}, grant_types: client_credentials}}]"),
    );
    let server = env.serve();
    server.reload_after(|| env.write("secrets/job", "the second secret, which is long enough"));
    server.grant_with_secret("job", "the second secret, which is long enough").ok();
}
