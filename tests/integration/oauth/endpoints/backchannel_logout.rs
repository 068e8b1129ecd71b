//! OpenID Connect Back-Channel Logout.

use crate::harness::*;

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// Starts a server with the clients `web` and `other`, whose logout URIs are `/out` and `/other` on the
/// website.
fn set_up(keys: Value) -> (MockWebsite, LoginServer) {
    let website = MockWebsite::start();
    website.reply("/out", "204 No Content", "");
    website.publish("/other", "");
    let other = LoginServer::client(
        json!({"client_id": "other", "secret": "other-secret", "backchannel_logout_uri": website.url("/other")}),
    );
    let server = LoginServer::with(
        merged(json!({"backchannel_logout_uri": website.url("/out?tenant=1")}), keys),
        &other,
    );
    (website, server)
}

/// Runs the code flow for the user in this browser, and returns the ID token.
fn id_token(server: &LoginServer, browser: &Browser, username: &str, more: &[(&str, &str)]) -> String {
    text(&server.redeem(&LoginServer::authorize(browser, username, more).code(), &[]).ok()["id_token"]).into()
}

/// Signs out, and confirms it.
fn log_out(browser: &Browser) {
    assert_eq!(browser.submit(&browser.open("/logout"), &[]).text("h1"), "You are signed out");
}

/// Waits until `path` has received exactly `count` requests, and returns the logout token of the last.
#[track_caller]
fn logout_token(website: &MockWebsite, path: &str, count: usize) -> String {
    eventually("the client was notified", || website.requests(path).len() >= count);
    assert_eq!(website.requests(path).len(), count);
    website.requests(path)[count - 1].rsplit_once("\r\nlogout_token=").unwrap().1.into()
}

/// Waits until no logout notification is waiting to be sent or retried.
#[track_caller]
fn await_nothing_due(server: &LoginServer) {
    eventually("no logout was due", || {
        server.env.database.number("SELECT COUNT(*) FROM logouts WHERE due_at IS NOT NULL") == 0
    });
}

#[test]
fn backchannel_2_4_and_2_5_a_logout_token_is_posted_to_each_client_of_that_session() {
    let (website, server) = set_up(json!({"subject_type": "pairwise"}));
    let browser = server.browser();
    let elsewhere = server.signed_in("alice");
    let id_token_claims = claims_of(&id_token(&server, &browser, "alice", &[]));
    LoginServer::authorize(&browser, "alice", &[("client_id", "other")]).code();
    log_out(&browser);
    let token = logout_token(&website, "/out", 1);
    assert_has(&website.requests("/out")[0], &["POST /out?tenant=1 ", "application/x-www-form-urlencoded"]);

    let header = header_of(&token);
    let claims = verified_claims(&server, &token);
    let expected = json!({
        "iss": server.url, "aud": "web", "sub": text(&id_token_claims["sub"]), "sid": text(&id_token_claims["sid"]), "jti": text(&claims["jti"]),
        "iat": claims["iat"], "exp": claims["iat"].as_i64().unwrap() + 120, "events": {EVENT: {}},
    });
    assert_eq!(header["typ"], "logout+jwt");
    assert_eq!(header["alg"], "RS256");
    assert_eq!(claims, expected);

    let other_claims = claims_of(&logout_token(&website, "/other", 1));
    assert_eq!(other_claims["sub"], "alice");
    assert_ne!(other_claims["sid"], id_token_claims["sid"]);
    assert_eq!(elsewhere.open(&LoginServer::url(&[("id_token_hint", &token)])).error(), "invalid_request");
    await_nothing_due(&server);
    assert_eq!(website.requests("/out").len(), 1);
}

#[test]
fn backchannel_2_1_and_2_2_support_is_advertised_and_the_uri_is_checked() {
    let metadata = discovery_document(&LoginServer::new());
    assert_eq!(metadata["backchannel_logout_supported"], true);
    assert_eq!(metadata["backchannel_logout_session_supported"], true);
    for uri in ["https://web.example/out#x", "/out"] {
        let env = TestEnv::new(&LoginServer::client(json!({"backchannel_logout_uri": uri, "scopes": []})));
        assert_has(&env.run("check").failure(), &["backchannel_logout_uri"]);
    }
}

#[test]
fn backchannel_2_4_the_logout_token_is_encrypted_if_id_tokens_are() {
    let key = Signer::new();
    let (website, server) = set_up(json!({"jwks": key.jwks(), "id_token_encrypted_response_alg": "ECDH-ES"}));
    log_out(&server.signed_in("alice"));
    let token = logout_token(&website, "/out", 1);
    assert_eq!(header_of(&token)["iss"], server.url);
    assert_eq!(verified_claims(&server, &key.decrypt(&token))["sub"], "alice");
}

