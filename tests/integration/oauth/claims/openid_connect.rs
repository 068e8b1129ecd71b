//! OpenID Connect Core: ID tokens, userinfo, and the parameters that control the login.

use aws_lc_rs::digest;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::harness::*;

/// The `at_hash` of the access token in a token response: the left half of its hash.
fn left_half(function: &'static digest::Algorithm, tokens: &Value) -> String {
    let hash = digest::digest(function, tokens["access_token"].as_str().unwrap().as_bytes());
    URL_SAFE_NO_PAD.encode(&hash.as_ref()[..function.output_len() / 2])
}

#[test]
fn core_2_an_id_token_has_the_required_claims() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[("nonce", "n-0S6")]);
    let claims = LoginServer::id_token_claims(&tokens);
    let iat = claims["iat"].as_i64().unwrap();
    let expected = json!({
        "iss": server.url, "sub": "alice", "aud": "web", "iat": iat, "exp": iat + 3600, "auth_time": claims["auth_time"],
        "nonce": "n-0S6", "at_hash": left_half(&digest::SHA256, &tokens),
    });
    assert_eq!(claims, expected);
    assert!((iat - 60..=iat).contains(&claims["auth_time"].as_i64().unwrap()));
    assert_eq!(header_of(tokens["id_token"].as_str().unwrap())["alg"], "RS256");
    assert_eq!(server.tokens(&[("scope", "read")]).get("id_token"), None);
}

#[test]
fn a_client_can_choose_its_algorithm_and_lifetime() {
    let server = LoginServer::with(
        json!({"id_token_signed_response_alg": "ES384", "tokens": {"id_lifetime": "1m"}}),
        "",
    );
    let tokens = server.tokens(&[]);
    let claims = LoginServer::id_token_claims(&tokens);
    assert_eq!(header_of(tokens["id_token"].as_str().unwrap())["alg"], "ES384");
    assert_eq!(claims["at_hash"], left_half(&digest::SHA384, &tokens));
    assert_eq!(claims["exp"], claims["iat"].as_i64().unwrap() + 60);
}

#[test]
fn a_scopes_claims_are_in_both_the_id_token_and_userinfo() {
    let server = LoginServer::new();
    let released = [
        ("", json!({"sub": "alice"})),
        ("profile", json!({"sub": "alice", "name": "Alice", "preferred_username": "alice"})),
        ("email", json!({"sub": "alice", "email": "alice@example.com", "email_verified": true})),
        ("address work", json!({"sub": "alice", "address": {"country": "NL"}, "department": "Sales"})),
        ("groups", json!({"sub": "alice", "groups": ["admin", "finance"]})),
    ];
    for (scope, expected) in released {
        let tokens = server.tokens(&[("scope", &format!("openid {scope}"))]);
        assert_eq!(server.userinfo(&tokens["access_token"]).ok(), expected);
        let mut claims = LoginServer::id_token_claims(&tokens);
        claims
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !["iss", "aud", "iat", "exp", "auth_time", "at_hash"].contains(&name.as_str()));
        assert_eq!(claims, expected);
    }
}

#[test]
fn a_refresh_gives_current_claims_and_the_first_auth_time() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[("scope", "openid profile"), ("nonce", "n")]);
    server.edit("users", "name: Alice", "name: Alicia");
    server.env.advance_clock(100);
    let claims = LoginServer::id_token_claims(&server.refresh(&tokens, &[]).ok());
    assert_eq!(claims["name"], "Alicia");
    assert_eq!(claims["auth_time"], LoginServer::id_token_claims(&tokens)["auth_time"]);
    assert_eq!(claims["nonce"], Value::Null);
}

