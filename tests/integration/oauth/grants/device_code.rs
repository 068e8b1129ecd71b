//! The device authorization grant (RFC 8628).

use crate::harness::*;

const CONNECTED: &str = "Your device is connected";

/// Starts a server on which `web` and the public client `tv` have the device grant. `more` is further config.
fn start_server(more: &str) -> LoginServer {
    let tv = format!(
        "clients: [{{client_id: tv, token_endpoint_auth_method: none, grant_types: ['{DEVICE_CODE_GRANT}'], scopes: [read]}}]"
    );
    LoginServer::with(
        json!({"grant_types": ["authorization_code", "refresh_token", DEVICE_CODE_GRANT]}),
        &format!("{tv}\n{more}"),
    )
}

/// Sends a device authorization request as `web`, and returns the response.
fn begin(server: &LoginServer) -> Value {
    server.post_as("web", "/device_authorization", &[("scope", "openid read")]).ok()
}

/// Polls the token endpoint with the device code in `codes`.
fn poll(server: &LoginServer, codes: &Value) -> Reply {
    server.post_as(
        "web",
        "/token",
        &[("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&codes["device_code"]))],
    )
}

/// Enters a user code on the device page.
fn enter(browser: &Browser, typed: &str) -> Page {
    browser.open(&format!("/device?{}", encoded(&[("user_code", typed)])))
}

/// Has alice enter the user code in `codes`, sign in, and decide `allow` or `deny`.
fn answer(server: &LoginServer, codes: &Value, decision: &str) -> Page {
    let browser = server.browser();
    let consent_page = browser.sign_in(&enter(&browser, text(&codes["user_code"])), "alice");
    browser.submit(&consent_page, &[("decision", decision)])
}

#[test]
fn rfc8628_3_1_the_request_is_authenticated_and_checked() {
    let server = start_server("");
    let post = |form: &[(&str, &str)]| server.post("/device_authorization").form(form).reply();
    post(&[("client_id", "tv"), ("scope", ""), ("unknown", "x"), ("unknown", "y")]).ok();
    post(&[("client_id", "tv"), ("scope", "read"), ("scope", "read")]).assert_error(400, "invalid_request");
    post(&[("client_id", "tv"), ("scope", "write")]).assert_error(400, "invalid_scope");
    post(&[("client_id", "tv"), ("prompt", "none")]).assert_error(400, "invalid_request");
    post(&[("client_id", "web")]).assert_error(401, "invalid_client");
    post(&[]).assert_error(401, "invalid_client");
    server.post_as("gateway", "/device_authorization", &[]).assert_error(400, "unauthorized_client");
}

#[test]
fn rfc8628_3_2_and_4_the_reply_and_the_metadata_have_all_that_a_device_needs() {
    let server = start_server("");
    let codes = begin(&server);
    let page = format!("{}/device", server.url);
    let device_code = text(&codes["device_code"]);
    let user_code = text(&codes["user_code"]);
    let expected = json!({
        "device_code": device_code, "user_code": user_code, "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={user_code}"), "expires_in": 600, "interval": 5,
    });
    assert_eq!(codes, expected);
    assert_eq!(device_code.len(), 43);
    assert!(regex::Regex::new("^[B-Z]{4}-[B-Z]{4}$").unwrap().is_match(user_code));
    assert_eq!(discovery_document(&server)["device_authorization_endpoint"], format!("{page}_authorization"));
}

#[test]
fn rfc8628_3_3_the_user_sees_the_code_and_must_always_consent() {
    let server = start_server("whitelists: [{client_id: web, allowed_scopes: [openid, read]}]");
    let browser = server.signed_in("alice");
    assert_eq!(browser.open("/device").attributes("input[type=text]", "name"), ["user_code"]);
    for _ in 0..2 {
        let codes = begin(&server);
        let user_code = text(&codes["user_code"]);
        let consent_page = enter(&browser, &format!(" {} ", user_code.to_lowercase().replace('-', "")));
        assert_eq!(consent_page.text(".user-code"), user_code);
        assert!(!consent_page.body.contains(text(&codes["device_code"])));
        assert_eq!(browser.submit(&consent_page, &[("decision", "allow"), ("csrf", "forged")]).status, 403);
        assert_eq!(
            browser.submit(&consent_page, &[("decision", "allow"), ("remember", "true")]).text("h1"),
            CONNECTED
        );
        assert_eq!(browser.submit(&consent_page, &[("decision", "deny")]).text("h1"), CONNECTED);
        assert_has(&enter(&browser, user_code).text(".notice"), &["has been used already"]);
        let tokens = poll(&server, &codes).ok();
        assert_eq!(LoginServer::id_token_claims(&tokens)["sub"], "alice");
        assert_eq!(tokens["scope"], "openid read");
        server.refresh(&tokens, &[]).ok();
    }
}

#[test]
fn revoking_a_clients_tokens_cancels_its_pending_requests() {
    let server = start_server("");
    let codes = begin(&server);
    let browser = server.signed_in("alice");
    let consent_page = enter(&browser, text(&codes["user_code"]));
    server.env.run("tokens revoke --client web").success();
    eventually("polling was refused", || poll(&server, &codes).json()["error"] == "invalid_grant");
    assert_eq!(
        browser.submit(&consent_page, &[("decision", "allow")]).text("h1"),
        "The request was cancelled"
    );
    assert_has(&enter(&browser, text(&codes["user_code"])).text(".notice"), &["cancelled the request"]);
}

#[test]
fn rfc8628_3_4_a_device_code_is_bound_to_its_client_and_works_once() {
    let server = start_server("");
    let codes = begin(&server);
    let as_tv = || {
        server
            .post("/token")
            .form(&[
                ("grant_type", DEVICE_CODE_GRANT),
                ("client_id", "tv"),
                ("device_code", text(&codes["device_code"])),
            ])
            .reply()
    };
    as_tv().assert_error(400, "invalid_grant");

    answer(&server, &codes, "allow");
    as_tv().assert_error(400, "invalid_grant");
    server.redeem(text(&codes["device_code"]), &[("redirect_uri", "")]).assert_error(400, "invalid_grant");
    for other in [server.code(&[]), "unknown".into()] {
        poll(&server, &json!({"device_code": other})).assert_error(400, "invalid_grant");
    }
    let statuses = concurrently(4, || poll(&server, &codes).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
}

#[test]
fn rfc8628_3_5_polling_gets_authorization_pending_and_slow_down() {
    let server = start_server("");
    let codes = begin(&server);
    // Each `slow_down` permanently adds five seconds to the interval.
    let steps = [
        (0, "authorization_pending"),
        (5, "authorization_pending"),
        (0, "slow_down"),
        (5, "slow_down"),
        (15, "authorization_pending"),
        (9, "slow_down"),
    ];
    for (seconds, error) in steps {
        server.env.advance_clock(seconds);
        poll(&server, &codes).assert_error(400, error);
    }
}

#[test]
fn rfc8628_3_5_polling_reports_a_denial_and_expiry() {
    let server = start_server("");
    let [denied, ignored, uncollected] = [(); 3].map(|()| begin(&server));
    answer(&server, &denied, "deny").assert_error_page(200, "The device was not connected");
    answer(&server, &uncollected, "allow");
    poll(&server, &denied).assert_error(400, "access_denied");

    let browser = server.signed_in("alice");
    let consent_page = enter(&browser, text(&ignored["user_code"]));
    server.env.advance_clock(601);
    assert_eq!(browser.submit(&consent_page, &[("decision", "allow")]).text("h1"), "The code has expired");

    for codes in [ignored, uncollected] {
        poll(&server, &codes).assert_error(400, "expired_token");
    }
}

#[test]
fn rfc8628_5_1_guessing_user_codes_is_throttled() {
    let server = start_server("server: {limits: {failed_user_codes: 3, failed_password_window: 5m}}");
    let browser = server.browser();
    let codes = begin(&server);
    let enter_right_code = || enter(&browser, text(&codes["user_code"]));
    assert!((0..5).all(|_| enter_right_code().is_login()));

    let wrong = enter(&browser, "<b>x");
    assert_eq!(wrong.attributes("#user_code", "value"), ["<b>x"]);
    let statuses = concurrently(8, || enter(&server.browser(), "BBBB-BBBB").status);
    assert!(statuses.iter().filter(|status| **status == 200).count() <= 2, "{statuses:?}");

    let refused = enter_right_code();
    assert_eq!(refused.status, 429);
    assert!(!refused.header("retry-after").is_empty());
    server.env.advance_clock(301);
    assert!(enter_right_code().is_login());
}

#[test]
fn a_code_that_has_ended_is_explained_and_counts_as_a_wrong_guess() {
    let server = start_server("server: {limits: {failed_user_codes: 3, failed_password_window: 5m}}");
    let [used, denied, expired] = [(); 3].map(|()| begin(&server));
    answer(&server, &used, "allow");
    answer(&server, &denied, "deny");
    server.env.advance_clock(601);

    let notice = |codes: &Value| enter(&server.browser(), text(&codes["user_code"])).text(".notice");
    assert_has(&notice(&used), &["has been used already"]);
    assert_has(&notice(&denied), &["was denied"]);
    assert_has(&notice(&expired), &["has expired"]);
    assert_has(&notice(&used), &["too many wrong codes", "Try again in 5 minutes"]);
}

#[test]
fn another_user_learns_only_that_the_code_was_used() {
    let server = start_server("");
    let codes = begin(&server);
    let bobs_browser = server.signed_in("bob");
    let consent_page = enter(&bobs_browser, text(&codes["user_code"]));
    answer(&server, &codes, "allow");
    let page = bobs_browser.submit(&consent_page, &[("decision", "allow")]);
    assert_eq!(page.text("h1"), "The code has been used already");
    assert_eq!(page.attributes("a.button", "href"), ["/device"]);
    assert_eq!(LoginServer::id_token_claims(&poll(&server, &codes).ok())["sub"], "alice");
}

#[test]
fn a_user_without_the_clients_role_leaves_the_request_pending_for_another_user() {
    let server = LoginServer::with(json!({"grant_types": [DEVICE_CODE_GRANT], "roles": ["finance"]}), "");
    let browser = server.browser();
    let codes = begin(&server);
    assert_has(
        &browser.sign_in(&enter(&browser, text(&codes["user_code"])), "bob").text("main"),
        &["not connected", "may not grant", "the account bob", "Use another account"],
    );
    assert_eq!(answer(&server, &codes, "allow").text("h1"), CONNECTED);
}

#[test]
fn pending_requests_of_unauthenticated_callers_are_limited() {
    let server = start_server("server: {limits: {pending_requests: 2}}");
    let post = |more| {
        server.post("/device_authorization").form(&[("client_id", "tv"), ("login_hint", more)]).reply()
    };
    let long = "x".repeat(9000);
    assert_eq!([&long, "", "", ""].map(|more| post(more).status), [400, 200, 200, 429]);
    assert!((0..3).all(|_| begin(&server)["interval"] == 5));
}
