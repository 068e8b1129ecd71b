use crate::harness::*;

const CONNECTED: &str = "Your device is connected";

fn start_server(more: &str) -> LoginServer {
    let tv = format!(
        "clients: [{{client_id: tv, token_endpoint_auth_method: none, grant_types: ['{DEVICE_CODE_GRANT}'], scopes: [read]}}]"
    );
    LoginServer::with(
        json!({"grant_types": ["authorization_code", "refresh_token", DEVICE_CODE_GRANT]}),
        &format!("{tv}\n{more}"),
    )
}

fn begin(server: &LoginServer) -> Value {
    server.post_as("web", "/device_authorization", &[("scope", "openid read")]).ok()
}

fn poll(server: &LoginServer, codes: &Value) -> Reply {
    server.post_as(
        "web",
        "/token",
        &[("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&codes["device_code"]))],
    )
}

fn enter(browser: &Browser, typed: &str) -> Page {
    browser.open(&format!("/device?{}", encoded(&[("user_code", typed)])))
}

fn answer(server: &LoginServer, codes: &Value, decision: &str) -> Page {
    let browser = server.browser();
    let question = browser.sign_in(&enter(&browser, text(&codes["user_code"])), "alice");
    browser.submit(&question, &[("decision", decision)])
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
fn rfc8628_3_3_the_user_sees_the_code_and_is_always_asked() {
    let server = start_server("whitelists: [{client_id: web, allowed_scopes: [openid, read]}]");
    let browser = server.signed_in("alice");
    assert_eq!(browser.open("/device").attributes("input[type=text]", "name"), ["user_code"]);
    for _ in 0..2 {
        let codes = begin(&server);
        let user_code = text(&codes["user_code"]);
        let question = enter(&browser, &format!(" {} ", user_code.to_lowercase().replace('-', "")));
        assert_eq!(question.text(".user-code"), user_code);
        assert!(!question.body.contains(text(&codes["device_code"])));
        assert_eq!(browser.submit(&question, &[("decision", "allow"), ("csrf", "forged")]).status, 403);
        assert_eq!(
            browser.submit(&question, &[("decision", "allow"), ("remember", "true")]).text("h1"),
            CONNECTED
        );
        assert_eq!(browser.submit(&question, &[("decision", "deny")]).text("h1"), EXPIRED_LOGIN_TITLE);
        assert_has(&enter(&browser, user_code).text(".notice"), &["No device is waiting"]);
        let tokens = poll(&server, &codes).ok();
        assert_eq!(LoginServer::id_token_claims(&tokens)["sub"], "alice");
        assert_eq!(tokens["scope"], "openid read");
        server.refresh(&tokens, &[]).ok();
    }
}

#[test]
fn a_waiting_request_ends_with_its_clients_tokens() {
    let server = start_server("");
    let codes = begin(&server);
    let browser = server.signed_in("alice");
    let question = enter(&browser, text(&codes["user_code"]));
    server.env.run("tokens revoke --client web").success();
    eventually("the device was told", || poll(&server, &codes).json()["error"] == "invalid_grant");
    assert_eq!(browser.submit(&question, &[("decision", "allow")]).text("h1"), EXPIRED_LOGIN_TITLE);
    assert_has(&enter(&browser, text(&codes["user_code"])).text(".notice"), &["No device is waiting"]);
}

#[test]
fn rfc8628_3_4_a_device_code_is_its_clients_alone_and_is_good_once() {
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
fn rfc8628_3_5_a_device_is_told_to_wait_and_to_slow_down() {
    let server = start_server("");
    let codes = begin(&server);
    // Each `slow_down` adds five seconds, for good.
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
fn rfc8628_3_5_a_device_is_told_of_a_denial_and_of_expiry() {
    let server = start_server("");
    let [denied, ignored, uncollected] = [(); 3].map(|()| begin(&server));
    answer(&server, &denied, "deny").assert_error_page(200, "The device was not connected");
    answer(&server, &uncollected, "allow");
    poll(&server, &denied).assert_error(400, "access_denied");

    let browser = server.signed_in("alice");
    let question = enter(&browser, text(&ignored["user_code"]));
    server.env.advance_clock(601);
    assert_eq!(browser.submit(&question, &[("decision", "allow")]).text("h1"), EXPIRED_LOGIN_TITLE);

    for codes in [ignored, uncollected] {
        poll(&server, &codes).assert_error(400, "expired_token");
    }
}

#[test]
fn rfc8628_5_1_guessing_user_codes_is_throttled() {
    let server = start_server("server: {limits: {failed_user_codes: 3, failed_password_window: 5m}}");
    let browser = server.browser();
    let codes = begin(&server);
    let right = || enter(&browser, text(&codes["user_code"]));
    assert!((0..5).all(|_| right().is_login()));

    let wrong = enter(&browser, "<b>x");
    assert_eq!(wrong.attributes("#user_code", "value"), ["<b>x"]);
    let statuses = concurrently(8, || enter(&server.browser(), "BBBB-BBBB").status);
    assert!(statuses.iter().filter(|status| **status == 200).count() <= 2, "{statuses:?}");

    let refused = right();
    assert_eq!(refused.status, 429);
    assert!(!refused.header("retry-after").is_empty());
    server.env.advance_clock(301);
    assert!(right().is_login());
}

#[test]
fn a_user_who_may_not_use_the_client_leaves_the_device_waiting_for_one_who_may() {
    let server = LoginServer::with(json!({"grant_types": [DEVICE_CODE_GRANT], "roles": ["finance"]}), "");
    let browser = server.browser();
    let codes = begin(&server);
    assert_has(
        &browser.sign_in(&enter(&browser, text(&codes["user_code"])), "bob").text("main"),
        &["not connected", "may not grant"],
    );
    assert_eq!(answer(&server, &codes, "allow").text("h1"), CONNECTED);
}

#[test]
fn strangers_can_have_only_so_many_requests_stored() {
    let server = start_server("server: {limits: {pending_requests: 2}}");
    let post = |more| {
        server.post("/device_authorization").form(&[("client_id", "tv"), ("login_hint", more)]).reply()
    };
    let long = "x".repeat(9000);
    assert_eq!([&long, "", "", ""].map(|more| post(more).status), [400, 200, 200, 429]);
    assert!((0..3).all(|_| begin(&server)["interval"] == 5));
}
