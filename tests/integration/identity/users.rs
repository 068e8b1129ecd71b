//! What a change to the config does to users who are signed in.

use crate::harness::*;

#[test]
fn a_removed_user_stops_at_once_and_a_revert_brings_all_back() {
    let portal = Portal::new();
    let (browser, tokens) = (portal.signed_in("alice"), portal.tokens(&[]));
    let users = portal.site.read("config/users.yaml");
    let plan = portal.site.run("plan --config config/main.yaml --config config/web.yaml").success();
    assert_has(
        &plan,
        &["remove user alice (users.yaml:3)\n      cuts off 2 stored tokens, in 1 grant of 1 user"],
    );
    portal.reload_after(|| portal.site.remove("config/users.yaml"));
    assert!(!portal.works(&tokens) && browser.open(&Portal::url(&[])).is_login());
    portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
    portal.reload_after(|| portal.site.write("config/users.yaml", &users));
    assert!(portal.works(&portal.refresh(&tokens, &[]).ok()));
    browser.open(&Portal::url(&[])).code();
}

#[test]
fn a_new_user_of_an_old_name_inherits_nothing() {
    let portal = Portal::new();
    let (browser, tokens) = (portal.signed_in("alice"), portal.tokens(&[]));
    portal.reload_after(|| portal.site.remove("config/users.yaml"));
    portal.reload_after(|| {
        portal.site.write("config/users.yaml", "users: [{username: alice, password: other}]")
    });
    assert!(!portal.works(&tokens));
    assert!(
        browser
            .submit(&browser.open(&Portal::url(&[])), &[("username", "alice"), ("password", "other")])
            .is_consent()
    );
}

#[test]
fn with_an_id_a_user_can_be_renamed() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    portal.edit("users", "username: alice", "username: alicia\n    id: alice");
    assert_eq!(
        json!([portal.seen(&tokens)["sub"], portal.seen(&tokens)["username"]]),
        json!(["alice", "alicia"])
    );
    assert!(Portal::authorize(&portal.browser(), "alice", &[]).is_login());
}

#[test]
fn a_new_password_ends_sessions() {
    let portal = Portal::new();
    let (alices, bobs) = (portal.signed_in("alice"), portal.signed_in("bob"));
    portal.edit("users", "alice-password", "changed");
    assert!(alices.open(&Portal::url(&[])).is_login());
    bobs.open(&Portal::url(&[])).code();
}

#[test]
fn losing_a_role_narrows_live_tokens() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[("scope", "read payment:7 grantry.admin")]);
    portal.edit("users", "[admin, finance]", "[]");
    assert_eq!(portal.seen(&tokens)["scope"], "read");
    assert_eq!(portal.refresh(&tokens, &[]).ok()["scope"], "read");
}

#[test]
fn a_clients_roles_say_who_may_use_it() {
    let portal = Portal::with(
        json!({"roles": ["finance"], "grant_types": ["authorization_code", "refresh_token", "password"]}),
        "",
    );
    let refused = Portal::authorize(&portal.browser(), "bob", &[]);
    assert_eq!(refused.error(), "access_denied");
    assert_has(&portal.log_line(&refused), &["`roles` of client", "web.yaml:1"]);
    let password = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password")];
    portal.post_as("web", "/token", &password).assert_error(400, "invalid_grant");
    let (tokens, code) = (portal.tokens(&[]), portal.code(&[]));
    portal.edit("users", "[admin, finance]", "[admin]");
    assert!(!portal.works(&tokens));
    portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
    portal.redeem(&code, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn switching_off_the_local_provider_stops_its_users() {
    let portal = Portal::new();
    let (browser, tokens) = (portal.signed_in("alice"), portal.tokens(&[]));
    let login = browser.open(&Portal::url(&[("prompt", "login")]));
    portal.reload_after(|| {
        portal.site.write("config/more.yaml", "identity_providers: [{id: local, enabled: false}]")
    });
    assert!(!portal.works(&tokens));
    assert_eq!([browser.open(&Portal::url(&[])).status, browser.sign_in(&login, "alice").status], [403, 403]);
}

#[test]
fn all_that_a_login_stored_is_swept_in_the_end() {
    let provider = MockProvider::start();
    let portal = Portal::with(json!({}), &provider.config(""));
    let browser = portal.browser();
    browser.submit(&browser.open(&Portal::url(&[])), &[("username", "alice"), ("password", "wrong")]);
    let [sent, _abandoned] = [(); 2].map(|()| browser.open(&Portal::url(&[("idp", "corp")])));
    portal.redeem(&Portal::consent(&browser, provider.vouch(&browser, &sent, json!({}))).code(), &[]).ok();
    let tables = ["tokens", "grants", "sessions", "approvals", "accounts", "parcels", "counters"];
    let rows = || tables.map(|table| portal.site.database.number(&format!("SELECT COUNT(*) FROM {table}")));
    assert_eq!(rows(), [4, 1, 1, 1, 1, 1, 4]);
    for (days, left) in [(100, [0, 0, 0, 1, 1, 0, 0]), (300, [0; 7])] {
        portal.site.advance(days * 86_400);
        let _replica = portal.site.serve();
        eventually("the expired rows were gone", || rows() == left);
    }
}
