//! Consent, approvals and whitelists.

use crate::harness::*;

/// Opens an authorization request for these scopes.
fn request_scope(browser: &Browser, scope: &str) -> Page {
    browser.open(&LoginServer::url(&[("scope", scope)]))
}

#[test]
fn the_page_names_the_client_and_each_scope() {
    let server = LoginServer::with(json!({"client_name": "The Portal"}), "");
    let page = request_scope(&server.signed_in("alice"), "openid read write payment:NL02");
    assert_has(
        &page.text("main"),
        &["The Portal", "alice", "Sign you in", "Read invoices", "write", "Pay Account: NL02", "web.example"],
    );
    assert_eq!(page.attributes(".scope svg", "aria-hidden").len(), 4);
    assert_eq!(page.attributes("input[disabled]", "value"), ["openid"]);
}

#[test]
fn a_user_can_untick_scopes_but_cannot_add_any() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let redirect = browser.submit(
        &request_scope(&browser, "openid read write"),
        &[("decision", "allow"), ("scope", "write"), ("scope", "email")],
    );
    let tokens = server.redeem(&redirect.code(), &[]).ok();
    assert_eq!(tokens["scope"], "openid write");
    server.refresh(&tokens, &[("scope", "read")]).assert_error(400, "invalid_scope");
    assert!(!request_scope(&browser, "write").is_consent());
    assert!(request_scope(&browser, "read").is_consent());
}

#[test]
fn a_denial_goes_back_to_the_client() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let page = request_scope(&browser, "write");
    assert_eq!(browser.submit(&page, &[]).status, 400);
    assert_eq!(browser.submit(&page, &[("decision", "yes")]).status, 400);
    assert_eq!(browser.submit(&page, &[("decision", "deny")]).error(), "access_denied");
    assert!(request_scope(&browser, "write").is_consent());
}

#[test]
fn a_decision_is_remembered_only_if_the_user_chooses_that() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    browser.submit(&request_scope(&browser, "write"), &[("decision", "allow"), ("remember", "")]).code();
    browser.submit(&request_scope(&browser, "write"), &[("decision", "allow")]).code();
    request_scope(&browser, "read write").code();
    assert!(browser.open(&LoginServer::url(&[("prompt", "consent")])).is_consent());

    let bobs_browser = server.browser();
    let later = server.browser();
    assert!(bobs_browser.sign_in(&request_scope(&bobs_browser, "write"), "bob").is_consent());
    later.sign_in(&request_scope(&later, "write"), "alice").code();
    server.env.advance_clock(366 * 86_400);
    assert!(later.sign_in(&request_scope(&later, "write"), "alice").is_consent());
}

#[test]
fn a_whitelist_skips_consent_until_it_is_removed() {
    let server = LoginServer::with(
        json!({}),
        "whitelists: [{client_id: web, allowed_scopes: [openid, email, payment]}]",
    );
    let browser = server.browser();
    browser.sign_in(&request_scope(&browser, "openid email payment:7"), "alice").code();
    assert!(request_scope(&browser, "openid read").is_consent());
    assert!(browser.open(&LoginServer::url(&[("scope", "email"), ("prompt", "consent")])).is_consent());
    server.reload_after(|| server.env.remove("config/more.yaml"));
    assert!(request_scope(&browser, "email").is_consent());
}

#[test]
fn one_value_of_a_structured_scope_is_approved_at_a_time() {
    let server = LoginServer::new();
    let browser = server.browser();
    LoginServer::authorize(&browser, "alice", &[("scope", "payment:7 payment")]).code();
    assert!(!request_scope(&browser, "payment:7").is_consent());
    assert!(request_scope(&browser, "payment:8").is_consent());
}

#[test]
fn a_scope_is_granted_only_by_a_user_with_its_role() {
    let server = LoginServer::new();
    let scope = [("scope", "read payment:7 grantry.admin")];
    assert_eq!(server.tokens(&scope)["scope"], scope[0].1);
    assert_eq!(server.introspect_tokens(&server.tokens(&scope))["aud"], server.url);

    let bobs_browser = server.signed_in("bob");
    assert_eq!(
        server.redeem(&LoginServer::authorize(&bobs_browser, "bob", &scope).code(), &[]).ok()["scope"],
        "read"
    );
    assert_eq!(request_scope(&bobs_browser, "payment:7").error(), "access_denied");
}

#[test]
fn a_consent_counts_only_for_the_user_and_the_request_that_it_was_shown_for() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let narrow = request_scope(&browser, "write");
    let wide = request_scope(&browser, "write grantry.admin");
    let wide_request = wide.attributes("input[name=request]", "value").remove(0);
    for tampering in [("request", wide_request.as_str()), ("csrf", "")] {
        let again = browser.submit(&narrow, &[("decision", "allow"), tampering]);
        assert_eq!(again.status, 403);
        assert!(again.is_consent());
    }

    browser.sign_in(&browser.open(&narrow.attributes(".lead a", "href")[0]), "bob");
    let again = browser.submit(&narrow, &[("decision", "allow")]);
    assert_eq!(again.status, 403);
    assert!(again.text(".lead").contains("bob"));
    assert!(server.browser().submit(&narrow, &[("decision", "allow")]).is_login());
}

#[test]
fn a_grantry_scope_needs_consent_every_time() {
    let server = LoginServer::new();
    let browser = server.browser();
    LoginServer::authorize(&browser, "alice", &[("scope", "grantry.admin")]).code();
    assert!(request_scope(&browser, "grantry.admin").is_consent());
}

#[test]
fn denying_or_unticking_everything_withdraws_the_approval() {
    let server = LoginServer::new();
    for answer in [&[("decision", "deny")][..], &[("decision", "allow"), ("scope", "")]] {
        let browser = server.signed_in("alice");
        let page = browser.open(&LoginServer::url(&[("scope", "read"), ("prompt", "consent")]));
        assert_eq!(browser.submit(&page, answer).error(), "access_denied");
        assert!(request_scope(&browser, "read").is_consent());
    }
}

#[test]
fn unticking_offline_access_gives_no_refresh_token() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let redirect = browser
        .submit(&request_scope(&browser, "openid offline_access"), &[("decision", "allow"), ("scope", "")]);
    assert_eq!(server.redeem(&redirect.code(), &[]).ok().get("refresh_token"), None);
}
