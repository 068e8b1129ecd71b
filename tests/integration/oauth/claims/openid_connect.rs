//! OpenID Connect Core: ID tokens, userinfo, and what a request can ask of the login.

use aws_lc_rs::digest;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::harness::*;

fn left_half(function: &'static digest::Algorithm, tokens: &Value) -> String {
    let hash = digest::digest(function, tokens["access_token"].as_str().unwrap().as_bytes());
    URL_SAFE_NO_PAD.encode(&hash.as_ref()[..function.output_len() / 2])
}

#[test]
fn an_id_token_has_what_section_2_asks() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[("nonce", "n-0S6")]);
    let claims = Portal::identity(&tokens);
    let iat = claims["iat"].as_i64().unwrap();
    let expected = json!({
        "iss": portal.url, "sub": "alice", "aud": "web", "iat": iat, "exp": iat + 3600, "auth_time": claims["auth_time"],
        "nonce": "n-0S6", "at_hash": left_half(&digest::SHA256, &tokens),
    });
    assert_eq!(claims, expected);
    assert!((iat - 60..=iat).contains(&claims["auth_time"].as_i64().unwrap()));
    assert_eq!(header_of(tokens["id_token"].as_str().unwrap())["alg"], "RS256");
    assert_eq!(portal.tokens(&[("scope", "read")]).get("id_token"), None);
}

#[test]
fn a_client_can_choose_its_algorithm_and_lifetime() {
    let portal =
        Portal::with(json!({"id_token_signed_response_alg": "ES384", "tokens": {"id_lifetime": "1m"}}), "");
    let tokens = portal.tokens(&[]);
    let claims = Portal::identity(&tokens);
    assert_eq!(header_of(tokens["id_token"].as_str().unwrap())["alg"], "ES384");
    assert_eq!(
        json!([claims["at_hash"], claims["exp"]]),
        json!([left_half(&digest::SHA384, &tokens), claims["iat"].as_i64().unwrap() + 60])
    );
}

#[test]
fn a_scopes_claims_stand_in_both_the_id_token_and_userinfo() {
    let portal = Portal::new();
    let released = [
        ("", json!({"sub": "alice"})),
        ("profile", json!({"sub": "alice", "name": "Alice", "preferred_username": "alice"})),
        ("email", json!({"sub": "alice", "email": "alice@example.com", "email_verified": true})),
        ("address work", json!({"sub": "alice", "address": {"country": "NL"}, "department": "Sales"})),
        ("groups", json!({"sub": "alice", "groups": ["admin", "finance"]})),
    ];
    for (scope, expected) in released {
        let tokens = portal.tokens(&[("scope", &format!("openid {scope}"))]);
        assert_eq!(portal.userinfo(&tokens["access_token"]).ok(), expected);
        let mut claims = Portal::identity(&tokens);
        claims
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !["iss", "aud", "iat", "exp", "auth_time", "at_hash"].contains(&name.as_str()));
        assert_eq!(claims, expected);
    }
}

#[test]
fn a_refresh_gives_current_claims_and_the_first_auth_time() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[("scope", "openid profile"), ("nonce", "n")]);
    portal.edit("users", "name: Alice", "name: Alicia");
    portal.site.advance(100);
    let claims = Portal::identity(&portal.refresh(&tokens, &[]).ok());
    assert_eq!(
        json!([claims["name"], claims["auth_time"], claims["nonce"]]),
        json!(["Alicia", Portal::identity(&tokens)["auth_time"], null])
    );
}

#[test]
fn userinfo_follows_rfc_6750() {
    let portal = Portal::with(json!({}), &service("machine", "scopes: [openid]"));
    let tokens = portal.tokens(&[]);
    let token = tokens["access_token"].as_str().unwrap();
    portal.post("/userinfo").header("authorization", format!("bearer {token}")).reply().ok();
    portal.post("/userinfo").bearer_auth(token).json(&json!({})).reply().ok();
    portal.post("/userinfo").form(&[("access_token", token)]).reply().ok();
    portal
        .post("/userinfo")
        .bearer_auth(token)
        .form(&[("access_token", token)])
        .reply()
        .assert_error(400, "invalid_request");
    let challenge = |reply: Reply| {
        (reply.status, reply.header("www-authenticate").replace("Bearer realm=\"grantry\"", ""))
    };
    assert_eq!(challenge(portal.get(&format!("/userinfo?access_token={token}"))), (401, String::new()));
    assert_eq!(challenge(portal.userinfo(&json!("unknown"))), (401, ", error=\"invalid_token\"".into()));
    for token in
        [portal.tokens(&[("scope", "read")])["access_token"].clone(), portal.token_of("machine").into()]
    {
        assert_eq!(challenge(portal.userinfo(&token)), (403, ", error=\"insufficient_scope\"".into()));
    }
}

#[test]
fn prompt_none_shows_no_page() {
    let portal = Portal::new();
    let browser = portal.signed_in("alice");
    browser.open(&Portal::url(&[("prompt", "none")])).code();
    assert_eq!(
        browser.open(&Portal::url(&[("prompt", "none"), ("scope", "openid write")])).error(),
        "consent_required"
    );
    assert_eq!(browser.open(&Portal::url(&[("prompt", "none"), ("max_age", "0")])).error(), "login_required");
}

#[test]
fn prompt_and_max_age_ask_for_a_new_login_once() {
    let portal = Portal::new();
    let browser = portal.signed_in("alice");
    let auth_time =
        |back: Page| Portal::identity(&portal.redeem(&back.code(), &[]).ok())["auth_time"].as_i64().unwrap();
    let mut last = auth_time(browser.open(&Portal::url(&[])));
    for demand in [
        ("prompt", "login"),
        ("prompt", "login consent"),
        ("prompt", "select_account"),
        ("max_age", "0"),
        ("max_age", "50"),
    ] {
        portal.site.advance(100);
        assert_eq!(auth_time(browser.open(&Portal::url(&[("max_age", "1000")]))), last);
        let after_login = browser.sign_in(&browser.open(&Portal::url(&[demand])), "alice");
        assert_eq!(after_login.is_consent(), demand.1.contains("consent"));
        let renewed = auth_time(Portal::consent(&browser, after_login));
        assert!(renewed >= last + 100);
        last = renewed;
    }
}

#[test]
fn an_id_token_hint_admits_only_its_user_even_after_it_expired() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    let hint = ("id_token_hint", tokens["id_token"].as_str().unwrap());
    portal.site.advance(7200);
    portal.signed_in("alice").open(&Portal::url(&[hint, ("prompt", "none")])).code();
    let bobs = portal.signed_in("bob");
    assert_eq!(bobs.open(&Portal::url(&[hint, ("prompt", "none")])).error(), "login_required");
    assert_eq!(bobs.sign_in(&bobs.open(&Portal::url(&[hint])), "bob").error(), "login_required");
    assert_eq!(
        bobs.open(&Portal::url(&[("id_token_hint", tokens["access_token"].as_str().unwrap())])).error(),
        "invalid_request"
    );
}

#[test]
fn a_login_hint_fills_in_the_username_and_other_wishes_do_no_harm() {
    let portal = Portal::new();
    let wishes = [
        ("login_hint", "al\"ice"),
        ("display", "popup"),
        ("acr_values", "1 2"),
        ("claims", "{}"),
        ("claims_locales", "se"),
    ];
    assert_eq!(portal.browser().open(&Portal::url(&wishes)).attributes("#username", "value"), ["al\"ice"]);
}
