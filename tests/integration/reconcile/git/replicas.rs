//! Three replicas on PostgreSQL follow one repository while they answer requests.

use super::*;

/// Merges a branch with one changed file into `main`, as a pull request does.
fn merge(env: &GitEnv, path: &str, text: &str) -> String {
    env.shell("git checkout -qB topic");
    env.write(&format!("work/{path}"), text);
    env.push_after(
        "git add -A; git commit -qm change; git checkout -q main; git merge -q --no-ff -m merge topic",
    )
}

fn team_file(grant_type: &str) -> String {
    format!("clients: [{{client_id: shop-job, secret: {{generate: true}}, grant_types: {grant_type}}}]")
}

#[test]
#[ignore = "needs PostgreSQL and git: tests/postgres.sh runs it"]
fn no_request_fails_during_a_merge_a_broken_merge_a_revert_and_an_outage() {
    let env = GitEnv::new().with_env("GRANTRY_SERVER__RECONCILE__REVERT_DELAY", "1h");
    assert!(env.database.is_postgres, "run it through tests/postgres.sh");
    merge(&env, "config/teams/shop/clients.yaml", &team_file("client_credentials"));
    let team_secret = || env.run("secret show client shop-job --data-dir a").success().trim().to_owned();
    let servers =
        ["a", "b", "c"].map(|name| env.serve_with(&["--data-dir", name, "--issuer", "https://id.example"]));
    let team_secret = team_secret();
    let all = |check: &dyn Fn(&Server)| servers.iter().for_each(check);

    let requests =
        || servers.each_ref().map(|server| server.grant_with_secret("shop-job", &team_secret).status);
    let statuses = under_load(1, requests, || {
        // A webhook reaches one replica. The others learn of the commit from the database.
        merge(&env, "config/main.yaml", &files(2));
        notify(&servers[0]);
        all(&|server| await_version(server, 2));

        env.push_after("git revert -m 1 --no-edit HEAD > /dev/null");
        notify(&servers[1]);
        all(&|server| await_version(server, 1));

        merge(&env, "config/teams/shop/clients.yaml", &team_file("[unclosed"));
        merge(&env, "config/main.yaml", &files(3));
        notify(&servers[2]);
        all(&|server| await_version(server, 3));
        all(&|server| eventually("the team was held back", || server.status()["held_back_teams"] == 1));

        merge(&env, "config/teams/shop/clients.yaml", &team_file("client_credentials"));
        merge(&env, "config/main.yaml", &(files(4) + "---\nscopse: []\n"));
        all(&notify);
        all(&|server| eventually("the commit was refused", || own_status(server)["holds"].is_null()));
        all(&|server| assert_eq!(served_versions(server), (3, 3)));

        env.take_remote_down();
        all(&notify);
        all(&|server| drop(await_git_state(server, "fetch_failed")));
        all(&|server| assert_eq!(served_versions(server), (3, 3)));

        env.bring_remote_back();
        merge(&env, "config/main.yaml", &files(5));
        notify(&servers[0]);
        all(&|server| await_version(server, 5));
        all(&|server| server.await_config("ok"));
    });
    assert!(statuses.iter().flatten().all(|status| *status == 200));
    assert_eq!(env.database.number("SELECT count(*) FROM revisions"), 5);
}

#[test]
#[ignore = "needs PostgreSQL and git: tests/postgres.sh runs it"]
fn a_replica_that_cannot_fetch_rolls_nothing_back() {
    let env = GitEnv::new();
    assert!(env.database.is_postgres, "run it through tests/postgres.sh");
    env.serve_with(&["--data-dir", "stale"]).stop();
    env.push_version(2);
    env.run("apply").success();
    let settings_changes = env.database.number("SELECT count(*) FROM settings_changes");

    env.take_remote_down();
    let server = env.serve_with(&["--data-dir", "stale"]);
    assert_has(text(&own_status(&server)["waits_because"]), &["has yet to fetch"]);
    assert_eq!(served_versions(&server), (2, 1));
    assert_eq!(env.database.number("SELECT count(*) FROM settings_changes"), settings_changes);

    env.bring_remote_back();
    notify(&server);
    await_version(&server, 2);
}
