//! What ends with a session, and that a session which has ended stays so.

use crate::{
    harness::*,
    identity::{has_session, log_out, tokens_in},
};

const ONLINE: &str = "openid read";
const OFFLINE: &str = "openid read offline_access";

#[test]
fn a_logout_ends_the_grants_of_its_session_that_lack_offline_access() {
    let portal = Portal::new();
    let browser = portal.browser();
    let online = tokens_in(&portal, &browser, "alice", ONLINE);
    let online = portal.refresh(&online, &[]).ok();
    let without_openid = tokens_in(&portal, &browser, "alice", "read");
    let offline = tokens_in(&portal, &browser, "alice", OFFLINE);
    let code = Portal::authorize(&browser, "alice", &[]).code();
    let elsewhere = portal.tokens(&[]);

    log_out(&browser);
    assert_ended(&portal, &online);
    assert_ended(&portal, &without_openid);
    portal.redeem(&code, &[]).assert_error(400, "invalid_grant");
    portal.refresh(&offline, &[]).ok();
    portal.refresh(&elsewhere, &[]).ok();
}

#[test]
fn a_logout_leaves_a_device_signed_in() {
    const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
    let portal = Portal::with(json!({"grant_types": ["authorization_code", "refresh_token", DEVICE]}), "");
    let browser = portal.signed_in("alice");
    let device = portal.post_as("web", "/device_authorization", &[("scope", "read")]).ok();
    let question = browser.open(&format!("/device?user_code={}", text(&device["user_code"])));
    browser.submit(&question, &[("decision", "allow")]);
    let form = [("grant_type", DEVICE), ("device_code", text(&device["device_code"]))];
    let tokens = portal.post_as("web", "/token", &form).ok();
    log_out(&browser);
    portal.refresh(&tokens, &[]).ok();
}

#[test]
fn signing_in_again_keeps_the_grants_and_another_users_login_ends_them() {
    let portal = Portal::new();
    let browser = portal.browser();
    let tokens = tokens_in(&portal, &browser, "alice", ONLINE);
    Portal::authorize(&browser, "alice", &[("prompt", "login")]).code();
    assert!(portal.works(&tokens));
    Portal::authorize(&browser, "bob", &[("prompt", "login")]).code();
    assert_ended(&portal, &tokens);
}

#[test]
fn a_login_at_another_provider_ends_no_grant_and_the_next_logout_does() {
    let corp = Corp::with("");
    let browser = corp.portal.browser();
    let tokens = tokens_in(&corp.portal, &browser, "alice", ONLINE);
    corp.sign_in_with(&browser, json!({})).code();
    assert!(corp.portal.works(&tokens));
    log_out(&browser);
    assert_ended(&corp.portal, &tokens);
}

#[test]
fn a_link_ends_no_grant_unasked() {
    let other = format!(
        "clients: [{{client_id: other, secret: other-secret, redirect_uris: ['{CALLBACK}'], scopes: openid}}]"
    );
    let portal = Portal::with(json!({}), &other);
    let code = portal.code(&[("client_id", "other"), ("scope", "openid")]);
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let old = portal.post_as("other", "/token", &form).ok();
    portal.site.advance(60);
    let browser = portal.browser();
    let tokens = tokens_in(&portal, &browser, "alice", ONLINE);
    assert_eq!(
        browser.open(&format!("/logout?id_token_hint={}", text(&old["id_token"]))).text("h1"),
        "Sign out?"
    );

    portal.site.advance(DAY);
    assert_eq!(browser.open("/logout").text("h1"), "Sign out?");
    let tokens = portal.refresh(&tokens, &[]).ok();
    log_out(&browser);
    assert_ended(&portal, &tokens);
}

#[test]
fn ending_a_session_from_the_account_page_ends_its_grants() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    let account = Api::page_of(&portal, "alice");
    let sessions = account.get("/api/sessions");
    let other = sessions.as_array().unwrap().iter().find(|session| session["current"] == false).unwrap();
    account.delete(&format!("/api/sessions/{}", text(&other["sid"])));
    assert_ended(&portal, &tokens);
}

#[test]
fn a_session_that_expires_ends_no_grant_and_a_later_logout_does() {
    let mut portal = Portal::new();
    let browser = portal.browser();
    let tokens = tokens_in(&portal, &browser, "alice", ONLINE);
    let cookies = browser.cookies.into_inner().unwrap();
    portal.restart(|site| site.advance(DAY));
    eventually("the session was swept", || portal.site.database.number("SELECT COUNT(*) FROM sessions") == 0);
    let tokens = portal.refresh(&tokens, &[]).ok();

    let browser = portal.browser();
    *browser.cookies.lock().unwrap() = cookies;
    browser.open(&format!("/logout?id_token_hint={}", text(&tokens["id_token"])));
    assert_ended(&portal, &tokens);
}

#[test]
fn enabling_a_user_brings_back_their_tokens_and_no_session() {
    let corp = Corp::with("");
    let portal = &corp.portal;
    let (local, upstream, bobs) = (portal.browser(), portal.browser(), portal.signed_in("bob"));
    let of_local = tokens_in(portal, &local, "alice", ONLINE);
    let of_upstream = portal.redeem(&corp.sign_in_with(&upstream, json!({})).code(), &[]).ok();
    for (sub, browser, tokens) in [("alice", local, of_local), ("corp:7", upstream, of_upstream)] {
        portal.site.run(&format!("users disable {sub}")).success();
        portal.site.run(&format!("users enable {sub}")).success();
        eventually("the token worked again", || portal.works(&tokens));
        assert!(!has_session(&browser), "{sub}");
    }
    portal.site.run("users enable bob").success();
    assert!(has_session(&bobs));
}

#[test]
fn reverting_a_removal_brings_back_no_session_of_which_an_application_was_told() {
    let application = MockSite::start();
    application.publish("/out", "");
    let portal = Portal::with(json!({"backchannel_logout_uri": application.url("/out")}), "");
    let (told, untold) = (portal.browser(), portal.browser());
    let tokens = tokens_in(&portal, &told, "alice", ONLINE);
    untold.sign_in(&untold.open("/login"), "alice");
    let users = portal.site.read("config/users.yaml");

    portal.reload_after(|| portal.site.remove("config/users.yaml"));
    eventually("the application was told", || !application.requests("/out").is_empty());
    portal.reload_after(|| portal.site.write("config/users.yaml", &users));
    assert!(!has_session(&told));
    assert!(has_session(&untold));
    portal.refresh(&tokens, &[]).ok();
}
