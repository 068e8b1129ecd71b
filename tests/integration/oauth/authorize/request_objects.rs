use crate::harness::*;

const INVALID: &str = "invalid_request_object";

fn with_key(more: Value) -> (Portal, Signer) {
    let key = Signer::new();
    (Portal::with(merged(json!({"jwks": key.jwks()}), more), ""), key)
}

fn url_of(object: &str) -> String {
    authorize_url(&[("client_id", "web"), ("request", object)])
}

#[test]
fn rfc9101_4_its_claims_are_the_parameters_whatever_their_type() {
    let (portal, key) = with_key(json!({"audience": ["https://a.example", "https://b.example"]}));
    let more = json!({"resource": ["https://a.example", "https://b.example"], "max_age": 600, "claims": {"id_token": {"email": null}}, "nonce": "n"});
    let object = key.sign(json!({"typ": "oauth-authz-req+jwt"}), &object_claims(&portal, more));
    let tokens = portal.redeem(&go_through(&portal, &url_of(&object)).code(), &[]).ok();
    let identity = Portal::identity(&tokens);
    assert_eq!(
        json!([portal.seen(&tokens)["aud"], identity["email"], identity["nonce"]]),
        json!([["https://a.example", "https://b.example"], "alice@example.com", "n"])
    );
}

#[test]
fn rfc9101_4_and_5_and_core_6_1_its_claims_are_checked() {
    let (portal, key) = with_key(json!({}));
    let now = portal.site.now();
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
        let back = portal.browser().open(&url_of(&key.sign(json!({}), &object_claims(&portal, changes))));
        assert_eq!([back.error(), back.response()["state"].clone()], [INVALID, "inside"]);
    }
    let object = key.sign(json!({}), &object_claims(&portal, json!({})));
    let open = |more: &[(&str, &str)]| {
        portal.browser().open(&Portal::url(&[&[("request", &*object)], more].concat()))
    };
    assert_eq!(open(&[("response_type", "token")]).error(), INVALID);
    assert_eq!(open(&[("request_uri", "https://web.example/r")]).error(), "invalid_request");
    open(&[("client_id", "")]).assert_error_page(400, BAD_LINK);
}

#[test]
fn rfc9101_6_2_and_core_6_3_2_it_must_be_signed_as_the_client_registered() {
    let (portal, key) = with_key(json!({}));
    let claims = object_claims(&portal, json!({}));
    let forged = [
        unsigned(json!({}), &claims),
        Signer::new().sign(json!({}), &claims),
        by_secret(json!({}), &claims, "web-secret"),
        key.sign(json!({"typ": "dpop+jwt"}), &claims),
    ];
    for object in forged {
        assert_eq!(portal.browser().open(&url_of(&object)).error(), INVALID);
    }
    let elsewhere =
        unsigned(json!({}), &object_claims(&portal, json!({"redirect_uri": "https://evil.example/"})));
    for object in [&elsewhere, "a.b.c.d.e"] {
        portal.browser().open(&url_of(object)).assert_error_page(400, BAD_LINK);
    }
    portal.change_client(json!({"jwks": {"keys": [merged(key.jwk(), json!({"kid": "one"}))]}}));
    assert!(portal.browser().open(&url_of(&key.sign(json!({"kid": "one"}), &claims))).is_login());
    assert_eq!(portal.browser().open(&url_of(&key.sign(json!({"kid": "two"}), &claims))).error(), INVALID);
    portal.change_client(
        json!({"jwks": key.jwks(), "secret": LONG_SECRET, "request_object_signing_alg": "HS256"}),
    );
    assert_eq!(portal.browser().open(&url_of(&key.sign(json!({}), &claims))).error(), INVALID);
    assert!(portal.browser().open(&url_of(&by_secret(json!({}), &claims, LONG_SECRET))).is_login());
}

#[test]
fn rfc9101_6_3_only_its_own_parameters_count_and_it_may_expire_during_the_login() {
    let (portal, key) = with_key(json!({}));
    let (browser, object) = (portal.browser(), key.sign(json!({}), &object_claims(&portal, json!({}))));
    let outside =
        [("request", &*object), ("scope", "write"), ("nonce", "n"), ("prompt", "none"), ("idp", "none")];
    let [login, forgotten] = [(); 2].map(|()| browser.open(&Portal::url(&outside)));
    portal.site.advance(1800);
    let back = Portal::consent(&browser, browser.sign_in(&login, "alice"));
    let tokens = portal.redeem(&back.code(), &[]).ok();
    assert_eq!(
        json!([back.response()["state"], tokens["scope"], Portal::identity(&tokens)["nonce"]]),
        json!(["inside", "openid read", null])
    );
    portal.site.advance(1801);
    browser.sign_in(&forgotten, "alice").assert_error_page(400, STALE);
}

#[test]
fn rfc9101_5_2_it_is_fetched_only_from_a_registered_uri() {
    let site = MockSite::start();
    let (portal, key) =
        with_key(json!({"request_uris": [site.url("/object#one"), site.url("/moved"), site.url("/gone")]}));
    let object = key.sign(json!({}), &object_claims(&portal, json!({})));
    site.publish("/object", format!("{object}\n"));
    site.publish("/unlisted", &object);
    site.reply("/moved", "302 Found\r\nlocation: /unlisted", "");
    let url = |path| Portal::url(&[("request_uri", &site.url(path))]);
    assert_eq!(go_through(&portal, &url("/object#two")).response()["state"], "inside");
    assert!(matches!(&site.requests("/object")[..], [only] if only.starts_with("GET ")));
    for path in ["/unlisted", "/moved", "/gone", "/object?x"] {
        assert_eq!(portal.browser().open(&url(path)).error(), "invalid_request_uri");
    }
    assert!(site.requests("/unlisted").is_empty());
}

#[test]
fn rfc9101_10_5_a_client_can_require_one() {
    let (portal, key) = with_key(json!({"require_signed_request_object": true}));
    assert_eq!(portal.browser().open(&Portal::url(&[])).error(), "invalid_request");
    push(&portal, &[]).assert_error(400, "invalid_request");
    let object = key.sign(json!({}), &object_claims(&portal, json!({})));
    go_through(&portal, &url_of(&object)).code();
    go_through(&portal, &pushed_url(&portal.post_as("web", "/par", &[("request", &object)]))).code();
}

#[test]
fn rfc9101_10_4_1_a_stranger_can_have_it_fetched_only_so_often() {
    let site = MockSite::start();
    let portal = Portal::with(
        json!({"jwks": Signer::new().jwks(), "request_uris": [site.url("/r")]}),
        "server: {limits: {pending_requests: 1}}",
    );
    let errors =
        [(); 2].map(|()| portal.browser().open(&Portal::url(&[("request_uri", &site.url("/r"))])).error());
    assert_eq!((errors[1].as_str(), site.connections()), ("temporarily_unavailable", 1));
}
