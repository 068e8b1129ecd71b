//! The API behind the account page: a user's applications, grants and sessions, and the choices of a registration.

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

#[test]
fn an_unknown_session_is_called_a_session() {
    let server = LoginServer::new();
    let reply = Api::signed_in_as(&server, "alice").send("DELETE", "/api/sessions/unknown", "");
    assert_eq!(error_description(reply.assert_error(404, "Error")), "there is no such session");
}

#[test]
fn a_request_of_another_users_page_is_refused_and_changes_nothing() {
    let server = open_registration_server("");
    let tokens = server.tokens(&[]);
    let from_page_of = |sub: &str| Api::signed_in_as(&server, "alice").with("grantry-expected-user", sub);

    let bobs_page = from_page_of("bob");
    let requests = [
        ("DELETE", "/api/applications/web"),
        ("GET", "/api/sessions"),
        ("POST", "/api/users/alice/revoke-tokens"),
        ("POST", "/resource"),
    ];
    for (method, path) in requests {
        let reply = bobs_page.send(method, path, "{}");
        assert_eq!(reply.status, 403, "{path}");
        assert_eq!(reply.json()["code"], "other_user", "{path}");
    }
    assert!(server.token_is_active(&tokens));

    let signed_out = Api::anonymous(&server).with("grantry-expected-user", "alice");
    let reply = signed_out.send("POST", "/resource", "{}");
    assert_eq!(reply.status, 401);
    assert_eq!(reply.json()["code"], "session_ended");

    from_page_of("%61lice").delete("/api/applications/web");
    assert!(!server.token_is_active(&tokens));
}

#[test]
fn only_the_exact_mask_leaves_a_sensitive_attribute_unchanged() {
    let attributes = json!([{"name": "pin", "value": "1234", "sensitive": true}]);
    let server = LoginServer::with(json!({"grant_attributes": attributes}), "");
    server.tokens(&[]);
    let alice = Api::signed_in_as(&server, "alice");
    let path = format!("/api/grants/{}", text(&alice.get("/api/grants")["grants"][0]["id"]));
    let set_pin =
        |value: &str| alice.send("PUT", &path, json!({"attributes": [{"name": "pin", "value": value}]}));
    let stored_pin = || {
        let export = alice.send("GET", "/api/data", "").body;
        regex::Regex::new(r#""pin",\s*"value":\s*"([^"]*)""#).unwrap().captures_iter(&export).last().unwrap()
            [1]
        .to_owned()
    };

    set_pin("********").ok();
    assert_eq!(stored_pin(), "1234");
    for value in ["p***word", "4111********1111", "*"] {
        set_pin(value).ok();
        assert_eq!(stored_pin(), value);
    }
}

#[test]
fn a_grant_keeps_its_browser_after_the_logout_and_is_listed_while_its_client_is_disabled() {
    let server = LoginServer::with_apis(json!({}), "");
    let phone = server.browser().with_header("user-agent", "Phone/1");
    let code = LoginServer::authorize(&phone, "alice", &[("scope", "email offline_access")]).code();
    server.redeem(&code, &[]).ok();
    let alice = Api::signed_in_as(&server, "alice");
    alice.delete(&format!("/api/sessions/{}", text(&alice.get("/api/sessions")[1]["sid"])));
    let client = alice.path_of("/api/clients", "clientId", "web");
    assert_eq!(alice.send("POST", &format!("{client}/disable"), "").status, 200);

    let grants = alice.get("/api/account/grants");
    assert_eq!(field_of_each(&grants, "user_agent"), json!(["Phone/1"]));
    assert_eq!(grants[0]["scopes"], json!(["email", "offline_access"]));
    assert_eq!(grants[0]["tokens"].as_array().unwrap().len(), 2);
    assert_eq!(Api::signed_in_as(&server, "bob").get("/api/account/grants"), json!([]));
}

#[test]
fn the_registration_options_are_what_a_registration_gets() {
    let server = open_registration_server("defaults: {scopes: [read]}");
    let options = Api::signed_in_as(&server, "bob").get("/api/account/registration-options?language=nl");
    assert_eq!(options["grant_types"], json!(["authorization_code", "refresh_token"]));
    assert_eq!(options["client_scopes"]["read"], "Facturen lezen");
    assert_eq!(options["default_scopes"], json!(["read"]));
    assert_eq!(register_web_client(&server)["scope"], "read");

    let metadata =
        json!({"redirect_uris": [CALLBACK], "scope": discovery_document(&server)["scopes_supported"]});
    for (path, offered) in [("/register", "client_scopes"), ("/resource", "resource_scopes")] {
        let registered = Api::anonymous(&server).send("POST", path, &metadata).json();
        assert_eq!(registered["scope"], keys_of(&options[offered]), "{path}");
    }
}
