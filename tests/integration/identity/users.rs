//! How config changes affect users who are signed in, and the sweep of what their logins stored.

use crate::harness::*;

#[test]
fn a_removed_user_loses_access_at_once_and_a_revert_restores_it() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let users = server.env.read("config/users.yaml");
    let plan = server.env.run("plan --config config/main.yaml --config config/web.yaml").success();
    assert_has(
        &plan,
        &["remove user alice (users.yaml:3)\n      cuts off 2 stored tokens, in 1 grant of 1 user"],
    );

    server.reload_after(|| server.env.remove("config/users.yaml"));
    assert!(!server.token_is_active(&tokens));
    assert!(browser.open(&LoginServer::url(&[])).is_login());
    server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");

    server.reload_after(|| server.env.write("config/users.yaml", &users));
    assert!(server.token_is_active(&server.refresh(&tokens, &[]).ok()));
    browser.open(&LoginServer::url(&[])).code();
}

#[test]
fn a_new_user_with_an_old_name_inherits_nothing() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    server.reload_after(|| server.env.remove("config/users.yaml"));
    server.reload_after(|| {
        server.env.write("config/users.yaml", "users: [{username: alice, password: other}]")
    });
    assert!(!server.token_is_active(&tokens));
    assert!(
        browser
            .submit(&browser.open(&LoginServer::url(&[])), &[("username", "alice"), ("password", "other")])
            .is_consent()
    );
}

#[test]
fn with_an_id_a_user_can_be_renamed() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    server.edit("users", "username: alice", "username: alicia\n    id: alice");
    assert_eq!(server.introspect_tokens(&tokens)["sub"], "alice");
    assert_eq!(server.introspect_tokens(&tokens)["username"], "alicia");
    assert!(LoginServer::authorize(&server.browser(), "alice", &[]).is_login());
}

#[test]
fn a_new_password_ends_sessions() {
    let server = LoginServer::new();
    let alices_browser = server.signed_in("alice");
    let bobs_browser = server.signed_in("bob");
    server.edit("users", "alice-password", "changed");
    assert!(alices_browser.open(&LoginServer::url(&[])).is_login());
    bobs_browser.open(&LoginServer::url(&[])).code();
}

#[test]
fn losing_a_role_narrows_live_tokens() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[("scope", "read payment:7 grantry.admin")]);
    server.edit("users", "[admin, finance]", "[]");
    assert_eq!(server.introspect_tokens(&tokens)["scope"], "read");
    assert_eq!(server.refresh(&tokens, &[]).ok()["scope"], "read");
}

#[test]
fn a_clients_roles_restrict_who_may_use_it() {
    let server = LoginServer::with(
        json!({"roles": ["finance"], "grant_types": ["authorization_code", "refresh_token", "password"]}),
        "",
    );
    let refused = LoginServer::authorize(&server.browser(), "bob", &[]);
    assert_eq!(refused.error(), "access_denied");
    assert_has(&server.log_line(&refused), &["`roles` of client", "web.yaml:1"]);

    let password = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password")];
    server.post_as("web", "/token", &password).assert_error(400, "invalid_grant");
    let tokens = server.tokens(&[]);
    let code = server.code(&[]);
    server.edit("users", "[admin, finance]", "[admin]");
    assert!(!server.token_is_active(&tokens));
    server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
    server.redeem(&code, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn switching_off_the_local_provider_stops_its_users() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let login = browser.open(&LoginServer::url(&[("prompt", "login")]));
    server.reload_after(|| {
        server.env.write("config/more.yaml", "identity_providers: [{id: local, enabled: false}]")
    });
    assert!(!server.token_is_active(&tokens));
    assert_eq!(browser.open(&LoginServer::url(&[])).status, 403);
    assert_eq!(browser.sign_in(&login, "alice").status, 403);
}

#[test]
fn everything_that_a_login_stored_is_eventually_swept() {
    let provider = MockProvider::start();
    let server = LoginServer::with(json!({}), &provider.config(""));
    let browser = server.browser();
    browser.submit(&browser.open(&LoginServer::url(&[])), &[("username", "alice"), ("password", "wrong")]);
    let [to_provider, _abandoned] = [(); 2].map(|()| browser.open(&LoginServer::url(&[("idp", "corp")])));
    server
        .redeem(
            &LoginServer::consent(&browser, provider.complete_login(&browser, &to_provider, json!({})))
                .code(),
            &[],
        )
        .ok();
    let tables = ["tokens", "grants", "sessions", "approvals", "accounts", "parcels", "counters"];
    let rows = || tables.map(|table| server.env.database.number(&format!("SELECT COUNT(*) FROM {table}")));
    assert_eq!(rows(), [4, 1, 1, 1, 1, 4, 4]);

    for (days, left) in [(100, [0, 0, 0, 1, 1, 0, 0]), (300, [0; 7])] {
        server.env.advance_clock(days * 86_400);
        let _replica = server.env.serve();
        eventually("the expired rows were gone", || rows() == left);
    }
}
