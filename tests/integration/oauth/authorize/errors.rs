//! Errors of the authorization endpoint: which are shown as a page, and which are redirected to the client.

use crate::harness::*;

#[test]
fn an_unverified_redirect_uri_gets_a_page_and_never_a_redirect() {
    let server =
        LoginServer::with(json!({"redirect_uris": ["https://web.example/login", "http://127.0.0.1/cb"]}), "");
    let near_misses = [
        "https://web.example/login?next=p",
        "https://web.example/login/",
        "https://web.example/login#x",
        "https://WEB.example/login",
        "https://web.example:8443/login",
        "https://web.example/login/../login",
        "http://127.0.0.1:80@evil.example/cb",
        "http://127.0.0.1.evil.example/cb",
        "http://127.0.0.1:99999/cb",
        "http://127.0.0.1:+80/cb",
        "http://localhost:80/cb",
        "",
    ];
    for uri in near_misses {
        server
            .browser()
            .open(&LoginServer::url(&[("redirect_uri", uri), ("response_type", "bad")]))
            .assert_error_page(400, BAD_LINK_TITLE);
    }

    let refused = server.browser().open(&LoginServer::url(&[("redirect_uri", near_misses[0])]));
    assert_has(
        &server.log_line(&refused),
        &["https://web.example/login?next=p", r#"https://web.example/login\""#, "web.yaml:1"],
    );
    assert_has(&refused.text("main"), &[refused.header("x-request-id")]);
}

#[test]
fn an_unknown_client_looks_like_an_unknown_redirect_uri() {
    let server = LoginServer::new();
    let detail = |parameters: &[_]| {
        let page = server.browser().open(&LoginServer::url(parameters));
        page.assert_error_page(400, BAD_LINK_TITLE);
        page.text("dd[lang]")
    };
    assert_eq!(detail(&[("client_id", "nobody")]), detail(&[("redirect_uri", "https://evil.example/")]));
    assert_has(&detail(&[("client_id", "")]), &["client_id is missing"]);
    assert_has(
        &detail(&[("redirect_uri", CALLBACK), ("redirect_uri", "https://evil.example/")]),
        &["repeated"],
    );
}

#[test]
fn a_blacklist_is_checked_again_at_each_authorization() {
    let server = LoginServer::with(
        json!({"redirect_uris": ["http://127.0.0.1/cb"]}),
        "blacklists: [{uri: 'http://127.0.0.1:6666/'}]",
    );
    let open = |uri| server.browser().open(&LoginServer::url(&[("redirect_uri", uri)]));
    assert!(open("http://127.0.0.1:7777/cb").is_login());
    let refused = open("http://127.0.0.1:6666/cb");
    refused.assert_error_page(400, BAD_LINK_TITLE);
    assert_has(&server.log_line(&refused), &["blacklisted", "more.yaml:1"]);
}

#[test]
fn other_errors_are_redirected_to_the_client() {
    let server = LoginServer::new();
    let cases = [
        (("response_type", ""), "invalid_request", '?'),
        (("response_type", "magic"), "unsupported_response_type", '?'),
        (("response_type", "code id_token"), "unauthorized_client", '#'),
        (("response_type", "token"), "unauthorized_client", '#'),
        (("response_mode", "web_message"), "invalid_request", '?'),
        (("scope", "openid,email"), "invalid_scope", '?'),
        (("scope", "phone"), "invalid_scope", '?'),
        (("prompt", "none login"), "invalid_request", '?'),
        (("prompt", "none"), "login_required", '?'),
        (("max_age", "-1"), "invalid_request", '?'),
        (("id_token_hint", "garbage"), "invalid_request", '?'),
        (("request", "e30.e30."), "invalid_request_object", '?'),
        (("request_uri", "https://web.example/r"), "invalid_request_uri", '?'),
        (("registration", "{}"), "registration_not_supported", '?'),
    ];
    for (parameter, error, separator) in cases {
        let redirect = server.browser().open(&LoginServer::url(&[parameter]));
        assert!(
            redirect.header("location").starts_with(&format!("{CALLBACK}{separator}error={error}&")),
            "{redirect:?}"
        );
        assert_eq!(redirect.response()["state"], "s");
        assert_eq!(redirect.response()["iss"], server.url);
        assert_has(&server.log_line(&redirect), &[error]);
    }
}

#[test]
fn an_unusable_idp_is_a_403_with_no_redirect() {
    let providers = "identity_providers: [{id: off, type: header, user_header: X, enabled: false}, {id: other, type: header, user_header: X}]";
    let server = LoginServer::with(json!({"identity_providers": ["local", "off"]}), providers);
    for idp in ["unknown", "off", "other"] {
        server
            .browser()
            .open(&LoginServer::url(&[("idp", idp)]))
            .assert_error_page(403, "You cannot sign in this way");
    }
    assert!(server.browser().open(&LoginServer::url(&[("idp", "local")])).is_login());
}
