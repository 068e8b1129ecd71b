//! Which grants are revoked when a session ends, and that an ended session does not come back.

use crate::{
    harness::*,
    identity::{has_session, log_out, tokens_in},
};

const ONLINE: &str = "openid read";
const OFFLINE: &str = "openid read offline_access";

#[test]
fn a_logout_ends_the_grants_of_its_session_that_lack_offline_access() {
    let server = LoginServer::new();
    let browser = server.browser();
    let online = tokens_in(&server, &browser, "alice", ONLINE);
    let online = server.refresh(&online, &[]).ok();
    let without_openid = tokens_in(&server, &browser, "alice", "read");
    let offline = tokens_in(&server, &browser, "alice", OFFLINE);
    let code = LoginServer::authorize(&browser, "alice", &[]).code();
    let elsewhere = server.tokens(&[]);

    log_out(&browser);
    assert_grant_revoked(&server, &online);
    assert_grant_revoked(&server, &without_openid);
    server.redeem(&code, &[]).assert_error(400, "invalid_grant");
    server.refresh(&offline, &[]).ok();
    server.refresh(&elsewhere, &[]).ok();
}

#[test]
fn a_logout_leaves_a_device_signed_in() {
    const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
    let server =
        LoginServer::with(json!({"grant_types": ["authorization_code", "refresh_token", DEVICE]}), "");
    let browser = server.signed_in("alice");
    let device = server.post_as("web", "/device_authorization", &[("scope", "read")]).ok();
    let consent_page = browser.open(&format!("/device?user_code={}", text(&device["user_code"])));
    browser.submit(&consent_page, &[("decision", "allow")]);
    let form = [("grant_type", DEVICE), ("device_code", text(&device["device_code"]))];
    let tokens = server.post_as("web", "/token", &form).ok();
    log_out(&browser);
    server.refresh(&tokens, &[]).ok();
}

#[test]
fn signing_in_again_keeps_the_grants_and_another_users_login_ends_them() {
    let server = LoginServer::new();
    let browser = server.browser();
    let tokens = tokens_in(&server, &browser, "alice", ONLINE);
    LoginServer::authorize(&browser, "alice", &[("prompt", "login")]).code();
    assert!(server.token_is_active(&tokens));
    LoginServer::authorize(&browser, "bob", &[("prompt", "login")]).code();
    assert_grant_revoked(&server, &tokens);
}

#[test]
fn a_login_at_another_provider_ends_no_grant_and_the_next_logout_does() {
    let corp = UpstreamLogin::with("");
    let browser = corp.server.browser();
    let tokens = tokens_in(&corp.server, &browser, "alice", ONLINE);
    corp.sign_in_with(&browser, json!({})).code();
    assert!(corp.server.token_is_active(&tokens));
    log_out(&browser);
    assert_grant_revoked(&corp.server, &tokens);
}

#[test]
fn a_logout_link_revokes_no_grant_without_confirmation() {
    let other = format!(
        "clients: [{{client_id: other, secret: other-secret, redirect_uris: ['{CALLBACK}'], scopes: openid}}]"
    );
    let server = LoginServer::with(json!({}), &other);
    let code = server.code(&[("client_id", "other"), ("scope", "openid")]);
    let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    let old = server.post_as("other", "/token", &form).ok();
    server.env.advance_clock(60);
    let browser = server.browser();
    let tokens = tokens_in(&server, &browser, "alice", ONLINE);
    assert_eq!(
        browser.open(&format!("/logout?id_token_hint={}", text(&old["id_token"]))).text("h1"),
        "Sign out?"
    );

    server.env.advance_clock(DAY);
    assert_eq!(browser.open("/logout").text("h1"), "Sign out?");
    let tokens = server.refresh(&tokens, &[]).ok();
    log_out(&browser);
    assert_grant_revoked(&server, &tokens);
}

#[test]
fn ending_a_session_from_the_account_page_ends_its_grants() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    let account = Api::signed_in_as(&server, "alice");
    let sessions = account.get("/api/sessions");
    let other = sessions.as_array().unwrap().iter().find(|session| session["current"] == false).unwrap();
    account.delete(&format!("/api/sessions/{}", text(&other["sid"])));
    assert_grant_revoked(&server, &tokens);
}

#[test]
fn a_session_that_expires_ends_no_grant_and_a_later_logout_does() {
    let mut server = LoginServer::new();
    let browser = server.browser();
    let tokens = tokens_in(&server, &browser, "alice", ONLINE);
    let cookies = browser.cookies.into_inner().unwrap();
    server.restart(|env| env.advance_clock(DAY));
    eventually("the session was swept", || server.env.database.number("SELECT COUNT(*) FROM sessions") == 0);
    let tokens = server.refresh(&tokens, &[]).ok();

    let browser = server.browser();
    *browser.cookies.lock().unwrap() = cookies;
    browser.open(&format!("/logout?id_token_hint={}", text(&tokens["id_token"])));
    assert_grant_revoked(&server, &tokens);
}

#[test]
fn enabling_a_user_brings_back_their_tokens_and_no_session() {
    let corp = UpstreamLogin::with("");
    let server = &corp.server;
    let local = server.browser();
    let upstream = server.browser();
    let bobs_browser = server.signed_in("bob");
    let of_local = tokens_in(server, &local, "alice", ONLINE);
    let of_upstream = server.redeem(&corp.sign_in_with(&upstream, json!({})).code(), &[]).ok();
    for (sub, browser, tokens) in [("alice", local, of_local), ("corp:7", upstream, of_upstream)] {
        server.env.run(&format!("users disable {sub}")).success();
        server.env.run(&format!("users enable {sub}")).success();
        eventually("the token worked again", || server.token_is_active(&tokens));
        assert!(!has_session(&browser), "{sub}");
    }
    server.env.run("users enable bob").success();
    assert!(has_session(&bobs_browser));
}

#[test]
fn reverting_a_removal_restores_no_session_whose_logout_was_sent_to_a_client() {
    let application = MockWebsite::start();
    application.publish("/out", "");
    let server = LoginServer::with(json!({"backchannel_logout_uri": application.url("/out")}), "");
    let with_client = server.browser();
    let without_client = server.browser();
    let tokens = tokens_in(&server, &with_client, "alice", ONLINE);
    without_client.sign_in(&without_client.open("/login"), "alice");
    let users = server.env.read("config/users.yaml");

    server.reload_after(|| server.env.remove("config/users.yaml"));
    eventually("the application was notified", || !application.requests("/out").is_empty());
    server.reload_after(|| server.env.write("config/users.yaml", &users));
    assert!(!has_session(&with_client));
    assert!(has_session(&without_client));
    server.refresh(&tokens, &[]).ok();
}
