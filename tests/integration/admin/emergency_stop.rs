//! The emergency stop: the commands that disable clients and users, and that revoke their tokens.

use crate::harness::*;

/// The state of a client or user. `list` is `clients` or `users`.
fn state(env: &TestEnv, list: &str, name: &str) -> Value {
    let rows = env.run(&format!("{list} list --format json")).json()[list].take();
    rows.as_array().unwrap().iter().find(|row| row["client_id"] == name || row["sub"] == name).unwrap()["state"].clone()
}

#[test]
fn a_client_of_any_origin_stays_disabled_through_every_reload() {
    let server = LoginServer::with_apis(json!({}), "");
    Api::admin(&server).create_service("made", json!({}));
    server.reload_after(|| server.env.write("config/filed.yaml", service("filed", "")));
    for id in ["made", "filed"] {
        let token = server.token_of(id);
        server.env.write("config/broken.yaml", "clients: [");
        server.env.run(&format!("clients disable {id}")).success();
        assert!(!server.is_active("gateway", &token));
        assert_eq!(state(&server.env, "clients", id), "disabled");
        eventually("the client was refused", || server.credentials_grant(id, &[]).status == 401);
        server.env.remove("config/broken.yaml");
        server.env.run(&format!("clients enable {id}")).success();
        eventually("its token worked again", || server.is_active("gateway", &token));
    }
    server.env.run("clients disable filed").success();
    for config in
        [service("filed", "client_name: New"), String::new(), service("filed", "").replace("-secret", "-new")]
    {
        server.reload_after(|| server.env.write("config/filed.yaml", config));
        assert_eq!(state(&server.env, "clients", "filed"), "disabled");
    }
    server.grant_with_secret("filed", "filed-new").assert_error(401, "invalid_client");
    assert_has(&server.env.run("clients disable flied").failure(), &["did you mean \"filed\"?"]);
    assert_has(&server.env.run("clients list").success(), &["CLIENT ", "filed ", " disabled ", "the API"]);
}

/// Runs `test` for alice and for an upstream user. It gets the server, the user's `sub`, a function that signs
/// the user in again, a browser with their session, and their token response.
fn for_local_and_upstream_user(test: impl Fn(&LoginServer, &str, &dyn Fn() -> Page, &Browser, Value)) {
    let provider = MockProvider::start();
    let server = LoginServer::with(json!({}), &provider.config(""));
    for sub in ["alice", "corp:7"] {
        let sign_in = |browser: &Browser| match sub {
            "alice" => LoginServer::authorize(browser, "alice", &[]),
            _ => LoginServer::consent(
                browser,
                provider.complete_login(
                    browser,
                    &browser.open(&LoginServer::url(&[("idp", "corp")])),
                    json!({}),
                ),
            ),
        };
        let browser = server.browser();
        let tokens = server.redeem(&sign_in(&browser).code(), &[]).ok();
        test(&server, sub, &|| sign_in(&server.browser()), &browser, tokens);
    }
}

#[test]
fn a_disabled_user_of_any_provider_loses_access_at_once_until_enabled() {
    for_local_and_upstream_user(|server, sub, sign_in, browser, tokens| {
        server.env.run(&format!("users disable {}", sub.replace("alice", "ALICE"))).success();
        assert!(!server.token_is_active(&tokens));
        assert!(browser.open(&LoginServer::url(&[])).is_login());
        server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
        eventually("the login was refused", || !sign_in().header("location").contains("code="));
        assert_eq!(state(&server.env, "users", sub), "disabled");
        server.env.run(&format!("users enable {sub}")).success();
        eventually("their token worked again", || server.token_is_active(&tokens));
        assert_has(&server.env.run("users disable corp:8").failure(), &["there is no user \"corp:8\""]);
    });
}

#[test]
fn revoking_a_users_tokens_ends_their_sessions_and_nobody_elses() {
    for_local_and_upstream_user(|server, sub, sign_in, browser, tokens| {
        let bobs_tokens =
            server.redeem(&LoginServer::authorize(&server.browser(), "bob", &[]).code(), &[]).ok();
        server.env.run(&format!("tokens revoke --user {sub}")).success();
        assert!(!server.token_is_active(&tokens));
        assert!(server.token_is_active(&bobs_tokens));
        assert!(browser.open(&LoginServer::url(&[])).is_login());
        server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
        eventually("a new login worked", || server.redeem(&sign_in().code(), &[]).status == 200);
    });
}

#[test]
fn revoked_tokens_stay_revoked_through_a_revert_and_an_import() {
    let clients = service("signed", "") + &service("stored", "tokens: {format: opaque}");
    let server = LoginServer::with(json!({}), &clients);
    let [signed, stored] = ["signed", "stored"].map(|id| server.token_of(id));
    let alices_tokens = server.tokens(&[]);
    let active = || {
        [
            server.is_active("gateway", &signed),
            server.is_active("gateway", &stored),
            server.token_is_active(&alices_tokens),
        ]
    };
    server.env.write("before.json", server.env.run("export").success());
    server.env.run("tokens revoke --client signed").success();
    assert_eq!(active(), [false, true, true]);

    server.reload_after(|| server.env.write("config/more.yaml", ""));
    server.env.run("tokens revoke --all").success();
    server.reload_after(|| server.env.write("config/more.yaml", &clients));
    server.env.run("import before.json").success();
    assert_eq!(active(), [false; 3]);
    assert!(["signed", "stored"].iter().all(|id| server.is_active("gateway", &server.token_of(id))));

    for arguments in ["tokens revoke", "tokens revoke --all --client signed"] {
        assert_eq!(server.env.run(arguments).code, 2);
    }
}

#[test]
fn a_username_selects_the_active_user_and_a_sub_takes_precedence() {
    let user = |keys: &str| format!("{{password: {{generate: true}}, {keys}}}");
    let env = TestEnv::new(&format!("users: [{}]", user("username: alice")));
    env.run("apply").success();
    let renamed = user("username: alice, id: u1");
    env.write("config/main.yaml", format!("users: [{renamed}]"));
    env.run("apply").success();
    env.run("users disable alice").success();
    assert_eq!(state(&env, "users", "u1"), "disabled");

    env.write("config/main.yaml", format!("users: [{renamed}, {}]", user("username: bob, id: alice")));
    env.run("apply").success();
    assert_has(&env.run("users disable alice").stderr, &["treated as a `sub`", "\"u1\""]);
    assert_eq!(state(&env, "users", "alice"), "disabled");
}

#[test]
fn the_emergency_stop_needs_only_the_database_settings() {
    let env = TestEnv::new(&service("app", ""));
    env.write("config/server.yaml", "server: {issuer: {template: 'https://${domain}'}}");
    env.write("config/vars.yaml", "vars: {domain: id.example}");
    env.run("apply").success();
    env.write("config/vars.yaml", "vars: [");
    env.run("clients disable app").success();
    env.write("config/server.yaml", "server: {data_dri: elsewhere}");
    if !env.database.is_postgres {
        assert_has(&env.run("clients enable app").failure(), &["did you mean `data_dir`?"]);
    }

    env.write("config/server.yaml", "server: [");
    let data = env.path("data");
    let listed = env.run(&format!("clients list --data-dir {}", data.display()));
    assert_has(&listed.stderr, &["`server` has errors"]);
    assert_has(&listed.stdout, &[" disabled "]);
    env.run("export").failure();
}
