//! Workers run from a copy of their plugin's files. The served revision can therefore start new workers even
//! if the files break or disappear, and only a change to a plugin's own files restarts it.

use std::{fs, os::unix::fs::symlink};

use crate::harness::*;

/// The greeter's default answer: one word each from `early.sh`, `modules/late.sh` and `data.txt`.
const WORDS: &str = "early late data";
const CONFIG: &str = "
clients: [{client_id: app, secret: app-secret, grant_types: [greet]}]
plugins: [{name: greeter, command: [sh, ../plugin/greeter.sh], grant_types: [greet], workers: 1}]
";

/// Writes a repository with the plugin `fixtures/greeter.sh` to `folder`. Each of `changes` replaces or adds
/// a file.
fn check_out(env: &TestEnv, folder: &str, changes: &[(&str, &str)]) {
    let files = [
        ("config/main.yaml", CONFIG),
        ("config/data.txt", "data"),
        ("plugin/greeter.sh", include_str!("../fixtures/greeter.sh")),
        ("plugin/early.sh", "EARLY=early"),
        ("plugin/modules/late.sh", "LATE=late"),
    ];
    for (name, text) in files.iter().chain(changes) {
        env.write(&format!("{folder}/{name}"), text);
    }
}

/// Atomically points the symlink `link` at `target`.
fn swap_link(env: &TestEnv, link: &str, target: &str) {
    symlink(target, env.path("next-link")).unwrap();
    fs::rename(env.path("next-link"), env.path(link)).unwrap();
}

/// Publishes a commit as git-sync does: creates a worktree, switches the link to it, and deletes the old one.
fn sync(env: &TestEnv, commit: &str, changes: &[(&str, &str)]) {
    let old = env.path("git/current").canonicalize();
    check_out(env, &format!("git/.worktrees/{commit}"), changes);
    swap_link(env, "git/current", &format!(".worktrees/{commit}"));
    if let Ok(old) = old {
        fs::remove_dir_all(old).unwrap();
    }
}

/// An empty environment whose folder `tmp` receives the workers' copies.
fn new_env() -> TestEnv {
    let env = TestEnv::empty();
    let copies = env.path("tmp");
    fs::create_dir(&copies).unwrap();
    env.with_env("TMPDIR", copies.to_str().unwrap())
}

/// Serves the config that [`sync`] publishes.
fn serve_synced(env: &TestEnv) -> Server {
    env.serve_with(&["--config", "git/current/config"])
}

/// Requests a token from the greeter's grant.
fn greet(server: &Server, more: &[(&str, &str)]) -> Reply {
    server.post_as("app", "/token", &[&[("grant_type", "greet")], more].concat())
}

/// Waits until the greeter answers with `words`.
#[track_caller]
fn await_words(server: &Server, words: &str) {
    eventually(&format!("the plugin said {words:?}"), || {
        let reply = greet(server, &[]);
        reply.status == 200 && reply.ok()["words"] == words
    });
}

/// Makes the greeter's only worker exit, so that the server must start another.
fn exit_worker(server: &Server) {
    greet(server, &[("exit", "now")]).assert_error(500, "server_error");
}

#[test]
fn workers_are_replaced_after_a_broken_commit_has_deleted_their_worktree() {
    let env = new_env();
    sync(&env, "good", &[]);
    let server = serve_synced(&env);
    let broken = [
        ("config/broken.yaml", "clients: ["),
        ("config/data.txt", "refused"),
        ("plugin/greeter.sh", "exit 1"),
        ("plugin/early.sh", "exit 1"),
        ("plugin/modules/late.sh", "exit 1"),
    ];

    sync(&env, "broken", &broken);
    server.await_config("error");
    exit_worker(&server);
    await_words(&server, WORDS);
}

#[test]
fn a_workers_copy_includes_packages_and_is_read_only() {
    let env = new_env();
    let importing = ("plugin/modules/late.sh", ". \"$here/node_modules/package.sh\"");
    sync(&env, "good", &[importing, ("plugin/node_modules/package.sh", "LATE=late")]);
    let server = serve_synced(&env);
    let refused =
        [importing, ("plugin/node_modules/package.sh", "LATE=refused"), ("config/broken.yaml", "clients: [")];

    sync(&env, "broken", &refused);
    server.await_config("error");
    exit_worker(&server);
    await_words(&server, WORDS);
    let writable =
        env.command("find").args(["tmp", "-mindepth", "1", "-type", "d", "-perm", "-200"]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&writable.stdout), "");
}

#[test]
fn a_database_in_the_checkout_stays_live_and_a_teams_files_are_no_part_of_a_plugin() {
    let env = new_env();
    let files = [
        ("plugin/modules/late.sh", "LATE=$(cat ../plugin/users.db)"),
        ("plugin/users.db", "late"),
        ("config/server.yaml", "server: {delegated: [teams/*]}"),
        ("config/teams/a/clients.yaml", ""),
    ];

    sync(&env, "first", &files);
    let server = serve_synced(&env);
    let worker = greet(&server, &[]).ok()["pid"].take();
    let of_team = [("config/teams/a/tool.py", ""), ("config/more.yaml", "scopes: [{name: more}]")];
    server.reload_after(|| sync(&env, "second", &[&files[..], &of_team].concat()));
    fs::write(env.path("git/current/plugin/users.db"), "changed").unwrap();
    let reply = greet(&server, &[]).ok();
    assert_eq!(reply["words"], "early changed data");
    assert_eq!(reply["pid"], worker);
}

