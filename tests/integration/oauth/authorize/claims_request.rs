//! The `claims` parameter.

use crate::harness::*;

fn url(claims: Value) -> String {
    LoginServer::url(&[("scope", "openid"), ("claims", &claims.to_string())])
}

/// Those about the user in the ID token, and in userinfo.
fn released(server: &LoginServer, tokens: &Value) -> [String; 2] {
    let mut identity = LoginServer::id_token_claims(tokens);
    identity
        .as_object_mut()
        .unwrap()
        .retain(|name, _| !["iss", "aud", "iat", "exp", "auth_time", "at_hash"].contains(&name.as_str()));
    [identity, server.userinfo(&tokens["access_token"]).ok()].map(|claims| keys_of(&claims))
}

#[test]
fn core_5_5_each_claim_goes_where_it_was_asked_for_and_what_is_not_understood_is_ignored() {
    let server = LoginServer::new();
    let asked = json!({
        "id_token": {"email": {"essential": true}, "unheard_of": {"essential": true}, "auth_time": null},
        "userinfo": {"department": null, "name": {"unheard_of": 1}}, "unheard_of": [],
    });
    let tokens = server.redeem(&sign_in_and_consent(&server, &url(asked)).code(), &[]).ok();
    assert_eq!(tokens["scope"], "openid");

    for tokens in [&tokens, &server.refresh(&tokens, &[]).ok()] {
        assert_eq!(released(&server, tokens), ["email sub", "department name sub"]);
    }
    assert_eq!(discovery_document(&server)["claims_parameter_supported"], true);
}

#[test]
fn a_claim_takes_a_scope_that_the_client_may_have_and_that_the_user_allows() {
    let server = LoginServer::with(
        json!({"scopes": "openid email profile"}),
        "whitelists: [{client_id: web, allowed_scopes: [openid]}]",
    );
    let browser = server.browser();
    let question = browser.sign_in(
        &browser.open(&url(json!({"userinfo": {"email": null, "name": null, "department": null}}))),
        "alice",
    );
    assert_eq!(question.attributes("input[name=scope]", "value"), ["openid", "email", "profile"]);

    let tokens = server
        .redeem(&browser.submit(&question, &[("decision", "allow"), ("scope", "email")]).code(), &[])
        .ok();
    assert_eq!(released(&server, &tokens), ["sub", "email sub"]);
    server.change_client(json!({"scopes": "openid"}));
    assert_eq!(released(&server, &tokens), ["sub", "sub"]);
}

#[test]
fn core_5_5_it_must_be_well_formed_and_userinfo_takes_an_access_token() {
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
fn core_3_1_2_2_and_5_5_1_no_token_is_given_for_another_sub_than_was_asked_for() {
    let server = LoginServer::new();
    let for_sub = |sub| url(json!({"id_token": {"sub": {"value": sub}}}));
    sign_in_and_consent(&server, &for_sub(json!("alice"))).code();
    assert!(server.signed_in("alice").open(&for_sub(json!("bob"))).is_login());
    for sub in [json!("bob"), json!(7)] {
        assert_eq!(sign_in_and_consent(&server, &for_sub(sub)).error(), "login_required");
    }
}
