//! Other tools' files in a config folder are skipped, either automatically or through `.grantryignore`.

use std::os::unix::fs::symlink;

use crate::harness::*;

const CONFIG_MAP: &str = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: grantry}\n";
const TEAMS: &str = "server: {delegated: [teams/*]}\n";

/// Runs `check`, which must succeed, and returns the paths that it skipped.
fn skipped(env: &TestEnv) -> Vec<String> {
    let output = env.run("check --format json");
    let report = output.json();
    output.success();
    report["skipped"].as_array().unwrap().iter().map(|entry| text(&entry["file"]).to_owned()).collect()
}

#[test]
fn manifests_are_skipped_and_check_says_so() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("config/kustomization.yaml", "configMapGenerator: [{name: grantry, files: [main.yaml]}]");
    env.write("config/chart/Chart.yaml", "apiVersion: v2\nname: grantry\nversion: 1.0.0");
    env.write("config/objects.yml", format!("---\n{CONFIG_MAP}---\n{CONFIG_MAP}---\n"));
    env.write("config/teams/kustomization.yaml", "resources: [shop]");
    env.write("config/teams/shop/clients.yaml", service("shop", ""));
    assert_has(
        &env.run("check").success(),
        &[
            "Skipped config/kustomization.yaml: it is a kustomization",
            "Skipped config/chart/Chart.yaml: it describes a Helm chart",
            "Skipped config/objects.yml: it is a Kubernetes manifest",
            "2 clients",
        ],
    );
    assert_eq!(skipped(&env).len(), 4);
    assert_has(&env.run("check --format github").success(), &["::notice ", "Skipped config/objects.yml"]);
    env.serve().token_of("shop");
}

#[test]
fn a_file_with_a_config_section_is_never_skipped_as_a_manifest() {
    let env = TestEnv::new(&service("app", ""));
    let rules = "rules: [{name: r, require: 'true'}]\n";
    for mixed in [
        format!("{CONFIG_MAP}{rules}"),
        format!("{CONFIG_MAP}---\n{rules}"),
        format!("{CONFIG_MAP}---\nblacklist: [{{uri: 'https://bad.example/'}}]"),
    ] {
        env.write("config/mixed.yaml", mixed);
        assert_has(&env.run("check").failure(), &["mixed.yaml:1:1", "Kubernetes manifest", ".grantryignore"]);
    }

    env.remove("config/mixed.yaml");
    env.write("config/Chart.yaml", service("chart", ""));
    assert_has(&env.run("check").success(), &["2 clients"]);
}

#[test]
fn a_folder_whose_files_are_all_skipped_is_an_error() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/kustomization.yaml", "resources: []");
    env.write("config/.grantryignore", "main.yaml");
    assert_has(&env.run("apply").failure(), &["there is no config file here", ".grantryignore"]);
    env.remove("config/.grantryignore");
    env.remove("config/main.yaml");
    assert_has(&env.run("apply").failure(), &["there is no config file here", "are manifests"]);
}

#[test]
fn an_ignore_file_has_gitignore_syntax() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/values.yaml", "replicas: 2");
    assert_has(&env.run("check").failure(), &["unknown section", "name it in a .grantryignore"]);

    env.write(
        "config/.grantryignore",
        "# Helm's\n/values.yaml\ntemplates/\n*.draft.yaml\n!kept.draft.yaml\n",
    );
    env.write("config/chart/templates/service.yaml", "{{ include }}");
    env.write("config/new.draft.yaml", "[");
    env.write("config/kept.draft.yaml", service("kept", ""));
    env.write("config/below/values.yaml", service("below", ""));
    env.write("config/below/.grantryignore", "!own.draft.yaml");
    env.write("config/below/own.draft.yaml", service("own", ""));
    assert_eq!(skipped(&env), ["config/chart/templates", "config/new.draft.yaml", "config/values.yaml"]);
    assert_has(
        &env.run("check").success(),
        &["Skipped config/values.yaml: config/.grantryignore leaves it out", "4 clients"],
    );
}

#[test]
fn an_ignore_file_may_have_any_common_encoding_and_line_ending() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/café.yaml", "[");
    env.write("config/values.yaml", "[");
    let windows = "\u{feff}values.yaml\r\ncafé.yaml \r\n";
    let saved = [
        windows.as_bytes().to_vec(),
        "values.yaml\rcafé.yaml".as_bytes().to_vec(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];

    for bytes in saved {
        env.write("config/.grantryignore", bytes);
        assert_eq!(skipped(&env), ["config/café.yaml", "config/values.yaml"]);
    }
    env.write("config/.grantryignore", b"values.yaml\ncaf\xe9.yaml\n");
    assert_has(&env.run("check").failure(), &[".grantryignore: error", "line 2 is neither UTF-8"]);

    env.write("config/.grantryignore", "values.yaml\n[z-a].yaml\n");
    assert_has(&env.run("check").failure(), &[".grantryignore: error: line 2"]);
}

#[test]
fn a_change_to_an_ignore_file_causes_a_reload() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/next.yaml", service("next", ""));
    env.write("config/.grantryignore", "next.yaml");
    let server = env.serve();
    assert_eq!(server.credentials_grant("next", &[]).status, 401);

    server.reload_after(|| env.write("config/.grantryignore", ""));
    server.token_of("next");
    server.reload_after(|| env.write("config/.grantryignore", "next.*"));
    assert_eq!(server.credentials_grant("next", &[]).status, 401);

    server.reload_after(|| env.remove("config/.grantryignore"));
    server.token_of("next");
}

