//! The login form, its cookies, and sessions.

use crate::harness::*;

#[test]
fn two_tabs_begun_without_a_cookie_finish_in_either_order() {
    let server = LoginServer::new();
    for order in [[0, 1], [1, 0]] {
        let tabs = [server.browser(), server.browser()];
        let pages = [0, 1].map(|tab| {
            tabs[tab].open(&LoginServer::url(&[("state", &tab.to_string()), ("prompt", "consent")]))
        });
        let browser = server.browser().with_cookies_of(&tabs[0]).with_cookies_of(&tabs[1]);
        let consents = order.map(|tab| (tab, browser.sign_in(&pages[tab], "alice")));
        for (tab, consent) in consents {
            let redirect = browser.submit(&consent, &[("decision", "allow")]);
            assert_eq!(redirect.response()["state"], tab.to_string());
            server.redeem(&redirect.code(), &[]).ok();
        }
    }
}

#[test]
fn an_expired_form_starts_again_with_its_request() {
    let server = LoginServer::new();
    let browser = server.browser();
    let [old, other] = [(); 2].map(|()| browser.open(&LoginServer::url(&[("state", "kept")])));
    server.env.advance_clock(3600);
    // The second browser has also lost its cookies.
    for (browser, old, cause) in [(browser, old, "expired"), (server.browser(), other, "cookie")] {
        let again = browser.sign_in(&old, "alice");
        assert_eq!(again.status, 403);
        assert_eq!(again.attributes("#username", "value"), ["alice"]);
        assert_has(&again.text("[role=alert]"), &[cause]);
        assert_eq!(
            LoginServer::consent(&browser, browser.sign_in(&again, "alice")).response()["state"],
            "kept"
        );
    }
}

#[test]
fn a_form_from_another_browser_or_site_signs_nobody_in() {
    let server = LoginServer::new();
    let attacker = server.browser();
    let victim = server.browser();
    let planted = attacker.open(&LoginServer::url(&[]));
    victim.open(&LoginServer::url(&[]));
    let neighbour = server.browser().with_cookies_of(&attacker).with_header("sec-fetch-site", "same-site");
    for browser in [victim, neighbour] {
        assert_eq!(browser.sign_in(&planted, "bob").status, 403);
        assert_eq!(browser.post("/login", &[("username", "bob"), ("password", "bob-password")]).status, 403);
        assert!(browser.open(&LoginServer::url(&[])).is_login());
    }
}

#[test]
fn a_login_finishes_through_a_config_edit_and_on_another_replica() {
    let server = LoginServer::new();
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    server.reload_after(|| server.env.write("config/more.yaml", service("unrelated", "")));
    let consent = browser.sign_in(&login, "alice");
    let replica = server.env.serve();
    let redirect =
        Browser::new(&replica).with_cookies_of(&browser).submit(&consent, &[("decision", "allow")]);
    server.redeem(&redirect.code(), &[]).ok();
}

#[test]
fn a_redirect_uri_that_is_removed_during_a_login_gets_no_code() {
    let server = LoginServer::new();
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    server.change_client(json!({"redirect_uris": ["https://new.example/cb"]}));
    assert_eq!(browser.sign_in(&login, "alice").status, 400);
}

#[test]
fn a_session_ends_with_its_lifetime_or_the_next_login() {
    let server = LoginServer::with(json!({}), "server: {sessions: {lifetime: 2h}}");
    let browser = server.signed_in("alice");
    let before = server.browser().with_cookies_of(&browser);
    LoginServer::authorize(&browser, "alice", &[("prompt", "login")]).code();
    assert!(before.open(&LoginServer::url(&[])).is_login());
    server.env.advance_clock(7000);
    browser.open(&LoginServer::url(&[])).code();
    server.env.advance_clock(200);
    assert!(browser.open(&LoginServer::url(&[])).is_login());
}

#[test]
fn cookies_are_as_strict_as_the_issuer_allows() {
    let cases = [
        ("http://127.0.0.1", "", "grantry_", "; HttpOnly; SameSite=Lax; Path=/"),
        ("https://id.example", "", "__Host-", "; HttpOnly; SameSite=Lax; Secure; Path=/"),
        ("https://h.example/auth", "/auth", "__Secure-", "; HttpOnly; SameSite=Lax; Secure; Path=/auth"),
    ];
    for (issuer, path, start, end) in cases {
        let server = LoginServer::start(json!({}), "", &["--issuer", issuer]);
        let browser = server.browser();
        let login = browser.open(&format!("{path}{}", LoginServer::url(&[])));
        let signed_in = browser.submit_once(&login, &[("username", "alice"), ("password", "alice-password")]);
        for cookie in [login.header("set-cookie"), signed_in.header("set-cookie")] {
            assert!(cookie.starts_with(start), "{cookie}");
            assert!(cookie.ends_with(end), "{cookie}");
        }
        assert_eq!(LoginServer::consent(&browser, browser.follow(signed_in)).response()["iss"], issuer);
    }
}

#[test]
fn the_login_page_works_without_an_authorization_request() {
    let server = LoginServer::new();
    let browser = server.browser();
    let done = browser.sign_in(&browser.open("/login?client_id=web&next=https://evil.example"), "alice");
    assert_has(&done.text("main"), &["You are signed in", "alice"]);
    assert!(browser.open(&LoginServer::url(&[])).is_consent());
    assert!(server.browser().open("/").is_login());
}

#[test]
fn a_posted_password_is_answered_with_303() {
    let server = LoginServer::new();
    let browser = server.browser();
    let onward = browser.submit_once(
        &browser.open(&LoginServer::url(&[])),
        &[("username", "alice"), ("password", "alice-password")],
    );
    assert_eq!(onward.status, 303);
}
