//! Authentication context classes: `acr_values`, an essential `acr` claim, and `default_acr_values`.

use crate::harness::*;

const UNMET: &str = "unmet_authentication_requirements";
const ESSENTIAL: (&str, &str) =
    ("claims", r#"{"id_token": {"acr": {"essential": true, "values": ["gold", "mfa"]}}}"#);

/// Starts a server whose local provider has the class `password`, and whose upstream one has `sso` and `mfa`.
fn set_up() -> (MockProvider, LoginServer) {
    let provider = MockProvider::start();
    let config = provider.config("acr: sso, acr_values: {mfa: 'urn:two'}")
        + "---\nidentity_providers: [{id: local, acr: password}]";
    (provider, LoginServer::with(json!({}), &config))
}

/// Finishes the flow and refreshes. Returns the `acr`, and asserts that the ID token and the access token agree
/// on it.
fn acr(server: &LoginServer, browser: &Browser, page: Page) -> Value {
    let tokens =
        server.refresh(&server.redeem(&LoginServer::consent(browser, page).code(), &[]).ok(), &[]).ok();
    assert_eq!(LoginServer::id_token_claims(&tokens)["acr"], server.introspect_tokens(&tokens)["acr"]);
    server.introspect_tokens(&tokens)["acr"].take()
}

#[test]
fn core_3_1_2_1_acr_values_cause_a_step_up_if_a_provider_offers_the_class() {
    let (provider, server) = set_up();
    assert_eq!(discovery_document(&server)["acr_values_supported"], json!(["mfa", "password", "sso"]));
    let browser = server.signed_in("alice");
    let open = |wanted| browser.open(&LoginServer::url(&[("acr_values", wanted)]));
    for wanted in ["", "unheard-of", "mfa password"] {
        assert_eq!(acr(&server, &browser, open(wanted)), "password");
    }

    // The provider may ignore the requested class. The client then gets the class that was really used.
    for (upstream_acr, expected) in [("mfa", "sso"), ("urn:two", "mfa")] {
        let to_provider = open("mfa");
        assert_eq!(to_provider.response()["acr_values"], "urn:two");
        assert_eq!(
            acr(
                &server,
                &browser,
                provider.complete_login(&browser, &to_provider, json!({"acr": upstream_acr}))
            ),
            expected
        );
    }
    assert_eq!(acr(&server, &browser, open("mfa")), "mfa");
    assert_eq!(acr(&server, &browser, open("sso mfa")), "sso");
}

#[test]
fn core_5_5_1_1_an_essential_acr_is_given_or_the_login_fails() {
    let (provider, server) = set_up();
    let browser = server.browser();
    let complete_login =
        |claims| provider.complete_login(&browser, &browser.open(&LoginServer::url(&[ESSENTIAL])), claims);
    assert_eq!(complete_login(json!({})).error(), UNMET);
    assert_eq!(browser.open(&LoginServer::url(&[ESSENTIAL, ("prompt", "none")])).error(), "login_required");
    assert_eq!(browser.open(&LoginServer::url(&[ESSENTIAL, ("idp", "local")])).error(), UNMET);
    assert_eq!(acr(&server, &browser, complete_login(json!({"acr": "urn:two"}))), "mfa");
}

#[test]
fn registration_2_default_acr_values_apply_unless_the_request_has_its_own() {
    let (_provider, server) = set_up();
    let browser = server.signed_in("alice");
    server.change_client(json!({"default_acr_values": ["mfa"]}));
    assert_eq!(browser.open(&LoginServer::url(&[])).response()["acr_values"], "urn:two");
    assert_eq!(
        acr(&server, &browser, browser.open(&LoginServer::url(&[("acr_values", "password")]))),
        "password"
    );
}