#[test]
fn a_program_is_replaced_after_its_worktree_is_deleted() {
    let env = new_env();
    let config = "
clients: [{client_id: app, secret: app-secret, grant_types: [scripted]}]
plugins: [{name: scripted, command: [../lib/scripted], grant_types: [scripted], workers: 1}]
";

    sync(&env, "good", &[("config/main.yaml", config)]);
    build_scripted_plugin(&env, &["COMMAND"]);
    fs::rename(env.path("lib"), env.path("git/current/lib")).unwrap();
    let server = serve_synced(&env);
    sync(&env, "without-the-program", &[("config/main.yaml", config)]);
    server.await_config("error");

    let grant = |trick| server.post_as("app", "/token", &[("grant_type", "scripted"), ("trick", trick)]);
    grant("exit").assert_error(500, "server_error");
    eventually("a new worker answered", || grant("none").status == 200);
}

#[test]
fn an_unrelated_commit_restarts_no_plugin() {
    let env = new_env();
    sync(&env, "first", &[]);
    let server = serve_synced(&env);
    let pid = greet(&server, &[]).ok()["pid"].take();
    let unrelated = [
        (
            "config/more.yaml",
            "clients: [{client_id: b, secret: {file: b}, grant_types: [client_credentials]}]",
        ),
        ("config/b", "the secret of the client b"),
        ("plugin/README.md", "# Greeter"),
        ("tools/lint.sh", "true"),
    ];

    server.reload_after(|| sync(&env, "second", &unrelated));
    let answer = greet(&server, &[]).ok();
    assert_eq!(answer["pid"], pid);
    assert_eq!(answer["words"], WORDS);
    assert_eq!(server.log().matches("plugin started").count(), 1);
}

#[test]
fn a_commit_to_a_module_or_to_data_reaches_the_plugin() {
    let env = new_env();
    sync(&env, "first", &[]);
    let server = serve_synced(&env);
    sync(&env, "second", &[("plugin/modules/late.sh", "LATE=later")]);
    await_words(&server, "early later data");
    sync(&env, "third", &[("plugin/modules/late.sh", "LATE=later"), ("config/data.txt", "news")]);
    await_words(&server, "early later news");
}

#[test]
fn a_workers_copy_includes_a_watched_folder_elsewhere_in_the_worktree() {
    let env = new_env();
    let config = CONFIG.replace("workers: 1", "workers: 1, watch: [../shared]");
    let commit = |name: &str, shared: &str| {
        let import = ("plugin/early.sh", ". ../shared/word");
        sync(&env, name, &[("config/main.yaml", &config), import, ("shared/word", shared)]);
    };

    commit("first", "EARLY=one");
    let server = serve_synced(&env);
    commit("second", "EARLY=two");
    await_words(&server, "two late data");
    commit("broken", "exit 1");
    server.await_config("error");

    exit_worker(&server);
    await_words(&server, "two late data");
}

#[test]
fn a_config_map_is_updated_like_a_worktree() {
    let env = new_env();
    let config = CONFIG.replace("../plugin", "plugin");
    let update = |version: &str, more: (&str, &str)| {
        let files = [("config/main.yaml", ""), ("main.yaml", &config), ("data.txt", "data"), more];
        check_out(&env, &format!("config/{version}"), &files);
        fs::remove_dir_all(env.path(&format!("config/{version}/config"))).unwrap();
        let old = env.path("config/..data").canonicalize();
        swap_link(&env, "config/..data", version);
        if let Ok(old) = old {
            fs::remove_dir_all(old).unwrap();
        }
    };

    update("..1", ("more.yaml", &service("one", "")));
    for name in ["main.yaml", "more.yaml", "data.txt", "plugin"] {
        swap_link(&env, &format!("config/{name}"), &format!("..data/{name}"));
    }
    let server = env.serve();
    let pid = greet(&server, &[]).ok()["pid"].take();
    server.reload_after(|| update("..2", ("more.yaml", &service("two", ""))));
    assert_eq!(greet(&server, &[]).ok()["pid"], pid);

    update("..3", ("plugin/early.sh", "exit 1"));
    server.await_config("error");
    exit_worker(&server);
    await_words(&server, WORDS);
}

#[test]
fn a_module_that_is_broken_in_place_is_refused_and_data_stays_live() {
    let env = new_env();
    check_out(&env, ".", &[]);
    let server = env.serve();
    let pid = greet(&server, &[("note", "yes")]).ok()["pid"].take();

    env.write("config/data.txt", "news");
    server.reload_after(|| env.write("config/more.yaml", service("other", "")));
    let answer = greet(&server, &[]).ok();
    assert_eq!(answer["words"], "early late news");
    assert_eq!(answer["pid"], pid);

    env.write("plugin/early.sh", "exit 1");
    server.await_config("error");
    exit_worker(&server);
    await_words(&server, "early late news");
    env.write("config/data.txt", "more");
    assert_eq!(greet(&server, &[("note", "yes")]).ok()["words"], "early late more");
    assert_eq!(env.read("config/notes.txt"), "noted\nnoted\n");
}

#[test]
fn no_copy_outlives_its_worker_or_a_killed_server() {
    let env = new_env();
    sync(&env, "first", &[]);
    let server = serve_synced(&env);
    let copies = || fs::read_dir(env.path("tmp")).unwrap().count();

    exit_worker(&server);
    await_words(&server, WORDS);
    assert_eq!(copies(), 1);

    server.signal("KILL");
    eventually("the copy was deleted", || copies() == 0);
    assert_eq!(env.read("git/current/config/main.yaml"), CONFIG);
}
