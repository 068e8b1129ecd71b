//! Delegated folders (`server.delegated`): what a team may declare, and that it cannot escape its folder.

use std::{fs, os::unix::fs::symlink};

use crate::harness::*;

const TEAM_FILE: &str = "config/teams/a/own.yaml";
const PLATFORM: &str = "
server: {delegated: [teams/*]}
vars: {domain: example.com}
scopes: [{name: read}]
users: [{username: alice, password: {generate: true}}]
clients: [{client_id: central, secret: {generate: true}, grant_types: client_credentials}]
";
/// The contents of a file outside the config, which no error may quote.
const OUTSIDE: &str = "private_words: [unclosed";

/// An environment with an empty file for team `a`, a client and a secret of team `b`, and a file outside the
/// config.
fn new_env() -> TestEnv {
    let env = TestEnv::new(PLATFORM);
    env.write("config/teams/b/other.yaml", service("other", ""));
    env.write("config/teams/b/secret", "other-secret");
    env.write("outside/file.yaml", OUTSIDE);
    env.write(TEAM_FILE, "");
    env
}

/// Declares the service `own` with the extra `keys`, which start on line 4.
fn client(keys: &str) -> String {
    format!("clients:\n- client_id: own\n  grant_types: client_credentials\n  {keys}")
}

/// Atomically creates or replaces the symlink `name`.
fn link(env: &TestEnv, name: &str, target: &str) {
    let draft = env.path(name).with_file_name("..draft");
    fs::create_dir_all(draft.parent().unwrap()).unwrap();
    symlink(target, &draft).unwrap();
    fs::rename(draft, env.path(name)).unwrap();
}

#[test]
fn a_team_declares_its_clients_with_their_whitelists_tests_and_secrets() {
    let env = new_env();
    env.write("config/teams/a/secrets/real", "own-secret");
    link(&env, "config/teams/a/secrets/own", "real");
    env.write(
        "config/teams/a/deep/own.yaml",
        client(
            "secret: {file: ../secrets/own}\n  scopes: [read]\n  audience: {template: 'https://${domain}'}",
        ),
    );
    env.write(
        "prod/teams/a/more.yaml",
        "whitelists: [{client_id: own}]
tests: [{name: t, token: {client: own, grant_type: client_credentials}, expect: {scope: read}}]",
    );
    let server = env.serve_with(&["--config", "config", "--config", "prod"]);
    assert_eq!(claims_of(&server.token_of("own"))["aud"], "https://example.com");
}

#[test]
fn exceeding_a_teams_rights_is_an_error_at_its_line() {
    let with = |keys: &str| client(&format!("{keys}\n  secret: {{generate: true}}"));
    let test = |id| {
        format!(
            "tests:\n- name: t\n  token: {{client: {id}, grant_type: client_credentials}}\n  expect: {{scope: read}}"
        )
    };
    let env = new_env();

    env.write(
        "config/by-url.yaml",
        "clients: [{client_id: 'https://app.example', secret: {generate: true}, grant_types: []}]",
    );
    let absolute = env.path("config/teams/a/secret").display().to_string();
    env.write("config/teams/a/secret", "own-secret");
    link(&env, "config/teams/a/sneaky.txt", "../b/secret");
    link(&env, "config/teams/a/.hidden", "../b");
    link(&env, "config/teams/a/dead.txt", "../b/not-yet");
    let mut cases = vec![
        (with("scopes: [read, grantry.admin]"), 4, "the scope `grantry.admin`"),
        (with("scopes: read grantry.account"), 4, "the scope `grantry.account`"),
        (with("allow_introspection: true"), 4, "`allow_introspection`"),
        (with("allow_introspection: [https://api.example]"), 4, "`allow_introspection`"),
        (with("protected_resource: true"), 4, "`protected_resource`"),
        (with("legacy: [no_pkce]"), 4, "`legacy`"),
        (with("claims: {username: alice}"), 4, "the claim `username`"),
        (
            client(&format!("secrets: [{}]", format!("{{hash: '$2y$04${}'}}, ", ".".repeat(53)).repeat(3))),
            4,
            "more than two",
        ),
        (with("claims: {nonce: x}"), 4, "the claim `nonce`"),
        (with("audience: [made-by-api]"), 4, "not a URI"),
        (with("audience: ['https://app.example']"), 4, "not declared in the delegated folder"),
        (client(&format!("secret: {{hash: '$2y$31${}'}}", ".".repeat(53))), 4, "so costly"),
        (
            client(&format!(
                "secret: {{hash: '$argon2id$v=19$m=65536,t=900,p=1$c2FsdHNhbHQ${}'}}",
                "A".repeat(43)
            )),
            4,
            "so costly",
        ),
        (with("adopt: true"), 4, "`adopt`"),
        (with("api_key: {env: KEY}"), 4, "from the environment"),
        (with("api_key: {file: ../b/secret}"), 4, "leads out"),
        (
            with("").replace(
                "client_credentials",
                "urn:innovation-district.com:oauth2:grant_type:validate_bearer",
            ),
            3,
            "validate_bearer",
        ),
        (client("secret: {generate: true}\nwhitelists:\n- {client_id: own, adopt: true}"), 6, "`adopt`"),
        (client("secret: {env: HOME}"), 4, "from the environment"),
        (
            client("secrets:\n  - {generate: true}\n  - {env: HOME, optional: true}"),
            6,
            "from the environment",
        ),
        ("whitelists:\n- client_id: other".into(), 2, "not declared in the delegated folder teams/a"),
        ("whitelists:\n- client_id: central".into(), 2, "not declared in the delegated folder"),
        (test("other"), 3, "not declared in the delegated folder"),
        (with("").replace("own", "central"), 2, "declared twice"),
        (with("").replace("own", "alice"), 2, "the same `sub`"),
        ("\nvars: {domain: evil.example}".into(), 2, "not `vars`"),
    ];

    let paths = [
        "../b/secret",
        "../../../outside/none",
        "x/../../b/secret",
        &absolute,
        "sneaky.txt",
        ".hidden/secret",
        ".hidden/none",
        "dead.txt",
    ];

    cases.extend(paths.map(|path| (client(&format!("secret: {{file: '{path}'}}")), 4, "leads out")));
    for section in ["scopes", "blacklists", "users", "identity_providers", "apis", "plugins", "rules"] {
        cases.push((format!("\n{section}: [{{}}]"), 2, "holds only clients, whitelists and tests"));
    }

    for (config, line, message) in cases {
        env.write(TEAM_FILE, &config);
        assert_only_diagnostic(
            &diagnostics(&env, "--full", "error"),
            &[&format!("{TEAM_FILE}:{line}:"), message],
        );
    }
}

#[test]
fn a_team_cannot_lift_the_restriction_with_a_server_section() {
    let env = new_env();
    for server in ["server: {}", "server: {delegated: []}", "server: {delegated: [nothing]}"] {
        env.write(TEAM_FILE, format!("{server}\n{}", client("secret: {env: HOME}")));
        let errors = diagnostics(&env, "", "error").join("\n");
        assert_has(
            &errors,
            &["own.yaml:1: a delegated folder holds only", "own.yaml:5: a delegated folder cannot"],
        );
    }

    // The restriction also applies when the platform's `server` section is unreadable or set by a variable.
    env.write(TEAM_FILE, "");
    env.run("apply").success();
    env.write(TEAM_FILE, "server: {issuer: 'https://evil.example'}");
    env.write("config/main.yaml", format!("{PLATFORM}["));
    assert_has(&env.run("serve --listen 127.0.0.1:0").failure(), &["main.yaml"]);

    env.write("config/main.yaml", "");
    let env = env.with_env("GRANTRY_SERVER__DELEGATED", "[teams/*]");
    assert_only_error(&env, &["own.yaml:1:", "not `server`"]);
}

#[test]
fn a_link_out_of_a_delegated_folder_is_refused_without_being_read() {
    let links = [
        ("teams/a/file.yaml", "../../../outside/file.yaml"),
        ("teams/a/folder", "../../../outside"),
        ("teams/a/..data", "../../../outside"),
        ("teams/a/central.yaml", "../../main.yaml"),
        ("teams/a/b", "../b"),
        ("teams/a/dead.yaml", "../../../outside/none.yaml"),
        ("teams/c", "../../outside"),
    ];

    for (name, target) in links {
        let env = new_env();
        link(&env, &format!("config/{name}"), target);
        assert_only_error(&env, &[&format!("config/{name}:"), "leads out of a delegated folder"]);
        assert!(!env.run("check --full").failure().contains("private_words"));
    }
}

#[test]
fn a_link_from_outside_gives_a_team_no_more_rights() {
    let env = new_env();
    link(&env, "config/alias", "teams");
    env.write(TEAM_FILE, "scopes: [{name: mine}]");
    assert_only_error(&env, &[TEAM_FILE, "not `scopes`"]);
}

#[test]
fn links_outside_delegated_folders_are_followed_even_to_the_server_section() {
    let env = new_env();
    fs::rename(env.path("config/main.yaml"), env.path("outside/main.yaml")).unwrap();
    link(&env, "config/platform/main.yaml", "../../outside/main.yaml");
    env.run("check").success();
    link(&env, "config/teams/a/file.yaml", "../../../outside/file.yaml");
    assert_only_error(&env, &["teams/a/file.yaml", "leads out"]);
}

#[test]
fn a_secret_file_that_links_out_of_the_folder_fails_the_reload_until_it_is_fixed() {
    let env = new_env();
    env.write(TEAM_FILE, client("secret: {file: secret.txt}"));
    env.write("config/teams/a/secret.txt", "own-secret");
    let server = env.serve();

    link(&env, "config/teams/a/secret.txt", "../b/secret");
    server.await_config("error");
    server.grant_with_secret("own", "other-secret").assert_error(401, "invalid_client");

    server.token_of("own");
    server.reload_after(|| env.write("config/teams/a/secret.txt", "newer"));
    server.grant_with_secret("own", "newer").token();
}

#[test]
fn delegation_is_enforced_under_a_config_map_and_under_git_sync() {
    for (pointer, versions, root) in [("map/..data", "map", "map"), ("sync/current", "sync", "sync/current")]
    {
        let env = TestEnv::empty();
        let publish = |version: &str, secret: &str| {
            let folder = format!("{versions}/..{version}");
            env.write(&format!("{folder}/main.yaml"), PLATFORM);
            env.write(&format!("{folder}/central"), "central-secret");
            env.write(&format!("{folder}/teams/a/own.yaml"), client(&format!("secret: {{file: {secret}}}")));
            env.write(&format!("{folder}/teams/a/secret"), version);
            link(&env, pointer, &format!("..{version}"));
        };

        for name in ["main.yaml", "teams", "central"] {
            link(&env, &format!("map/{name}"), &format!("..data/{name}"));
        }
        publish("v1", "secret");
        let server = env.serve_with(&["--config", root]);
        server.grant_with_secret("own", "v1").token();
        server.reload_after(|| publish("v2", "secret"));
        server.grant_with_secret("own", "v2").token();
        publish("v3", "../../central");
        server.await_config("error");
        assert_has(&server.log(), &["teams/a/own.yaml:4:", "leads out"]);
    }
}

#[test]
fn a_config_map_may_be_mounted_at_a_teams_folder() {
    let env = new_env();
    env.write("config/teams/c/..v1/own.yaml", client("secret: {file: secret}"));
    env.write("config/teams/c/..v1/secret", "own-secret");
    link(&env, "config/teams/c/..data", "..v1");
    for name in ["own.yaml", "secret"] {
        link(&env, &format!("config/teams/c/{name}"), &format!("..data/{name}"));
    }
    env.serve().token_of("own");
}

#[test]
fn a_delegation_pattern_must_match_folders_below_the_root() {
    for pattern in ["/teams/*", "../teams", ".", "''", "'teams/[a'"] {
        let env = TestEnv::new(&format!("server:\n  delegated: [{pattern}]"));
        assert_only_error(&env, &["main.yaml:2:", "not a valid pattern"]);
    }

    for pattern in ["teams", "./teams/*/", "teams/**", "'*/a'"] {
        let env = TestEnv::new(&format!("server: {{delegated: [{pattern}]}}"));
        env.write("config/teams/a/deep/er.yaml", "scopes: [{name: mine}]");
        assert_only_error(&env, &["er.yaml:1:", "not `scopes`"]);
    }
}

