//! Pushed authorization requests (RFC 9126).

use crate::harness::*;

#[test]
fn rfc9126_2_1_a_pushed_request_is_authenticated_and_checked_as_any_other() {
    let server = LoginServer::new();
    server.post("/par").form(&authorize_form(&[])).reply().assert_error(401, "invalid_client");
    let wrong = [
        (("request_uri", "urn:ietf:params:oauth:request_uri:x"), "invalid_request"),
        (("redirect_uri", "https://evil.example/"), "invalid_request"),
        (("client_id", "gateway"), "invalid_request"),
        (("scope", "phone"), "invalid_scope"),
        (("response_type", "token"), "unauthorized_client"),
        (("resource", "https://else.example"), "invalid_target"),
        (("code_challenge", "plain"), "invalid_request"),
        (("idp", "none"), "access_denied"),
    ];
    for (parameter, error) in wrong {
        push_request(&server, &[parameter]).assert_error(400, error);
    }
}

#[test]
fn rfc9126_2_an_assertion_may_be_for_the_issuer_or_either_endpoint() {
    let key = Signer::new();
    let server = LoginServer::with(
        json!({"secret": null, "token_endpoint_auth_method": "private_key_jwt", "jwks": key.jwks()}),
        "",
    );
    for (path, status) in [("", 201), ("/token", 201), ("/par", 201), ("/revoke", 401)] {
        let assertion = key.sign(
            json!({}),
            &assertion_claims(&server, "web", json!({"aud": format!("{}{path}", server.url)})),
        );
        assert_eq!(
            post_with_assertion(&server, "/par", &assertion, &[("response_type", "code"), ("scope", "read")])
                .status,
            status
        );
    }
}

#[test]
fn rfc9126_2_2_the_request_uri_is_unguessable_and_bound_to_its_client() {
    let server = LoginServer::with(json!({}), &LoginServer::client(json!({"client_id": "other"})));
    let [first, second] = [(); 2].map(|()| push_request(&server, &[]));
    assert_eq!(first.json()["expires_in"].as_i64(), Some(90));
    assert_eq!(first.header("cache-control"), "no-store");

    let reference_length =
        text(&first.json()["request_uri"]).strip_prefix("urn:ietf:params:oauth:request_uri:").unwrap().len();
    assert_eq!(reference_length, 43);
    assert_ne!(first.body, second.body);
    server
        .browser()
        .open(&pushed_url(&first).replace("=web", "=other"))
        .assert_error_page(400, EXPIRED_LOGIN_TITLE);
    server.redeem(&sign_in_and_consent(&server, &pushed_url(&first)).code(), &[]).ok();
}

#[test]
fn rfc9126_2_3_the_method_the_size_and_the_rate_are_limited() {
    let server = LoginServer::with(
        json!({"secret": null, "token_endpoint_auth_method": "none"}),
        "server: {limits: {pending_requests: 1}}",
    );
    let post = |state: &str| {
        server.post("/par").form(&authorize_form(&[PKCE[0], PKCE[1], ("state", state)])).reply().status
    };
    assert_eq!(server.get("/par").status, 405);
    assert_eq!(post(&"x".repeat(70_000)), 413);
    assert_eq!(post("s"), 201);
    assert_eq!(post("s"), 429);
}

#[test]
fn rfc9126_3_a_pushed_request_object_is_verified_and_must_belong_to_the_client() {
    let key = Signer::new();
    let server = LoginServer::with(json!({"jwks": key.jwks()}), "");
    let post = |object: String| server.post_as("web", "/par", &[("request", &object), ("state", "outside")]);
    post(Signer::new().sign(json!({}), &request_object_claims(&server, json!({}))))
        .assert_error(400, "invalid_request_object");
    post(key.sign(json!({}), &request_object_claims(&server, json!({"client_id": "gateway"}))))
        .assert_error(400, "invalid_request_object");
    let pushed = post(key.sign(json!({}), &request_object_claims(&server, json!({}))));
    assert_eq!(sign_in_and_consent(&server, &pushed_url(&pushed)).response()["state"], "inside");
}

