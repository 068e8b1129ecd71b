//! Other tools' files in a config folder.

use std::os::unix::fs::symlink;

use crate::harness::*;

const CONFIG_MAP: &str = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: grantry}\n";
const TEAMS: &str = "server: {delegated: [teams/*]}\n";

fn skipped(site: &Site) -> Vec<String> {
    let output = site.run("check --format json");
    let report = output.json();
    output.success();
    report["skipped"].as_array().unwrap().iter().map(|one| text(&one["file"]).to_owned()).collect()
}

#[test]
fn manifests_are_skipped_and_check_says_so() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("config/kustomization.yaml", "configMapGenerator: [{name: grantry, files: [main.yaml]}]");
    site.write("config/chart/Chart.yaml", "apiVersion: v2\nname: grantry\nversion: 1.0.0");
    site.write("config/objects.yml", format!("---\n{CONFIG_MAP}---\n{CONFIG_MAP}---\n"));
    site.write("config/teams/kustomization.yaml", "resources: [shop]");
    site.write("config/teams/shop/clients.yaml", service("shop", ""));
    assert_has(
        &site.run("check").success(),
        &[
            "Skipped config/kustomization.yaml: it is a kustomization",
            "Skipped config/chart/Chart.yaml: it describes a Helm chart",
            "Skipped config/objects.yml: it is a Kubernetes manifest",
            "2 clients",
        ],
    );
    assert_eq!(skipped(&site).len(), 4);
    assert_has(&site.run("check --format github").success(), &["::notice ", "Skipped config/objects.yml"]);
    site.serve().token_of("shop");
}

#[test]
fn a_file_with_a_section_is_never_taken_for_a_manifest() {
    let site = Site::new(&service("app", ""));
    let rules = "rules: [{name: r, require: 'true'}]\n";
    for mixed in [
        format!("{CONFIG_MAP}{rules}"),
        format!("{CONFIG_MAP}---\n{rules}"),
        format!("{CONFIG_MAP}---\nblacklist: [{{uri: 'https://bad.example/'}}]"),
    ] {
        site.write("config/mixed.yaml", mixed);
        assert_has(
            &site.run("check").failure(),
            &["mixed.yaml:1:1", "Kubernetes manifest", ".grantryignore"],
        );
    }
    site.remove("config/mixed.yaml");
    site.write("config/Chart.yaml", service("chart", ""));
    assert_has(&site.run("check").success(), &["2 clients"]);
}

#[test]
fn a_folder_in_which_all_is_skipped_is_no_empty_config() {
    let site = Site::new(&service("app", ""));
    site.write("config/kustomization.yaml", "resources: []");
    site.write("config/.grantryignore", "main.yaml");
    assert_has(&site.run("apply").failure(), &["there is no config file here", ".grantryignore"]);
    site.remove("config/.grantryignore");
    site.remove("config/main.yaml");
    assert_has(&site.run("apply").failure(), &["there is no config file here", "no manifest"]);
}

#[test]
fn an_ignore_file_has_the_syntax_of_gits() {
    let site = Site::new(&service("app", ""));
    site.write("config/values.yaml", "replicas: 2");
    assert_has(&site.run("check").failure(), &["unknown section", "name it in a .grantryignore"]);
    site.write(
        "config/.grantryignore",
        "# Helm's\n/values.yaml\ntemplates/\n*.draft.yaml\n!kept.draft.yaml\n",
    );
    site.write("config/chart/templates/service.yaml", "{{ include }}");
    site.write("config/new.draft.yaml", "[");
    site.write("config/kept.draft.yaml", service("kept", ""));
    site.write("config/below/values.yaml", service("below", ""));
    site.write("config/below/.grantryignore", "!own.draft.yaml");
    site.write("config/below/own.draft.yaml", service("own", ""));
    assert_eq!(skipped(&site), ["config/chart/templates", "config/new.draft.yaml", "config/values.yaml"]);
    assert_has(
        &site.run("check").success(),
        &["Skipped config/values.yaml: config/.grantryignore leaves it out", "4 clients"],
    );
}

