//! Signed request objects (RFC 9101), in `request` and at a `request_uri`.

use crate::harness::*;

const INVALID: &str = "invalid_request_object";

/// Starts a server whose client has a public key and the keys in `more`. Also returns the key pair.
fn with_key(more: Value) -> (LoginServer, Signer) {
    let key = Signer::new();
    (LoginServer::with(merged(json!({"jwks": key.jwks()}), more), ""), key)
}

/// The URL of an authorization request that has only `client_id` and this request object.
fn url_of(object: &str) -> String {
    authorize_url(&[("client_id", "web"), ("request", object)])
}

#[test]
fn rfc9101_4_the_claims_of_a_request_object_are_the_parameters_whatever_their_type() {
    let (server, key) = with_key(json!({"audience": ["https://a.example", "https://b.example"]}));
    let more = json!({"resource": ["https://a.example", "https://b.example"], "max_age": 600, "claims": {"id_token": {"email": null}}, "nonce": "n"});
    let object = key.sign(json!({"typ": "oauth-authz-req+jwt"}), &request_object_claims(&server, more));
    let tokens = server.redeem(&sign_in_and_consent(&server, &url_of(&object)).code(), &[]).ok();
    let id_token = LoginServer::id_token_claims(&tokens);
    assert_eq!(server.introspect_tokens(&tokens)["aud"], json!(["https://a.example", "https://b.example"]));
    assert_eq!(id_token["email"], "alice@example.com");
    assert_eq!(id_token["nonce"], "n");
}

#[test]
fn rfc9101_4_and_5_and_core_6_1_the_claims_of_a_request_object_are_checked() {
    let (server, key) = with_key(json!({}));
    let now = server.env.now();
    let wrong = [
        json!({"request": "x"}),
        json!({"request_uri": "https://web.example/r"}),
        json!({"client_id": "gateway"}),
        json!({"iss": "gateway"}),
        json!({"aud": "https://other.example"}),
        json!({"exp": now - 61}),
        json!({"nbf": now + 600}),
    ];
    for changes in wrong {
        let redirect =
            server.browser().open(&url_of(&key.sign(json!({}), &request_object_claims(&server, changes))));
        assert_eq!(redirect.error(), INVALID);
        assert_eq!(redirect.response()["state"].clone(), "inside");
    }

    let object = key.sign(json!({}), &request_object_claims(&server, json!({})));
    let open = |more: &[(&str, &str)]| {
        server.browser().open(&LoginServer::url(&[&[("request", &*object)], more].concat()))
    };
    assert_eq!(open(&[("response_type", "token")]).error(), INVALID);
    assert_eq!(open(&[("request_uri", "https://web.example/r")]).error(), "invalid_request");
    open(&[("client_id", "")]).assert_error_page(400, BAD_LINK_TITLE);
}

#[test]
fn rfc9101_6_2_and_core_6_3_2_a_request_object_must_be_signed_as_the_client_registered() {
    let (server, key) = with_key(json!({}));
    let claims = request_object_claims(&server, json!({}));
    let forged = [
        unsigned_jwt(json!({}), &claims),
        Signer::new().sign(json!({}), &claims),
        hmac_jwt(json!({}), &claims, "web-secret"),
        key.sign(json!({"typ": "dpop+jwt"}), &claims),
    ];
    for object in forged {
        assert_eq!(server.browser().open(&url_of(&object)).error(), INVALID);
    }

    let elsewhere = unsigned_jwt(
        json!({}),
        &request_object_claims(&server, json!({"redirect_uri": "https://evil.example/"})),
    );
    for object in [&elsewhere, "a.b.c.d.e"] {
        server.browser().open(&url_of(object)).assert_error_page(400, BAD_LINK_TITLE);
    }

    server.change_client(json!({"jwks": {"keys": [merged(key.jwk(), json!({"kid": "one"}))]}}));
    assert!(server.browser().open(&url_of(&key.sign(json!({"kid": "one"}), &claims))).is_login());
    assert_eq!(server.browser().open(&url_of(&key.sign(json!({"kid": "two"}), &claims))).error(), INVALID);
    server.change_client(
        json!({"jwks": key.jwks(), "secret": LONG_SECRET, "request_object_signing_alg": "HS256"}),
    );
    assert_eq!(server.browser().open(&url_of(&key.sign(json!({}), &claims))).error(), INVALID);
    assert!(server.browser().open(&url_of(&hmac_jwt(json!({}), &claims, LONG_SECRET))).is_login());
}

