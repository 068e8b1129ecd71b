//! Steps of a login that the browser repeats: Back, a reload and a double click.

use std::{
    io::Write,
    sync::atomic::{AtomicUsize, Ordering},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::harness::*;

const ALLOW: [(&str, &str); 1] = [("decision", "allow")];
const ALICE: [(&str, &str); 2] = [("username", "alice"), ("password", "alice-password")];
const WHITELIST: &str = "whitelists: [{client_id: web, allowed_scopes: [openid, read]}]";
const SIGNED_IN: &str = "You are signed in";

/// The URL that the browser's history has for a page with a form.
fn history_url(page: &Page) -> String {
    let carried = URL_SAFE_NO_PAD.decode(&page.attributes("input[name=request]", "value")[0]).unwrap();
    format!("/authorize?{}", String::from_utf8(carried).unwrap())
}

fn count(server: &LoginServer, table: &str) -> i64 {
    server.env.database.number(&format!("SELECT COUNT(*) FROM {table}"))
}

/// Submits a form four times at once, in turns to two replicas. No request has the cookies of another's response.
/// Asserts that all get the same code, and returns it.
fn submit_at_once(server: &LoginServer, browser: &Browser, form: &Page, typed: &[(&str, &str)]) -> String {
    let replica = server.env.serve();
    let clicks = AtomicUsize::new(0);
    let mut codes = concurrently(4, || {
        let target: &Server =
            if clicks.fetch_add(1, Ordering::Relaxed).is_multiple_of(2) { server } else { &replica };
        Browser::new(target).with_cookies_of(browser).submit(form, typed).code()
    });
    codes.dedup();
    assert_eq!(codes.len(), 1);
    codes.remove(0)
}

#[test]
fn a_double_click_on_allow_gives_one_code_on_two_replicas() {
    let server = LoginServer::new();
    for (number, url) in [LoginServer::url(&[]), pushed_url(&push_request(&server, &[]))].iter().enumerate() {
        let browser = server.browser();
        let consent = browser.sign_in(&browser.open(url), "alice");
        let code = submit_at_once(&server, &browser, &consent, &[ALLOW[0], ("remember", "")]);
        assert_eq!(count(&server, "grants"), i64::try_from(number).unwrap() + 1);
        server.redeem(&code, &[]).ok();
    }
}

#[test]
fn a_double_click_on_sign_in_gives_one_session_and_one_code_on_two_replicas() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let browser = server.browser();
    let login = browser.open(&pushed_url(&push_request(&server, &[])));
    let code = submit_at_once(&server, &browser, &login, &ALICE);
    assert_eq!(count(&server, "sessions"), 1);
    assert_eq!(count(&server, "grants"), 1);

    // The last click sets the cookie of the session that has the grant.
    assert_eq!(browser.submit(&login, &ALICE).code(), code);
    let tokens = server.redeem(&code, &[]).ok();
    browser.submit(&browser.open("/logout"), &[]);
    assert!(!server.token_is_active(&tokens));
}

#[test]
fn a_repeated_login_needs_the_password() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    let copy = server.browser().with_cookies_of(&browser);
    browser.submit(&login, &ALICE).code();
    assert!(copy.submit(&login, &[ALICE[0], ("password", "wrong")]).is_login());
    assert!(copy.open(&LoginServer::url(&[])).is_login());
}

#[test]
fn a_login_goes_on_when_the_browser_closes_the_connection() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    let browser = server.browser();
    let callback = provider.prepare(&browser.open(&LoginServer::url(&[("idp", "corp")])), json!({}));
    let cookies: Vec<_> =
        browser.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
    let path = callback.trim_start_matches(&server.url);
    let mut connection = server.connect();
    write!(connection, "GET {path} HTTP/1.1\r\nhost: x\r\ncookie: {}\r\n\r\n", cookies.join("; ")).unwrap();
    eventually("the code was redeemed", || !provider.script().token_request.is_empty());
    drop(connection);

    assert!(browser.open(&callback).is_consent());
    assert_eq!(provider.script().requested_paths.iter().filter(|path| *path == "/token").count(), 1);
    assert_eq!(count(&server, "sessions"), 1);
}

#[test]
fn a_response_is_repeated_only_soon_and_for_the_same_form_and_an_unused_code() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let answered_form = || {
        let form = browser.open(&LoginServer::url(&[("prompt", "consent")]));
        let code = browser.submit(&form, &ALLOW).code();
        (form, code)
    };

    let (form, code) = answered_form();
    assert_eq!(browser.submit(&form, &[("decision", "deny")]).text("h1"), SIGNED_IN);
    assert_eq!(server.signed_in("bob").submit(&form, &ALLOW).text("h1"), "This sign-in is finished");
    assert_eq!(server.browser().submit(&form, &ALLOW).text("h1"), "This sign-in is finished");
    let tokens = server.redeem(&code, &[]).ok();
    assert_eq!(browser.submit(&form, &ALLOW).text("h1"), SIGNED_IN);
    assert!(server.token_is_active(&tokens));

    let (form, _) = answered_form();
    server.env.advance_clock(30);
    assert_eq!(browser.submit(&form, &ALLOW).text("h1"), SIGNED_IN);
}

