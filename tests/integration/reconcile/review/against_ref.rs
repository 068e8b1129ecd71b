//! `grantry plan --against-ref`, in real Git repositories.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
};

use serde_json::Value;

use crate::harness::*;

const PLUGIN: &str = "plugins: [{name: p, command: [sh, ../code/plugin.sh], grant_types: [scripted]}]";
const TEST: &str = "tests: [{name: t, token: {client: app, grant_type: client_credentials}, expect: {error: invalid_client}}]";

fn client(id: &str, name: &str) -> String {
    format!(
        "clients: [{{client_id: {id}, client_name: {name}, secret: {{generate: true}}, \
            grant_types: [client_credentials]}}]\n"
    )
}

/// Runs `git` in the test's folder, and returns its output.
fn git(env: &TestEnv, arguments: &str) -> String {
    let author = ["-c", "user.name=Pat", "-c", "user.email=pat@example.com"];
    let output = env.command("git").args(author).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// Commits all files of a checkout, and first creates it with the branch `main` if it is new.
fn commit(env: &TestEnv, checkout: &str) {
    if !env.path(checkout).join(".git").exists() {
        git(env, &format!("init --quiet --initial-branch main {checkout}"));
    }
    git(env, &format!("-C {checkout} add --all"));
    git(env, &format!("-C {checkout} commit --quiet --message Change"));
}

/// The checkout `repo`, whose `config/app.yaml` declares the client `app`. Temporary files go to `scratch`.
fn repository() -> TestEnv {
    let env = TestEnv::empty();
    env.write("repo/config/app.yaml", client("app", "Old"));
    commit(&env, "repo");
    fs::create_dir(env.path("scratch")).unwrap();
    let scratch = env.path("scratch").display().to_string();
    env.with_env("TMPDIR", &scratch)
}

/// Plans in `folder`, and checks that the temporary copy is neither named nor left behind.
fn plan_in(env: &TestEnv, folder: &str, arguments: &str) -> Value {
    let mut command = env.command(BINARY);
    command.current_dir(env.path(folder)).args(["plan", "--format", "json"]).args(arguments.split(' '));
    let output = String::from_utf8(command.output().unwrap().stdout).unwrap();
    assert!(!output.contains("scratch"), "{output}");
    assert_eq!(fs::read_dir(env.path("scratch")).unwrap().count(), 0);
    serde_json::from_str(&output).unwrap()
}

/// Each change as `action name`, in alphabetical order.
fn outline(plan: &Value) -> Vec<String> {
    let changes = plan["changes"].as_array().unwrap_or_else(|| panic!("{plan}"));
    let mut lines: Vec<_> = changes
        .iter()
        .map(|change| format!("{} {}", text(&change["action"]), text(&change["name"])))
        .collect();
    lines.sort();
    lines
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn any_ref_and_any_way_to_name_the_config_give_the_same_plan() {
    let env = repository();
    git(&env, "-C repo tag --annotate --message One v1");
    let first = git(&env, "-C repo rev-parse HEAD");
    git(&env, "-C repo worktree add --quiet -b edit ../linked");
    for checkout in ["repo", "linked"] {
        env.write(&format!("{checkout}/config/app.yaml"), client("app", "New"));
    }
    commit(&env, "linked");
    env.write("repo/new-folder/notes.txt", "");
    symlink("repo/config", env.path("shortcut")).unwrap();

    for (folder, arguments) in [
        ("repo", "--against-ref main"),
        ("repo", "--against-ref v1"),
        ("repo", &format!("--against-ref {first}")),
        ("repo", "--against-ref main --config config/app.yaml"),
        ("repo/config", "--against-ref main --config ."),
        ("repo/new-folder", "--against-ref main --config ../config/"),
        (".", &format!("--against-ref main --config {}", env.path("repo/config").display())),
        (".", "--against-ref main --config shortcut"),
        ("linked", "--against-ref HEAD~"),
    ] {
        let plan = plan_in(&env, folder, arguments);
        assert_eq!(outline(&plan), ["update app"], "{arguments}");
        assert_eq!(plan["diagnostics"], serde_json::json!([]), "{arguments}");
    }
    assert_eq!(plan_in(&env, "linked", "--against-ref HEAD")["changed"], false);
    assert_has(
        &plan_in(&env, "repo", "--against-ref edit").to_string(),
        &["commits that this checkout lacks"],
    );
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn a_config_path_that_is_new_adds_its_objects() {
    let env = repository();
    env.write("repo/staging/more.yaml", client("more", "More"));

    let plan = plan_in(&env, "repo", "--against-ref main --config config --config staging");
    assert_eq!(outline(&plan), ["create more"]);
    assert_has(text(&plan["diagnostics"][0]["message"]), &["staging does not exist at \"main\""]);
    assert_eq!(outline(&plan_in(&env, "repo", "--against-ref main --config staging")), ["create more"]);
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn what_only_the_ref_has_is_located_by_the_paths_that_the_user_typed() {
    let env = repository();
    env.write("repo/config/plugin.yaml", PLUGIN);
    env.write("repo/config/tests.yaml", TEST);
    env.write("repo/config/server.yaml", "server: {pages: {logo: ../missing.svg}}");
    commit(&env, "repo");
    env.remove("repo/config/plugin.yaml");
    env.remove("repo/config/tests.yaml");
    env.write("repo/config/server.yaml", "server: {}");

    let plan = plan_in(&env, "repo", "--against-ref main").to_string();
    assert_has(&plan, &["\"config/plugin.yaml:1\"", "\"config/tests.yaml:1\"", "read config/../missing.svg"]);
    env.remove("repo/config/server.yaml");
    assert_has(&plan_in(&env, "repo", "--against-ref main").to_string(), &["it was at config/server.yaml:1"]);
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn links_and_plugin_code_elsewhere_in_the_repository_are_read_from_the_ref() {
    let env = repository();
    env.write("repo/config/plugin.yaml", PLUGIN);
    env.write("repo/code/plugin.sh", "echo old\n");
    env.write("repo/secrets/s", "the-secret");
    env.write("repo/config/s.yaml", client("s", "S").replace("generate: true", "file: ../secrets/s"));
    env.write("repo/shared/relative.yaml", client("relative", "Old"));
    env.write("repo/shared/absolute.yaml", client("absolute", "Old"));
    env.write("outside.yaml", client("outside", "Old"));
    symlink("../shared/relative.yaml", env.path("repo/config/relative.yaml")).unwrap();
    symlink(env.path("repo/shared/absolute.yaml"), env.path("repo/config/absolute.yaml")).unwrap();
    symlink("../../outside.yaml", env.path("repo/config/outside.yaml")).unwrap();
    commit(&env, "repo");
    assert_eq!(plan_in(&env, "repo", "--against-ref main")["changed"], false);

    env.write("repo/code/plugin.sh", "echo new\n");
    env.write("repo/shared/relative.yaml", client("relative", "New"));
    env.write("repo/shared/absolute.yaml", client("absolute", "New"));
    let plan = plan_in(&env, "repo", "--against-ref main");
    assert_eq!(outline(&plan), ["update absolute", "update p", "update relative"]);
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn a_submodule_is_read_at_the_commit_that_the_ref_records() {
    let env = repository();
    env.write("repo/config/module/inner.yaml", client("inner", "Old"));
    commit(&env, "repo/config/module");
    commit(&env, "repo");
    env.write("repo/config/module/inner.yaml", client("inner", "New"));
    commit(&env, "repo/config/module");
    assert_eq!(outline(&plan_in(&env, "repo", "--against-ref main")), ["update inner"]);

    fs::remove_dir_all(env.path("repo/config/module")).unwrap();
    assert_has(
        &plan_in(&env, "repo", "--against-ref main").to_string(),
        &["submodule config/module cannot be read"],
    );
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn attributes_hide_and_change_nothing_and_the_repository_is_left_alone() {
    let env = repository();
    env.write("repo/.gitattributes", "* text eol=crlf export-ignore filter=spy\n");
    env.write("repo/config/plugin.yaml", PLUGIN);
    env.write("repo/code/plugin.sh", "echo one\necho two\n");
    commit(&env, "repo");
    env.remove("repo/code/plugin.sh");
    env.remove("repo/config/app.yaml");
    git(&env, "-C repo checkout --quiet .");
    assert_has(&env.read("repo/code/plugin.sh"), &["\r\n"]);

    let spy = env.path("repo/.git/hooks/post-checkout");
    env.write("repo/.git/hooks/post-checkout", format!("#!/bin/sh\ntouch {}\n", env.path("ran").display()));
    fs::set_permissions(&spy, fs::Permissions::from_mode(0o755)).unwrap();
    for key in ["filter.spy.clean", "filter.spy.smudge", "core.fsmonitor"] {
        git(&env, &format!("-C repo config {key} {}", spy.display()));
    }
    let list_files = || env.command("ls").args(["-lRA", "--full-time", "repo"]).output().unwrap().stdout;
    let before = list_files();

    assert_eq!(plan_in(&env, "repo", "--against-ref main")["changed"], false);
    assert_eq!(list_files(), before);
    assert!(!env.path("ran").exists());
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn a_team_that_is_broken_at_the_ref_too_is_held_back_and_the_rest_is_planned() {
    let env = repository();
    let broken: String = (0..7).map(|number| format!("  - {{client_id: c{number}, typo: 1}}\n")).collect();
    env.write("repo/config/server.yaml", "server: {delegated: [teams/*]}");
    env.write("repo/config/teams/shop/good.yaml", client("shop", "Old"));
    env.write("repo/config/teams/shop/broken.yaml", format!("clients:\n{broken}"));
    commit(&env, "repo");
    env.write("repo/config/teams/shop/good.yaml", client("shop", "New"));
    env.write("repo/config/teams/billing/clients.yaml", client("billing", "New"));

    let plan = plan_in(&env, "repo", "--against-ref main");
    assert_eq!(outline(&plan), ["create billing"]);
    assert_eq!(plan["held_back"][0]["team"], "teams/shop");
    let markdown = env.run("plan --config repo/config --against-ref main --format markdown --exit-code");
    assert_eq!(markdown.code, 4);
    assert_has(&markdown.stdout, &["### Held back", "and 2 more", "**create client** `billing`"]);
}

#[test]
#[ignore = "needs Git: tests/postgres.sh runs it"]
fn a_ref_that_cannot_be_read_gets_an_error_that_says_what_to_do() {
    let env = repository();
    env.write("repo/config/app.yaml", client("app", "New"));
    commit(&env, "repo");
    git(&env, "-C repo branch release");
    git(&env, "-C repo config uploadpack.allowFilter true");
    let url = format!("file://{}", env.path("repo").display());
    git(&env, &format!("clone --quiet {url} full"));
    git(&env, &format!("clone --quiet --depth 1 {url} shallow"));
    git(&env, &format!("clone --quiet --filter=blob:none {url} partial"));

    for (arguments, expected) in [
        ("repo/config --against-ref mian", "has no branch, tag or commit \"mian\""),
        ("repo/config --against-ref=", "has no branch, tag or commit \"\""),
        ("repo/config --against-ref=--all", "looks like an option"),
        ("full/config --against-ref release", "did you mean \"origin/release\""),
        ("shallow/config --against-ref HEAD~", "this clone is shallow"),
        ("partial/config --against-ref HEAD~", "partial clone"),
    ] {
        assert_has(&env.run(&format!("plan --config {arguments}")).failure(), &[expected]);
    }
    env.write("full/more/more.yaml", client("more", "More"));
    let two_checkouts = env.run("plan --config repo/config --config full/more --against-ref main");
    assert_has(&two_checkouts.failure(), &["different Git checkouts"]);
}

#[test]
fn the_flag_needs_a_checkout_and_git_and_excludes_the_other_comparisons() {
    let env = TestEnv::new(&client("app", "Old")).with_env("PATH", "/nonexistent");
    assert_has(&env.run("plan --against-ref main").failure(), &["config is not in a Git checkout"]);
    env.write(".git/HEAD", "ref: refs/heads/main\n");
    assert_has(&env.run("plan --against-ref main").failure(), &["`git` is not on the PATH"]);

    for other in ["--against config", "--database sqlite://x", "--data-dir data"] {
        let output = env.run(&format!("plan --against-ref main {other}"));
        assert_eq!(output.code, 2);
        assert_has(&output.stderr, &["cannot be used with"]);
    }
}
