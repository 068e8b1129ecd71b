//! The API behind the account page: a user's applications and sessions.

use super::field_of_each;
use crate::harness::*;

#[test]
fn withdrawing_an_application_ends_its_tokens_codes_and_approval_for_that_user_alone() {
    let server = LoginServer::with(json!({"client_name": "Web"}), "server: {compat: []}");
    let tokens = server.tokens(&[]);
    let code = server.code(&[]);
    let bobs_tokens = server.redeem(&LoginServer::authorize(&server.browser(), "bob", &[]).code(), &[]).ok();
    let alice = Api::signed_in_as(&server, "alice");
    let listed = alice.get("/api/applications");
    assert_eq!(field_of_each(&listed, "name"), json!(["Web"]));
    assert_eq!(listed[0]["scopes"]["read"], "Read invoices");
    assert_eq!(field_of_each(&alice.get("/api/grants")["grants"], "clientId"), json!(["web"]));

    alice.delete("/api/applications/web");
    assert!(!server.token_is_active(&tokens));
    assert!(server.token_is_active(&bobs_tokens));
    server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
    server.redeem(&code, &[]).assert_error(400, "invalid_grant");
    assert_eq!(alice.get("/api/applications"), json!([]));
    let browser = server.browser();
    assert!(browser.sign_in(&browser.open(&LoginServer::url(&[])), "alice").is_consent());
}

#[test]
fn a_user_sees_their_sessions_and_can_end_another_one() {
    let server = LoginServer::new();
    let phone = server.browser().with_header("user-agent", "Phone/1");
    phone.sign_in(&phone.open("/login"), "alice");
    let alice = Api::signed_in_as(&server, "alice");
    let sessions = alice.get("/api/sessions");
    assert_eq!(field_of_each(&sessions, "current"), json!([true, false]));
    assert_eq!(field_of_each(&sessions, "user_agent"), json!([null, "Phone/1"]));

    alice.delete(&format!("/api/sessions/{}", text(&sessions[1]["sid"])));
    assert!(phone.open("/account").is_login());
    assert_eq!(field_of_each(&alice.get("/api/sessions"), "ip"), json!(["127.0.0.1"]));
}

#[test]
fn an_application_can_be_withdrawn_while_it_is_disabled() {
    let server = LoginServer::with_apis(json!({}), "");
    let tokens = server.tokens(&[]);
    let alice = Api::signed_in_as(&server, "alice");
    let path = alice.path_of("/api/clients", "clientId", "web");
    alice.send("POST", &format!("{path}/disable"), "");
    assert_eq!(field_of_each(&alice.get("/api/applications"), "suspended"), json!([true]));
    alice.delete("/api/applications/web");
    assert_eq!(alice.send("POST", &format!("{path}/enable"), "").status, 200);
    assert!(!server.token_is_active(&tokens));
}

#[test]
fn the_larger_body_limit_applies_only_to_admins() {
    let server = LoginServer::with_apis(json!({}), "");
    let body = json!({"padding": "x".repeat(70_000)});
    assert_has(&Api::signed_in_as(&server, "bob").send("PUT", "/api/grants/x", body).body, &["request_body"]);
}