#[test]
fn a_user_whose_code_never_arrived_is_told_to_start_again() {
    let server = LoginServer::new();
    let browser = server.browser();
    let form = browser.sign_in(&browser.open(&LoginServer::url(&[])), "alice");
    browser.submit(&form, &ALLOW).code();
    server.env.advance_clock(30);
    let advice =
        ["was answered already", "If the application has not signed you in, go back to it and start again."];
    assert_has(&browser.submit(&form, &ALLOW).text(".lead"), &advice);
    assert_has(&server.browser().submit(&form, &ALLOW).text(".lead"), &advice);
}

#[test]
fn a_request_whose_error_went_to_the_client_gives_no_code_afterwards() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let id_token = server.tokens(&[])["id_token"].clone();
    let only_for_alice = [
        (("id_token_hint", id_token.as_str().unwrap()), "login_required"),
        (("scope", "payment:7"), "access_denied"),
    ];
    for (parameter, error) in only_for_alice {
        let browser = server.browser();
        let login = browser.open(&LoginServer::url(&[parameter]));
        for _click in 0..2 {
            assert_eq!(browser.sign_in(&login, "bob").error(), error);
        }
        browser.open(&history_url(&login)).assert_error_page(200, "This sign-in did not succeed");
        browser.sign_in(&login, "alice").assert_error_page(200, "This sign-in did not succeed");
    }
}

#[test]
fn an_error_on_the_consent_form_is_the_answer_too() {
    let server = LoginServer::new();
    let browser = server.browser();
    let form = browser.sign_in(&browser.open(&LoginServer::url(&[])), "alice");
    server.change_client(json!({"roles": ["auditor"]}));
    assert_eq!(browser.submit(&form, &ALLOW).error(), "access_denied");
    server.change_client(json!({}));
    server.env.advance_clock(30);
    browser.submit(&form, &ALLOW).assert_error_page(200, "This sign-in did not succeed");
}

#[test]
fn a_posted_request_that_is_too_long_for_a_url_is_answered_once() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let browser = server.browser().with_header("accept", "text/html");
    let nonce = "n".repeat(34_000);
    let post = |scope| {
        let request = [("client_id", "web"), ("response_type", "code"), ("redirect_uri", CALLBACK)];
        browser.post("/authorize", &[&request[..], &[("scope", scope), ("nonce", &nonce)]].concat())
    };

    let login = browser.submit(&post("openid read"), &[ALICE[0], ("password", "wrong")]);
    assert_has(&login.text(".notice"), &["not right"]);
    browser.submit(&login, &ALICE).code();

    let consent = post("openid write");
    browser.submit(&consent, &ALLOW).code();
    server.env.advance_clock(30);
    browser.submit(&consent, &ALLOW).assert_error_page(200, SIGNED_IN);
}

#[test]
fn a_double_click_repeats_a_form_post_and_a_denial() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let form = browser.open(&LoginServer::url(&[("prompt", "consent"), ("response_mode", "form_post")]));
    let [first, second] = [(); 2].map(|()| browser.submit(&form, &ALLOW).attributes("[name=code]", "value"));
    assert_eq!(first, second);
    server.redeem(&second[0], &[]).ok();

    let form = browser.open(&pushed_url(&push_request(&server, &[("prompt", "consent")])));
    for _ in 0..2 {
        assert_eq!(browser.submit(&form, &[("decision", "deny")]).error(), "access_denied");
    }
}

#[test]
fn back_gives_no_second_code_and_a_new_request_with_the_same_parameters_does() {
    for more in ["", WHITELIST] {
        let server = LoginServer::with(json!({}), more);
        let browser = server.browser();
        let url = LoginServer::url(&[("state", "")]);
        let login = browser.open(&url);
        LoginServer::consent(&browser, browser.sign_in(&login, "alice")).code();

        server.env.advance_clock(7200);
        let back = browser.open(&history_url(&login));
        back.assert_error_page(200, SIGNED_IN);
        assert_eq!(back.attributes("a.button", "href"), ["https://web.example/"]);
        assert_ne!(browser.open(&url).code(), browser.open(&url).code());
        browser.open(&format!("{}&prompt=none", history_url(&login))).code();
    }
}
