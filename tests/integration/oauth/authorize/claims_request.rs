//! The `claims` parameter.

use crate::harness::*;

/// The URL of an OpenID request with this `claims` parameter.
fn url(claims: Value) -> String {
    LoginServer::url(&[("scope", "openid"), ("claims", &claims.to_string())])
}

/// The names of the user claims in the ID token, and of those in userinfo.
fn released(server: &LoginServer, tokens: &Value) -> [String; 2] {
    let mut id_token = LoginServer::id_token_claims(tokens);
    id_token
        .as_object_mut()
        .unwrap()
        .retain(|name, _| !["iss", "aud", "iat", "exp", "auth_time", "at_hash"].contains(&name.as_str()));
    [id_token, server.userinfo(&tokens["access_token"]).ok()].map(|claims| keys_of(&claims))
}

#[test]
fn core_5_5_claims_go_where_they_were_requested_and_unknown_members_are_ignored() {
    let server = LoginServer::new();
    let requested = json!({
        "id_token": {"email": {"essential": true}, "unheard_of": {"essential": true}, "auth_time": null},
        "userinfo": {"department": null, "name": {"unheard_of": 1}}, "unheard_of": [],
    });
    let tokens = server.redeem(&sign_in_and_consent(&server, &url(requested)).code(), &[]).ok();
    assert_eq!(tokens["scope"], "openid");

    for tokens in [&tokens, &server.refresh(&tokens, &[]).ok()] {
        assert_eq!(released(&server, tokens), ["email sub", "department name sub"]);
    }
    assert_eq!(discovery_document(&server)["claims_parameter_supported"], true);
}

#[test]
fn a_requested_claim_needs_a_scope_that_the_client_has_and_the_user_approves() {
    let server = LoginServer::with(
        json!({"scopes": "openid email profile"}),
        "whitelists: [{client_id: web, allowed_scopes: [openid]}]",
    );
    let browser = server.browser();
    let consent_page = browser.sign_in(
        &browser.open(&url(json!({"userinfo": {"email": null, "name": null, "department": null}}))),
        "alice",
    );
    assert_eq!(consent_page.attributes("input[name=scope]", "value"), ["openid", "email", "profile"]);

    let tokens = server
        .redeem(&browser.submit(&consent_page, &[("decision", "allow"), ("scope", "email")]).code(), &[])
        .ok();
    assert_eq!(released(&server, &tokens), ["sub", "email sub"]);
    server.change_client(json!({"scopes": "openid"}));
    assert_eq!(released(&server, &tokens), ["sub", "sub"]);
}

#[test]
fn core_5_5_the_parameter_must_be_well_formed_and_userinfo_claims_need_an_access_token() {
    let server = LoginServer::with(json!({"grant_types": ["authorization_code", "implicit"]}), "");
    for claims in ["{", "[null, null]", r#"{"id_token": []}"#, r#"{"userinfo": {"email": true}}"#] {
        assert_eq!(
            server.browser().open(&LoginServer::url(&[("claims", claims)])).error(),
            "invalid_request"
        );
    }
    let without_token = [("response_type", "id_token"), ("nonce", "n"), ("claims", r#"{"userinfo": {}}"#)];
    assert_eq!(server.browser().open(&LoginServer::url(&without_token)).error(), "invalid_request");
}

#[test]
fn core_3_1_2_2_and_5_5_1_no_token_is_issued_for_another_sub_than_the_requested_one() {
    let server = LoginServer::new();
    let for_sub = |sub| url(json!({"id_token": {"sub": {"value": sub}}}));
    sign_in_and_consent(&server, &for_sub(json!("alice"))).code();
    assert!(server.signed_in("alice").open(&for_sub(json!("bob"))).is_login());
    for sub in [json!("bob"), json!(7)] {
        assert_eq!(sign_in_and_consent(&server, &for_sub(sub)).error(), "login_required");
    }
}