#[test]
fn the_ignore_file_of_a_mounted_config_map_applies() {
    let env = TestEnv::empty();
    env.write("config/..1/main.yaml", service("app", ""));
    env.write("config/..1/values.yaml", "replicas: 2");
    env.write("config/..1/.grantryignore", "values.yaml");
    symlink("..1", env.path("config/..data")).unwrap();
    for name in ["main.yaml", "values.yaml", ".grantryignore"] {
        symlink(format!("..data/{name}"), env.path(&format!("config/{name}"))).unwrap();
    }
    assert_eq!(skipped(&env), ["config/values.yaml"]);
}

#[test]
fn a_teams_ignore_file_affects_only_its_own_folder() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("config/teams/billing/main.yaml", service("billing", ""));
    env.write("config/teams/shop/main.yaml", service("shop", ""));
    env.write("config/teams/shop/.grantryignore", "*\n../*\n../../main.yaml\n/teams/billing\n**/main.yaml\n");
    assert_eq!(skipped(&env), ["config/teams/shop/main.yaml"]);
    assert_has(&env.run("check").success(), &["2 clients"]);

    env.remove("config/teams/shop/.grantryignore");
    env.write("private", "[z-a]hunter2");
    symlink(env.path("private"), env.path("config/teams/shop/.grantryignore")).unwrap();
    let report = env.run("check").failure();
    assert_has(&report, &[".grantryignore: error: this link leads out of a delegated folder"]);
    assert!(!report.contains("hunter2"), "{report}");
}

#[test]
fn ignoring_a_file_does_not_give_it_the_platforms_rights() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("config/teams/shop/all/users.yaml", "users: [{username: eve, password: {generate: true}}]");
    symlink("teams/shop/all/users.yaml", env.path("config/shop.yaml")).unwrap();
    symlink("teams/shop/all", env.path("config/shop")).unwrap();
    assert_has(&env.run("check").failure(), &["a delegated folder holds only"]);

    for pattern in ["users.yaml", "all/"] {
        env.write("config/teams/shop/.grantryignore", pattern);
        assert_has(&env.run("check").success(), &["Skipped config/shop.yaml", "0 users"]);
    }
    env.remove("config/teams/shop/.grantryignore");
    env.write("config/.grantryignore", "teams/");
    assert_has(&env.run("check").success(), &["Skipped config/shop.yaml", "0 users"]);
}

#[test]
fn a_teams_file_stays_restricted_when_the_teams_folder_is_a_link() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("repo/shop/users.yaml", "users: [{username: eve, password: {generate: true}}]");
    symlink("../repo", env.path("config/teams")).unwrap();
    symlink("teams/shop/users.yaml", env.path("config/a.yaml")).unwrap();
    assert_has(&env.run("check").failure(), &["a delegated folder holds only"]);
    env.write("config/.grantryignore", "teams");
    assert_has(&env.run("check").success(), &["Skipped config/a.yaml", "0 users"]);
}

#[test]
fn an_ignored_folder_can_be_passed_as_another_root() {
    let env = TestEnv::new(&("server: {delegated: ['*/clients']}\n".to_owned() + &service("app", "")));
    env.write("config/.grantryignore", "/envs/");
    env.write("config/envs/prod/main.yaml", service("prod", ""));
    assert_has(&env.run("check --config config --config config/envs/prod").success(), &["2 clients"]);
}

#[test]
fn a_teams_ignored_file_delegates_nothing() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("config/people/users.yaml", "users: [{username: ann, password: {generate: true}}]");
    env.write("config/teams/.grantryignore", "values.yaml");
    env.write("config/teams/shop/.grantryignore", "!values.yaml");
    env.write("config/teams/shop/values.yaml", "server: {delegated: [people]}");
    assert_has(&env.run("check").success(), &["1 user"]);
    symlink("values.yaml", env.path("config/teams/shop/other.yaml")).unwrap();
    assert_has(&env.run("check").success(), &["1 user"]);
}

#[test]
fn a_team_cannot_include_a_file_that_the_platform_ignores() {
    let env = TestEnv::new(&(TEAMS.to_owned() + &service("app", "")));
    env.write("config/.grantryignore", "draft.yaml");
    env.write("config/teams/shop/draft.yaml", service("shop", ""));
    env.write("config/teams/shop/.grantryignore", "!draft.yaml");
    symlink("draft.yaml", env.path("config/teams/shop/final.yaml")).unwrap();
    assert_has(&env.run("check").success(), &["Skipped config/teams/shop/draft.yaml", "1 client"]);
}