#[test]
fn rfc9101_6_3_parameters_outside_the_object_are_ignored_and_it_may_expire_during_the_login() {
    let (server, key) = with_key(json!({}));
    let browser = server.browser();
    let object = key.sign(json!({}), &request_object_claims(&server, json!({})));
    let outside =
        [("request", &*object), ("scope", "write"), ("nonce", "n"), ("prompt", "none"), ("idp", "none")];
    let [login, forgotten] = [(); 2].map(|()| browser.open(&LoginServer::url(&outside)));
    server.env.advance_clock(1800);
    let redirect = LoginServer::consent(&browser, browser.sign_in(&login, "alice"));
    let tokens = server.redeem(&redirect.code(), &[]).ok();
    assert_eq!(redirect.response()["state"], "inside");
    assert_eq!(tokens["scope"], "openid read");
    assert_eq!(LoginServer::id_token_claims(&tokens)["nonce"], Value::Null);
    server.env.advance_clock(1801);
    browser.sign_in(&forgotten, "alice").assert_error_page(400, EXPIRED_LOGIN_TITLE);
}

#[test]
fn rfc9101_5_2_a_request_object_is_fetched_only_from_a_registered_uri() {
    let website = MockWebsite::start();
    let (server, key) = with_key(
        json!({"request_uris": [website.url("/object#one"), website.url("/moved"), website.url("/gone")]}),
    );
    let object = key.sign(json!({}), &request_object_claims(&server, json!({})));
    website.publish("/object", format!("{object}\n"));
    website.publish("/unlisted", &object);
    website.reply("/moved", "302 Found\r\nlocation: /unlisted", "");
    let url = |path| LoginServer::url(&[("request_uri", &website.url(path))]);
    assert_eq!(sign_in_and_consent(&server, &url("/object#two")).response()["state"], "inside");
    assert!(matches!(&website.requests("/object")[..], [only] if only.starts_with("GET ")));

    for path in ["/unlisted", "/moved", "/gone", "/object?x"] {
        assert_eq!(server.browser().open(&url(path)).error(), "invalid_request_uri");
    }
    assert!(website.requests("/unlisted").is_empty());
}

#[test]
fn rfc9101_10_5_a_client_can_require_a_request_object() {
    let (server, key) = with_key(json!({"require_signed_request_object": true}));
    assert_eq!(server.browser().open(&LoginServer::url(&[])).error(), "invalid_request");
    push_request(&server, &[]).assert_error(400, "invalid_request");
    let object = key.sign(json!({}), &request_object_claims(&server, json!({})));
    sign_in_and_consent(&server, &url_of(&object)).code();
    sign_in_and_consent(&server, &pushed_url(&server.post_as("web", "/par", &[("request", &object)]))).code();
}

#[test]
fn rfc9101_10_4_1_fetches_for_unauthenticated_callers_are_limited() {
    let website = MockWebsite::start();
    let server = LoginServer::with(
        json!({"jwks": Signer::new().jwks(), "request_uris": [website.url("/r")]}),
        "server: {limits: {pending_requests: 1}}",
    );
    let errors = [(); 2]
        .map(|()| server.browser().open(&LoginServer::url(&[("request_uri", &website.url("/r"))])).error());
    assert_eq!(errors[1], "temporarily_unavailable");
    assert_eq!(website.connections(), 1);
}
