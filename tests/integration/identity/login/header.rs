//! Users that a reverse proxy names.

use crate::harness::*;

fn behind(proxy: &str) -> Portal {
    let provider = "
identity_providers:
  - id: proxy
    type: header
    user_header: X-Remote-User
    claims: {email: X-Remote-Email}
    roles: {claim: X-Remote-Groups}
    request_parameters: [channel]
";
    Portal::with(json!({}), &format!("server: {{trusted_proxies: [{proxy}]}}{provider}"))
}

#[test]
fn a_trusted_proxy_signs_its_user_in() {
    let portal = behind("127.0.0.0/8");
    let browser = portal
        .browser()
        .with_header("x-remote-user", "bo")
        .with_header("x-remote-email", "bo@example.com")
        .with_header("x-remote-groups", "a, b");
    let back = Portal::authorize(
        &browser,
        "nobody",
        &[("scope", "openid email groups"), ("channel", "kiosk"), ("other", "x")],
    );
    let tokens = portal.redeem(&back.code(), &[]).ok();
    assert_eq!(
        portal.userinfo(&tokens["access_token"]).ok(),
        json!({"sub": "proxy:bo", "email": "bo@example.com", "groups": ["a", "b"]})
    );
    assert_eq!(
        portal.seen(&portal.refresh(&tokens, &[]).ok())["user_attributes"],
        json!([{"name": "channel", "value": "kiosk"}])
    );
    assert_eq!(browser.open("/logout").text("h1"), "You cannot sign out here");
    assert!(browser.open(&Portal::url(&[("idp", "local")])).is_login());
    assert!(portal.browser().with_cookies_of(&browser).open(&Portal::url(&[])).is_login());
}

#[test]
fn the_header_means_nothing_from_anybody_else() {
    let portal = behind("10.0.0.0/8");
    let browser =
        portal.browser().with_header("x-remote-user", "bo").with_header("x-forwarded-for", "10.0.0.1");
    assert!(browser.open(&Portal::url(&[])).is_login());
    assert_eq!(browser.open(&Portal::url(&[("idp", "proxy")])).status, 403);
}

#[test]
fn a_repeated_header_is_refused() {
    let portal = behind("127.0.0.1");
    let browser = portal.browser().with_header("x-remote-user", "root").with_header("x-remote-user", "bo");
    assert_has(&portal.log_line(&browser.open(&Portal::url(&[]))), &["403", "is repeated"]);
    assert_eq!(browser.open(&Portal::url(&[("prompt", "none")])).error(), "access_denied");
}
