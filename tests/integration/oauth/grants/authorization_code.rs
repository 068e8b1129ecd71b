//! The authorization code grant.

use crate::harness::*;

/// Starts a server on which `web` is a public client. `more` adds keys to the client.
fn with_public_client(more: Value) -> LoginServer {
    let mut keys = json!({"secret": null, "token_endpoint_auth_method": "none"});
    keys.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    LoginServer::with(keys, "")
}

/// Redeems a code with a PKCE verifier and no client secret.
fn redeem_publicly(server: &LoginServer, code: &str, verifier: &str) -> Reply {
    let form = [
        ("grant_type", "authorization_code"),
        ("client_id", "web"),
        ("code", code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", verifier),
    ];
    server.post("/token").form(&form).reply()
}

#[test]
fn a_user_signs_in_consents_and_the_client_gets_tokens() {
    let server = LoginServer::new();
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[
        ("state", "a b&c=+é"),
        ("approval_prompt", "force"),
        ("access_type", "offline"),
    ]));
    let consent = browser.sign_in(&login, "alice");
    let redirect = browser.submit(&consent, &[("decision", "allow")]);
    assert_eq!(redirect.status, 303);
    assert_eq!(redirect.header("cache-control"), "no-store");
    assert_eq!(
        json!(redirect.response()),
        json!({"code": redirect.code(), "state": "a b&c=+é", "iss": server.url})
    );
    assert!(redirect.header("location").starts_with(&format!("{CALLBACK}?")));

    let tokens = server.redeem(&redirect.code(), &[]).ok();
    assert_eq!(tokens["token_type"], "Bearer");
    assert_eq!(tokens["expires_in"], 3600);
    assert_eq!(tokens["scope"], "openid read");

    let introspection = server.introspect_tokens(&tokens);
    assert_eq!(introspection["sub"], "alice");
    assert_eq!(introspection["username"], "alice");
    assert_eq!(introspection["client_id"], "web");
    assert_eq!(introspection["aud"], "https://api.example");

    let secrets = [
        &redirect.code(),
        "alice-password",
        tokens["access_token"].as_str().unwrap(),
        tokens["refresh_token"].as_str().unwrap(),
    ];
    assert!(secrets.iter().all(|secret| !server.log().contains(secret)));
}

#[test]
fn a_code_used_twice_revokes_its_tokens() {
    let server = LoginServer::new();
    for delay in [0, 1000] {
        let code = server.code(&[]);
        let tokens = server.redeem(&code, &[]).ok();
        server.env.advance_clock(delay);
        assert!(server.token_is_active(&tokens));
        server.redeem(&code, &[]).assert_error(400, "invalid_grant");
        assert!(!server.token_is_active(&tokens));
        server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
    }
}

#[test]
fn fifty_concurrent_redemptions_give_one_200() {
    let server = LoginServer::new();
    let code = server.code(&[]);
    let (granted, refused): (Vec<_>, Vec<_>) =
        concurrently(50, || server.redeem(&code, &[])).into_iter().partition(|reply| reply.status == 200);
    assert_eq!(granted.len(), 1);
    refused.iter().for_each(|reply| _ = reply.assert_error(400, "invalid_grant"));
}

#[test]
fn a_code_is_bound_to_its_client_and_redirect_uri_and_expires() {
    let other = LoginServer::client(json!({"client_id": "other", "secret": "other-secret"}));
    let server = LoginServer::with(json!({"redirect_uris": [CALLBACK, "https://web.example/other"]}), &other);
    let code = server.code(&[]);
    let stolen = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    server.post_as("other", "/token", &stolen).assert_error(400, "invalid_grant");

    for uri in ["https://web.example/other", ""] {
        server.redeem(&code, &[("redirect_uri", uri)]).assert_error(400, "invalid_grant");
    }
    server.redeem("", &[]).assert_error(400, "invalid_request");
    assert!(!server.is_active("web", &code));
    server.redeem(&code, &[]).ok();
    let late = server.code(&[]);
    server.env.advance_clock(120);
    assert_has(&server.log_line(&server.redeem(&late, &[])), &["invalid_grant", "expired"]);
}

#[test]
fn a_public_client_needs_pkce_and_no_state() {
    let server = with_public_client(json!({}));
    let weak = [
        &[][..],
        &PKCE[..1],
        &PKCE[1..],
        &[PKCE[0], ("code_challenge_method", "plain")],
        &[("code_challenge", "short"), PKCE[1]],
    ];
    for parameters in weak {
        assert_eq!(server.browser().open(&LoginServer::url(parameters)).error(), "invalid_request");
    }

    let redirect = LoginServer::authorize(&server.browser(), "alice", &[PKCE[0], PKCE[1], ("state", "")]);
    assert!(!redirect.response().contains_key("state"));
    let wrong_verifiers = || {
        ["", CHALLENGE, "short"].map(|verifier| {
            _ = redeem_publicly(&server, &redirect.code(), verifier).assert_error(400, "invalid_grant")
        })
    };
    wrong_verifiers();
    let tokens = redeem_publicly(&server, &redirect.code(), VERIFIER).ok();
    // An attacker who has the code but not the verifier cannot revoke the grant by replaying the code.
    wrong_verifiers();
    assert!(server.token_is_active(&tokens));
}