#[test]
fn userinfo_follows_rfc_6750() {
    let server = LoginServer::with(json!({}), &service("machine", "scopes: [openid]"));
    let tokens = server.tokens(&[]);
    let token = tokens["access_token"].as_str().unwrap();
    server.post("/userinfo").header("authorization", format!("bearer {token}")).reply().ok();
    server.post("/userinfo").bearer_auth(token).json(&json!({})).reply().ok();
    server.post("/userinfo").form(&[("access_token", token)]).reply().ok();
    server
        .post("/userinfo")
        .bearer_auth(token)
        .form(&[("access_token", token)])
        .reply()
        .assert_error(400, "invalid_request");

    let challenge = |reply: Reply| {
        (reply.status, reply.header("www-authenticate").replace("Bearer realm=\"grantry\"", ""))
    };
    assert_eq!(challenge(server.get(&format!("/userinfo?access_token={token}"))), (401, String::new()));
    assert_eq!(challenge(server.userinfo(&json!("unknown"))), (401, ", error=\"invalid_token\"".into()));

    for token in
        [server.tokens(&[("scope", "read")])["access_token"].clone(), server.token_of("machine").into()]
    {
        assert_eq!(challenge(server.userinfo(&token)), (403, ", error=\"insufficient_scope\"".into()));
    }
}

#[test]
fn prompt_none_shows_no_page() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    browser.open(&LoginServer::url(&[("prompt", "none")])).code();
    assert_eq!(
        browser.open(&LoginServer::url(&[("prompt", "none"), ("scope", "openid write")])).error(),
        "consent_required"
    );
    assert_eq!(
        browser.open(&LoginServer::url(&[("prompt", "none"), ("max_age", "0")])).error(),
        "login_required"
    );
}

#[test]
fn prompt_and_max_age_force_exactly_one_new_login() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let auth_time = |redirect: Page| {
        LoginServer::id_token_claims(&server.redeem(&redirect.code(), &[]).ok())["auth_time"]
            .as_i64()
            .unwrap()
    };
    let mut last = auth_time(browser.open(&LoginServer::url(&[])));
    for parameter in [
        ("prompt", "login"),
        ("prompt", "login consent"),
        ("prompt", "select_account"),
        ("max_age", "0"),
        ("max_age", "50"),
    ] {
        server.env.advance_clock(100);
        assert_eq!(auth_time(browser.open(&LoginServer::url(&[("max_age", "1000")]))), last);
        let after_login = browser.sign_in(&browser.open(&LoginServer::url(&[parameter])), "alice");
        assert_eq!(after_login.is_consent(), parameter.1.contains("consent"));
        let renewed = auth_time(LoginServer::consent(&browser, after_login));
        assert!(renewed >= last + 100);
        last = renewed;
    }
}

#[test]
fn an_id_token_hint_admits_only_its_user_even_after_it_expired() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    let hint = ("id_token_hint", tokens["id_token"].as_str().unwrap());
    server.env.advance_clock(7200);
    server.signed_in("alice").open(&LoginServer::url(&[hint, ("prompt", "none")])).code();
    let bobs_browser = server.signed_in("bob");
    assert_eq!(bobs_browser.open(&LoginServer::url(&[hint, ("prompt", "none")])).error(), "login_required");
    assert_eq!(
        bobs_browser.sign_in(&bobs_browser.open(&LoginServer::url(&[hint])), "bob").error(),
        "login_required"
    );
    assert_eq!(
        bobs_browser
            .open(&LoginServer::url(&[("id_token_hint", tokens["access_token"].as_str().unwrap())]))
            .error(),
        "invalid_request"
    );
}

#[test]
fn a_login_hint_fills_in_the_username_and_other_hints_are_accepted() {
    let server = LoginServer::new();
    let hints = [
        ("login_hint", "al\"ice"),
        ("display", "popup"),
        ("acr_values", "1 2"),
        ("claims", "{}"),
        ("claims_locales", "se"),
    ];
    assert_eq!(
        server.browser().open(&LoginServer::url(&hints)).attributes("#username", "value"),
        ["al\"ice"]
    );
}
