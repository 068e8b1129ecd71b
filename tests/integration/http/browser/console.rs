//! Serving the console and the account page: who may open them, their headers, and their scripts.

use crate::harness::*;

#[test]
fn an_anonymous_user_signs_in_and_returns_and_only_an_admin_gets_the_console() {
    let server = LoginServer::new();
    let alice = server.browser();
    let bob = server.browser();
    let login = alice.open("/admin/refusals?q=a+b");
    let onward = alice.submit_once(&login, &[("username", "alice"), ("password", "alice-password")]);
    assert_eq!(alice.post("/login", &[]).status, 403);

    let frame = alice.follow(onward);
    assert!(frame.attributes("script", "src")[0].ends_with("/admin.js"));
    assert_has(
        frame.header("content-security-policy"),
        &["default-src 'none'", "script-src 'self'", "frame-ancestors 'none'", "trusted-types"],
    );
    assert_eq!(frame.header("cache-control"), "no-store");
    bob.sign_in(&bob.open("/admin"), "bob").assert_error_page(403, "This page is for administrators");
    assert_eq!(bob.open("/account").text(".who"), "bob");
    assert_eq!(bob.open("/accounts").status, 404);
    assert_eq!(bob.open("/administrator").status, 404);
}

#[test]
fn next_redirects_only_to_the_console_or_the_account_page() {
    let server = LoginServer::new();
    let cookies = Api::signed_in_as(&server, "alice");
    let location = |next: &str| {
        cookies
            .send("GET", &format!("/login?{}", encoded(&[("next", next)])), "")
            .header("location")
            .to_owned()
    };
    assert_eq!(location("/admin/users/one?sub=corp:7"), "/admin/users/one?sub=corp%3A7");

    for next in [
        "https://bad.example/admin",
        "//bad.example",
        "/admin/../logout",
        "/admin.bad.example",
        "/account/\\bad.example",
        "/admin/%2e%2e/x",
        "/authorize",
    ] {
        assert_eq!(location(next), "", "{next}");
    }
}

#[test]
fn an_admin_whose_upstream_login_is_too_old_is_sent_back_to_the_provider() {
    let provider = MockProvider::start();
    let env = TestEnv::new(&provider.config("roles: {default: [admin]}"));
    let server = env.serve();
    let browser = Browser::new(&server);
    for _ in 0..2 {
        let frame = provider.complete_login(&browser, &browser.open("/admin"), json!({}));
        assert_eq!(frame.attributes("body", "data-sub"), ["corp:7"]);
        env.advance_clock(3700);
    }
}

#[test]
fn assets_are_under_the_issuers_path_and_are_cached_only_under_their_version() {
    let server = LoginServer::start(json!({}), "", &["--issuer", "http://localhost/auth"]);
    let browser = server.browser();
    let script = browser.sign_in(&browser.open("/auth/account"), "bob").attributes("script", "src").remove(0);
    let asset = server.get(&script);
    assert_has(
        &format!("{script} {} {}", asset.header("content-type"), asset.header("cache-control")),
        &["/auth/assets/", "text/javascript", "immutable"],
    );
    assert_eq!(server.get("/auth/assets/0/account.js").header("cache-control"), "no-store");
    assert_eq!(server.get("/auth/assets/0/..%2Fmod.rs").status, 404);
}