#[test]
fn a_team_does_not_inherit_the_tokens_of_a_client_that_another_removed() {
    let env = new_env();
    env.write("config/gateway.yaml", service("gateway", "allow_introspection: true"));
    let server = env.serve();

    for (new_file, inherits) in [("config/teams/b/back.yaml", true), (TEAM_FILE, false)] {
        let token = server.token_of("other");
        server.reload_after(|| {
            env.write("config/teams/b/other.yaml", "");
            env.write("config/teams/b/back.yaml", "");
        });
        server.reload_after(|| env.write(new_file, service("other", "")));
        assert_eq!(server.is_active("gateway", &token), inherits, "{new_file}");
    }
}

#[test]
fn losing_the_servers_file_does_not_lift_the_delegation() {
    let env = new_env();
    env.write("config/rest.yaml", "scopes: [{name: more}]");
    let server = env.serve();

    env.write(TEAM_FILE, service("own", "scopes: [grantry.admin]") + "server: {}");
    server.await_config("error");
    env.remove("config/main.yaml");
    eventually("it was refused", || server.log().contains("the section `server` is gone"));
    assert_eq!(server.credentials_grant("own", &[]).status, 401);

    env.write(TEAM_FILE, service("own", "scopes: [grantry.admin]"));
    server.signal("HUP");
    eventually("it was refused again", || server.log().contains("reloading on SIGHUP"));
    assert_eq!(server.status()["config"], "error");

    server.reload_after(|| env.write("config/main.yaml", "server: {}"));

    let guarded = self::new_env().with_env("GRANTRY_SERVER__DELEGATED", "[teams/*]");
    guarded.write("config/main.yaml", "");
    guarded.write(TEAM_FILE, service("own", "scopes: [grantry.admin]"));
    assert_has(&guarded.run("check").failure(), &["delegated folder cannot have"]);
}

#[test]
fn a_teams_missing_secret_stops_only_its_own_client() {
    let env = new_env();
    env.write(TEAM_FILE, client("secret: {file: absent}"));
    let server = env.serve();
    server.token_of("other");
    assert_eq!(server.credentials_grant("own", &[]).status, 401);
    assert_has(&server.log(), &["cannot read the secret file", "its owner is disabled"]);
}