#[test]
fn backchannel_2_5_a_temporary_failure_is_retried_even_after_a_crash() {
    let (website, mut server) = set_up(json!({}));
    website.reply("/out", "503 Away", "");
    log_out(&server.signed_in("alice"));
    let first = claims_of(&logout_token(&website, "/out", 1));
    server.env.advance_clock(30);
    logout_token(&website, "/out", 2);
    server.restart(|env| {
        website.publish("/out", "");
        env.advance_clock(20 * 3600);
    });
    let last = claims_of(&logout_token(&website, "/out", 3));
    assert_eq!(last["sid"], first["sid"]);
    assert!(last["exp"].as_i64().unwrap() > server.env.now());
    await_nothing_due(&server);
}

#[test]
fn backchannel_2_5_a_refusal_is_not_retried_and_a_redirect_is_not_followed() {
    let (website, server) = set_up(json!({}));
    for (index, head) in ["400 Bad Request", "307 Moved\r\nlocation: /other"].into_iter().enumerate() {
        website.reply("/out", head, "");
        log_out(&server.signed_in("alice"));
        logout_token(&website, "/out", index + 1);
        await_nothing_due(&server);
    }
    assert!(website.requests("/other").is_empty());
    assert_has(&server.log(), &["cannot deliver a back-channel logout", "400 Bad Request"]);
}

#[test]
fn signing_in_again_keeps_the_session_and_another_user_ends_it() {
    let (website, server) = set_up(json!({}));
    let browser = server.browser();
    let sid =
        |username| claims_of(&id_token(&server, &browser, username, &[("prompt", "login")]))["sid"].take();
    let [first, again, bobs] = ["alice", "alice", "bob"].map(sid);
    assert_eq!(first, again);
    assert_ne!(first, bobs);
    assert_eq!(claims_of(&logout_token(&website, "/out", 1))["sid"], first);
}

#[test]
fn clients_are_notified_when_a_user_is_revoked_disabled_or_removed() {
    let (website, server) = set_up(json!({}));
    server.signed_in("alice");
    server.env.run("tokens revoke --user alice").success();
    assert_eq!(claims_of(&logout_token(&website, "/out", 1))["sub"], "alice");

    server.signed_in("bob");
    server.edit("users", "  - {username: bob, password: bob-password}", "");
    assert_eq!(claims_of(&logout_token(&website, "/out", 2))["sub"], "bob");
    server.signed_in("alice");
    server.env.run("users disable alice").success();
    assert_eq!(claims_of(&logout_token(&website, "/out", 3))["sub"], "alice");
}

#[test]
fn a_prolonged_session_still_notifies_its_first_clients() {
    let (website, mut server) = set_up(json!({}));
    let cookies = {
        let browser = server.signed_in("alice");
        server.env.advance_clock(11 * 3600);
        LoginServer::authorize(&browser, "alice", &[("client_id", "other"), ("prompt", "login")]).code();
        browser.cookies.into_inner().unwrap()
    };
    server.restart(|env| env.advance_clock(3 * 3600));
    eventually("the codes were swept", || server.env.database.number("SELECT COUNT(*) FROM grants") == 0);
    let browser = server.browser();
    *browser.cookies.lock().unwrap() = cookies;
    log_out(&browser);
    logout_token(&website, "/out", 1);
}

#[test]
fn a_self_registered_client_gets_no_pairwise_sub_at_a_logout_uri_outside_its_sector() {
    let website = MockWebsite::start();
    let server =
        LoginServer::with(json!({}), &format!("server: {{registration: {{mode: open, {ALLOW_LOOPBACK}}}}}"));
    for (index, (redirect, has_sub)) in
        [(CALLBACK, false), ("https://app.test/cb", true)].into_iter().enumerate()
    {
        let metadata = json!({"redirect_uris": [redirect], "scope": "openid", "subject_type": "pairwise", "backchannel_logout_uri": website.url_on("app.test", "/out")});
        let client = register(&server, metadata).json();
        let browser = server.browser();
        LoginServer::authorize(
            &browser,
            "alice",
            &[("client_id", text(&client["client_id"])), ("scope", "openid"), ("redirect_uri", redirect)],
        )
        .code();
        log_out(&browser);
        assert_eq!(claims_of(&logout_token(&website, "/out", index + 1)).get("sub").is_some(), has_sub);
    }
}

#[test]
fn a_self_registered_client_gets_no_sub_by_ceasing_to_be_pairwise_after_the_login() {
    let website = MockWebsite::start();
    let server =
        LoginServer::with(json!({}), &format!("server: {{registration: {{mode: open, {ALLOW_LOOPBACK}}}}}"));
    let metadata = json!({"redirect_uris": [CALLBACK], "scope": "openid", "backchannel_logout_uri": website.url_on("app.test", "/out")});
    let client = register(&server, merged(metadata.clone(), json!({"subject_type": "pairwise"}))).json();
    let id = text(&client["client_id"]);
    let browser = server.browser();
    LoginServer::authorize(&browser, "alice", &[("client_id", id), ("scope", "openid")]).code();
    Api::bearer(&server, text(&client["registration_access_token"]))
        .put(&format!("/register/{id}"), merged(metadata, json!({"client_id": id})));
    log_out(&browser);
    assert_eq!(claims_of(&logout_token(&website, "/out", 1)).get("sub"), None);
}
