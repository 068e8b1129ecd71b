//! The `header` provider, for which a reverse proxy authenticates the user and sends their name in a header.

use crate::harness::*;

/// Starts a server with a header provider. `proxy` is the address or network of the trusted proxy.
fn behind(proxy: &str) -> LoginServer {
    let provider = "
identity_providers:
  - id: proxy
    type: header
    user_header: X-Remote-User
    claims: {email: X-Remote-Email}
    roles: {claim: X-Remote-Groups}
    request_parameters: [channel]
";
    LoginServer::with(json!({}), &format!("server: {{trusted_proxies: [{proxy}]}}{provider}"))
}

#[test]
fn a_trusted_proxy_signs_its_user_in() {
    let server = behind("127.0.0.0/8");
    let browser = server
        .browser()
        .with_header("x-remote-user", "bo")
        .with_header("x-remote-email", "bo@example.com")
        .with_header("x-remote-groups", "a, b");
    let redirect = LoginServer::authorize(
        &browser,
        "nobody",
        &[("scope", "openid email groups"), ("channel", "kiosk"), ("other", "x")],
    );
    let tokens = server.redeem(&redirect.code(), &[]).ok();
    assert_eq!(
        server.userinfo(&tokens["access_token"]).ok(),
        json!({"sub": "proxy:bo", "email": "bo@example.com", "groups": ["a", "b"]})
    );
    assert_eq!(
        server.introspect_tokens(&server.refresh(&tokens, &[]).ok())["user_attributes"],
        json!([{"name": "channel", "value": "kiosk"}])
    );
    assert_eq!(browser.open("/logout").text("h1"), "You cannot sign out here");
    assert!(browser.open(&LoginServer::url(&[("idp", "local")])).is_login());
    assert!(server.browser().with_cookies_of(&browser).open(&LoginServer::url(&[])).is_login());
}

#[test]
fn the_header_is_ignored_unless_it_comes_from_a_trusted_proxy() {
    let server = behind("10.0.0.0/8");
    let browser =
        server.browser().with_header("x-remote-user", "bo").with_header("x-forwarded-for", "10.0.0.1");
    assert!(browser.open(&LoginServer::url(&[])).is_login());
    assert_eq!(browser.open(&LoginServer::url(&[("idp", "proxy")])).status, 403);
}

#[test]
fn a_repeated_header_is_refused() {
    let server = behind("127.0.0.1");
    let browser = server.browser().with_header("x-remote-user", "root").with_header("x-remote-user", "bo");
    assert_has(&server.log_line(&browser.open(&LoginServer::url(&[]))), &["403", "is repeated"]);
    assert_eq!(browser.open(&LoginServer::url(&[("prompt", "none")])).error(), "access_denied");
}