#[test]
fn rfc9126_4_a_pushed_request_expires_and_is_answered_once() {
    let server = LoginServer::new();
    let [late, slow, denied] = [(); 3].map(|()| pushed_url(&push_request(&server, &[("prompt", "consent")])));
    let browser = server.browser();
    let other = server.signed_in("bob");
    let login = browser.open(&slow);
    let same_request = other.open(&slow);
    assert_eq!(other.submit(&other.open(&denied), &[("decision", "deny")]).error(), "access_denied");
    other.open(&denied).assert_error_page(400, EXPIRED_LOGIN_TITLE);

    server.env.advance_clock(1800);
    browser.open(&late).assert_error_page(400, EXPIRED_LOGIN_TITLE);
    LoginServer::consent(&browser, browser.sign_in(&login, "alice")).code();
    other.submit(&same_request, &[("decision", "allow")]).assert_error_page(400, EXPIRED_LOGIN_TITLE);
}

#[test]
fn rfc9126_4_the_user_cannot_change_a_pushed_parameter() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let url = pushed_url(&push_request(&server, &[("prompt", "login consent"), ("ui_locales", "nl")]));
    let login = browser.open(&format!("{url}&prompt=consent&scope=write&state=mine&max_age=9999"));
    assert_eq!(login.text("h1"), "Inloggen");

    let onward = browser.submit_once(&login, &[("username", "alice"), ("password", "alice-password")]);
    let onward = format!("{}&scope=write&state=mine&request_uri=x", onward.header("location"));
    assert!(server.signed_in("bob").open(&onward).is_login());
    let consent_page = browser.open(&onward);
    assert!(browser.open(&consent_page.attributes(".lead a", "href")[0]).is_login());

    let redirect = LoginServer::consent(&browser, consent_page);
    assert_eq!(redirect.response()["state"], "s");
    assert_eq!(text(&server.redeem(&redirect.code(), &[]).ok()["scope"]), "openid read");
}

#[test]
fn rfc9126_5_and_6_a_client_can_require_pushed_requests() {
    let key = Signer::new();
    let server =
        LoginServer::with(json!({"require_pushed_authorization_requests": true, "jwks": key.jwks()}), "");
    assert_eq!(
        discovery_document(&server)["pushed_authorization_request_endpoint"],
        format!("{}/par", server.url)
    );

    let signed = authorize_url(&[
        ("client_id", "web"),
        ("request", &key.sign(json!({}), &request_object_claims(&server, json!({})))),
    ]);
    for url in [LoginServer::url(&[]), LoginServer::url(&[("grantry_progress", "made-up")]), signed] {
        assert_eq!(server.browser().open(&url).error(), "invalid_request");
    }
    sign_in_and_consent(&server, &pushed_url(&push_request(&server, &[]))).code();
}

#[test]
fn rfc9126_7_4_a_pushed_request_is_checked_against_the_current_config() {
    let server = LoginServer::new();
    let url = pushed_url(&push_request(&server, &[]));
    server.change_client(json!({"scopes": "openid"}));
    assert_eq!(server.browser().open(&url).error(), "invalid_scope");
}

#[test]
fn a_pushed_request_survives_an_upstream_login() {
    let provider = MockProvider::start();
    let server = LoginServer::with(json!({}), &provider.config(""));
    let pushed = server.post("/par").form(&authorize_form(&[("client_secret", "web-secret")])).reply();
    let browser = server.browser();
    let to_provider = browser.open(&browser.open(&pushed_url(&pushed)).attributes(".providers a", "href")[0]);
    server.env.advance_clock(200);
    let code =
        LoginServer::consent(&browser, provider.complete_login(&browser, &to_provider, json!({}))).code();
    assert_eq!(LoginServer::id_token_claims(&server.redeem(&code, &[]).ok())["sub"], "corp:7");
}
