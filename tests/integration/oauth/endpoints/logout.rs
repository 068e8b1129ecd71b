//! OpenID Connect RP-Initiated Logout.

use crate::harness::*;

/// The client's post-logout redirect URI.
const BYE: &str = "https://web.example/bye?from=id";

/// Starts a server whose client has a post-logout redirect URI.
fn start_server() -> LoginServer {
    LoginServer::with(json!({"post_logout_redirect_uris": [BYE]}), "")
}

/// Opens the logout endpoint with these parameters.
fn log_out(browser: &Browser, parameters: &[(&str, &str)]) -> Page {
    browser.open(&format!("/logout?{}", encoded(parameters)))
}

fn is_signed_in(browser: &Browser) -> bool {
    !browser.open(&LoginServer::url(&[])).is_login()
}

#[test]
fn a_logout_with_the_users_id_token_needs_no_confirmation() {
    let server = start_server();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let copy = server.browser().with_cookies_of(&browser);
    server.env.advance_clock(7200);
    let request = [
        ("id_token_hint", tokens["id_token"].as_str().unwrap()),
        ("post_logout_redirect_uri", BYE),
        ("state", "s"),
    ];
    for _ in 0..2 {
        assert_eq!(log_out(&browser, &request).header("location"), format!("{BYE}&state=s"));
    }
    assert!(!is_signed_in(&browser));
    assert!(!is_signed_in(&copy));
    server.refresh(&tokens, &[]).ok();
}

#[test]
fn a_logout_without_the_users_id_token_needs_confirmation() {
    let server = start_server();
    let alices_tokens = server.tokens(&[]);
    for request in [("client_id", "web"), ("id_token_hint", alices_tokens["id_token"].as_str().unwrap())] {
        let browser = server.signed_in("bob");
        let confirmation = log_out(&browser, &[request, ("post_logout_redirect_uri", BYE)]);
        assert_eq!(browser.submit(&confirmation, &[("csrf", "forged")]).status, 403);
        assert_eq!(browser.post("/logout", &[]).text("h1"), "Sign out?");
        assert!(is_signed_in(&browser));
        assert_eq!(browser.submit(&confirmation, &[]).header("location"), BYE);
        assert!(!is_signed_in(&browser));
    }
    let browser = server.signed_in("bob");
    assert_eq!(browser.submit(&log_out(&browser, &[]), &[]).text("h1"), "You are signed out");
}

#[test]
fn a_post_from_the_applications_site_ends_the_session_too() {
    let server = start_server();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let without_cookies = server.browser().with_header("origin", "https://web.example");
    browser
        .follow(without_cookies.post("/logout", &[("id_token_hint", tokens["id_token"].as_str().unwrap())]));
    assert!(!is_signed_in(&browser));
}

#[test]
fn an_unverified_redirect_uri_gets_a_page_and_ends_no_session() {
    let server = start_server();
    let browser = server.signed_in("alice");
    let tokens = server.tokens(&[]);
    let hint = ("id_token_hint", tokens["id_token"].as_str().unwrap());
    let bye = ("post_logout_redirect_uri", BYE);
    let requests = [
        &[bye][..],
        &[hint, ("post_logout_redirect_uri", CALLBACK)],
        &[("id_token_hint", "forged"), bye],
        &[hint, bye, ("client_id", "gateway")],
    ];
    for request in requests {
        let page = log_out(&browser, request);
        page.assert_error_page(400, "You are still signed in");
        assert_eq!(browser.open(&page.attributes("a.button", "href")[0]).text("h1"), "Sign out?");
    }
    assert!(is_signed_in(&browser));
}