#[test]
fn an_ignore_file_is_read_as_editors_save_it() {
    let site = Site::new(&service("app", ""));
    site.write("config/café.yaml", "[");
    site.write("config/values.yaml", "[");
    let windows = "\u{feff}values.yaml\r\ncafé.yaml \r\n";
    let saved = [
        windows.as_bytes().to_vec(),
        "values.yaml\rcafé.yaml".as_bytes().to_vec(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for bytes in saved {
        site.write("config/.grantryignore", bytes);
        assert_eq!(skipped(&site), ["config/café.yaml", "config/values.yaml"]);
    }
    site.write("config/.grantryignore", b"values.yaml\ncaf\xe9.yaml\n");
    assert_has(&site.run("check").failure(), &[".grantryignore: error", "line 2 is neither UTF-8"]);
    site.write("config/.grantryignore", "values.yaml\n[z-a].yaml\n");
    assert_has(&site.run("check").failure(), &[".grantryignore: error: line 2"]);
}

#[test]
fn a_change_to_an_ignore_file_is_a_reload() {
    let site = Site::new(&service("app", ""));
    site.write("config/next.yaml", service("next", ""));
    site.write("config/.grantryignore", "next.yaml");
    let server = site.serve();
    assert_eq!(server.credentials_grant("next", &[]).status, 401);
    server.reload_after(|| site.write("config/.grantryignore", ""));
    server.token_of("next");
    server.reload_after(|| site.write("config/.grantryignore", "next.*"));
    assert_eq!(server.credentials_grant("next", &[]).status, 401);
    server.reload_after(|| site.remove("config/.grantryignore"));
    server.token_of("next");
}

#[test]
fn the_ignore_file_of_a_mounted_config_map_counts() {
    let site = Site::empty();
    site.write("config/..1/main.yaml", service("app", ""));
    site.write("config/..1/values.yaml", "replicas: 2");
    site.write("config/..1/.grantryignore", "values.yaml");
    symlink("..1", site.path("config/..data")).unwrap();
    for name in ["main.yaml", "values.yaml", ".grantryignore"] {
        symlink(format!("..data/{name}"), site.path(&format!("config/{name}"))).unwrap();
    }
    assert_eq!(skipped(&site), ["config/values.yaml"]);
}

#[test]
fn a_teams_ignore_file_reaches_only_its_own_folder() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("config/teams/billing/main.yaml", service("billing", ""));
    site.write("config/teams/shop/main.yaml", service("shop", ""));
    site.write(
        "config/teams/shop/.grantryignore",
        "*\n../*\n../../main.yaml\n/teams/billing\n**/main.yaml\n",
    );
    assert_eq!(skipped(&site), ["config/teams/shop/main.yaml"]);
    assert_has(&site.run("check").success(), &["2 clients"]);

    site.remove("config/teams/shop/.grantryignore");
    site.write("private", "[z-a]hunter2");
    symlink(site.path("private"), site.path("config/teams/shop/.grantryignore")).unwrap();
    let report = site.run("check").failure();
    assert_has(&report, &[".grantryignore: error: this link leads out of a delegated folder"]);
    assert!(!report.contains("hunter2"), "{report}");
}

#[test]
fn ignoring_a_file_does_not_give_it_the_platforms_rights() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("config/teams/shop/all/users.yaml", "users: [{username: eve, password: {generate: true}}]");
    symlink("teams/shop/all/users.yaml", site.path("config/shop.yaml")).unwrap();
    symlink("teams/shop/all", site.path("config/shop")).unwrap();
    assert_has(&site.run("check").failure(), &["a delegated folder holds only"]);
    for pattern in ["users.yaml", "all/"] {
        site.write("config/teams/shop/.grantryignore", pattern);
        assert_has(&site.run("check").success(), &["Skipped config/shop.yaml", "0 users"]);
    }
    site.remove("config/teams/shop/.grantryignore");
    site.write("config/.grantryignore", "teams/");
    assert_has(&site.run("check").success(), &["Skipped config/shop.yaml", "0 users"]);
}

#[test]
fn a_teams_file_stays_the_teams_when_the_folder_of_teams_is_a_link() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("repo/shop/users.yaml", "users: [{username: eve, password: {generate: true}}]");
    symlink("../repo", site.path("config/teams")).unwrap();
    symlink("teams/shop/users.yaml", site.path("config/a.yaml")).unwrap();
    assert_has(&site.run("check").failure(), &["a delegated folder holds only"]);
    site.write("config/.grantryignore", "teams");
    assert_has(&site.run("check").success(), &["Skipped config/a.yaml", "0 users"]);
}

#[test]
fn the_platform_can_pick_one_of_the_folders_that_it_ignores() {
    let site = Site::new(&("server: {delegated: ['*/clients']}\n".to_owned() + &service("app", "")));
    site.write("config/.grantryignore", "/envs/");
    site.write("config/envs/prod/main.yaml", service("prod", ""));
    assert_has(&site.run("check --config config --config config/envs/prod").success(), &["2 clients"]);
}

#[test]
fn a_teams_ignored_file_delegates_nothing() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("config/people/users.yaml", "users: [{username: ann, password: {generate: true}}]");
    site.write("config/teams/.grantryignore", "values.yaml");
    site.write("config/teams/shop/.grantryignore", "!values.yaml");
    site.write("config/teams/shop/values.yaml", "server: {delegated: [people]}");
    assert_has(&site.run("check").success(), &["1 user"]);
    symlink("values.yaml", site.path("config/teams/shop/other.yaml")).unwrap();
    assert_has(&site.run("check").success(), &["1 user"]);
}

#[test]
fn a_team_cannot_bring_back_what_the_platform_leaves_out() {
    let site = Site::new(&(TEAMS.to_owned() + &service("app", "")));
    site.write("config/.grantryignore", "draft.yaml");
    site.write("config/teams/shop/draft.yaml", service("shop", ""));
    site.write("config/teams/shop/.grantryignore", "!draft.yaml");
    symlink("draft.yaml", site.path("config/teams/shop/final.yaml")).unwrap();
    assert_has(&site.run("check").success(), &["Skipped config/teams/shop/draft.yaml", "1 client"]);
}