#[test]
fn pkce_cannot_be_taken_out_of_a_request_or_left_out_of_its_exchange() {
    let server = LoginServer::new();
    server.redeem(&server.code(&[]), &[("code_verifier", VERIFIER)]).assert_error(400, "invalid_grant");
    server.redeem(&server.code(&PKCE), &[]).assert_error(400, "invalid_grant");
    server.redeem(&server.code(&PKCE), &[("code_verifier", VERIFIER)]).ok();
}

#[test]
fn the_legacy_flag_lets_a_public_client_omit_pkce() {
    let server = with_public_client(json!({"legacy": ["no_pkce"]}));
    redeem_publicly(&server, &server.code(&[]), "").ok();
    assert_has(&server.env.run("check").success(), &["`no_pkce` makes client"]);
}

#[test]
fn loopback_custom_scheme_and_query_redirect_uris_work() {
    let cases = [
        ("http://127.0.0.1/cb", "http://127.0.0.1:49152/cb", "?"),
        ("http://[::1]/cb", "http://[::1]:49152/cb", "?"),
        ("http://localhost/cb", "http://localhost:49152/cb", "?"),
        ("http://localhost:8000", "http://localhost:18000", "?"),
        ("https://app.example/i?page=login", "https://app.example/i?page=login", "&"),
        ("https://App.example", "https://App.example", "?"),
        ("oc://ios.example.com", "oc://ios.example.com", "?"),
        ("com.example.app:/callback", "com.example.app:/callback", "?"),
    ];
    let server = LoginServer::with(json!({"redirect_uris": cases.map(|(registered, ..)| registered)}), "");
    let browser = server.browser();
    for (_, requested, separator) in cases {
        let redirect = LoginServer::authorize(&browser, "alice", &[("redirect_uri", requested)]);
        assert!(
            redirect.header("location").starts_with(&format!("{requested}{separator}code=")),
            "{redirect:?}"
        );
        server
            .redeem(&redirect.code(), &[("redirect_uri", url::Url::parse(requested).unwrap().as_str())])
            .ok();
    }
}

#[test]
fn a_sole_redirect_uri_may_be_left_out_without_openid() {
    let server = LoginServer::new();
    for at_token in ["", CALLBACK] {
        server
            .redeem(&server.code(&[("redirect_uri", ""), ("scope", "read")]), &[("redirect_uri", at_token)])
            .ok();
    }
    assert_eq!(server.browser().open(&LoginServer::url(&[("redirect_uri", "")])).status, 400);
}

#[test]
fn a_resource_becomes_the_audience() {
    let mcp = ("resource", "https://h.example/mcp");
    let files = ("resource", "https://h.example/files");
    let server = LoginServer::with(json!({"audience": [files.1, mcp.1]}), "");
    for (at_authorize, at_token) in
        [(&[mcp][..], &[mcp][..]), (&[mcp], &[]), (&[], &[mcp]), (&[mcp, files], &[mcp])]
    {
        assert_eq!(
            server.introspect_tokens(&server.redeem(&server.code(at_authorize), at_token).ok())["aud"],
            mcp.1
        );
    }

    let tokens = server.tokens(&[mcp]);
    server.refresh(&tokens, &[files]).assert_error(400, "invalid_target");
    assert_eq!(server.introspect_tokens(&server.refresh(&tokens, &[]).ok())["aud"], mcp.1);
    assert_eq!(
        server.browser().open(&LoginServer::url(&[("resource", "https://other.example")])).error(),
        "invalid_target"
    );
}

#[test]
fn an_authorization_request_may_be_posted_even_from_another_site() {
    let server = LoginServer::new();
    let form = [
        ("client_id", "web"),
        ("response_type", "code"),
        ("redirect_uri", CALLBACK),
        ("scope", "openid read"),
    ];
    let browser = server.browser();
    assert!(browser.follow(browser.post("/authorize", &form)).is_login());
    let without_cookies =
        server.browser().with_header("origin", "https://web.example").post("/authorize", &form);
    server.signed_in("alice").follow(without_cookies).code();
}

#[test]
fn a_code_can_be_returned_in_the_fragment() {
    let server = LoginServer::new();
    let redirect = LoginServer::authorize(&server.browser(), "alice", &[("response_mode", "fragment")]);
    assert!(redirect.header("location").starts_with(&format!("{CALLBACK}#code=")));
}

#[test]
fn a_narrower_scope_does_not_escape_the_grants_resource() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[("scope", "read write"), ("resource", "https://api.example")]);
    server.refresh(&tokens, &[("scope", "write")]).assert_error(400, "invalid_target");
}

#[test]
fn a_callback_that_is_sent_as_the_redirect_uri_leaves_no_code_in_the_log() {
    let server = LoginServer::new();
    let redirect = LoginServer::authorize(&server.browser(), "alice", &[]);
    let line =
        server.log_line(&server.redeem(&redirect.code(), &[("redirect_uri", redirect.header("location"))]));
    assert!(line.contains("cb?code=...&state=s"), "{line}");
    assert!(!line.contains(&redirect.code()), "{line}");
}
