//! `clients`, `users` and `tokens`.

use crate::harness::*;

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
        eventually("it was refused", || server.credentials_grant(id, &[]).status == 401);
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

/// Alice and an upstream user, each signed in and with tokens.
fn with_both_kinds(test: impl Fn(&LoginServer, &str, &dyn Fn() -> Page, &Browser, Value)) {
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
fn a_disabled_user_of_any_provider_is_out_at_once_until_enabled() {
    with_both_kinds(|server, sub, sign_in, browser, tokens| {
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
fn revoking_a_users_tokens_ends_their_logins_and_nobody_elses() {
    with_both_kinds(|server, sub, sign_in, browser, tokens| {
        let bobs = server.redeem(&LoginServer::authorize(&server.browser(), "bob", &[]).code(), &[]).ok();
        server.env.run(&format!("tokens revoke --user {sub}")).success();
        assert!(!server.token_is_active(&tokens));
        assert!(server.token_is_active(&bobs));
        assert!(browser.open(&LoginServer::url(&[])).is_login());
        server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
        eventually("a new login worked", || server.redeem(&sign_in().code(), &[]).status == 200);
    });
}

#[test]
fn revoked_tokens_stay_so_through_a_revert_and_an_import() {
    let clients = service("signed", "") + &service("stored", "tokens: {format: opaque}");
    let server = LoginServer::with(json!({}), &clients);
    let [signed, stored] = ["signed", "stored"].map(|id| server.token_of(id));
    let users = server.tokens(&[]);
    let active = || {
        [
            server.is_active("gateway", &signed),
            server.is_active("gateway", &stored),
            server.token_is_active(&users),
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
fn a_name_means_the_user_in_service_and_a_sub_goes_first() {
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
fn a_stop_needs_only_the_way_to_the_database() {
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
