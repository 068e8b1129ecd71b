//! The server issues no token that is too large to be sent back, and accepts none whose `cnf` it cannot check.

use crate::harness::*;

/// This many group or scope names, each as long as a UUID.
fn names(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("a-name-as-long-as-a-uuid-{number:011}")).collect()
}

#[test]
fn an_id_token_too_large_to_send_back_is_not_issued() {
    let corp = UpstreamLogin::with("roles: {claim: groups}");
    let code = corp.sign_in_with(&corp.server.browser(), json!({"groups": names(2000)})).code();
    let refused = corp.server.redeem(&code, &[]);
    refused.assert_error(400, "invalid_request");
    assert_has(&refused.body, &["ID token", "'groups'", "server.limits.request_headers"]);
    assert_eq!(corp.server.env.database.number("SELECT COUNT(*) FROM tokens WHERE kind <> 'code'"), 0);
}

#[test]
fn an_id_token_near_the_size_limit_is_accepted_by_the_logout_page() {
    let corp = UpstreamLogin::with("roles: {claim: groups}");
    let hint = corp.tokens(json!({"groups": names(450)}))["id_token"].take();
    assert!(text(&hint).len() > 23 << 10);
    // The ID token is another user's, so the logout needs confirmation, and the form carries the token.
    let browser = corp.server.signed_in("alice");
    let confirmation = browser.open(&format!("/logout?id_token_hint={}", text(&hint)));
    assert_eq!(browser.submit(&confirmation, &[]).text("h1"), "You are signed out");
}

#[test]
fn an_access_token_too_large_to_send_back_is_not_issued() {
    let scopes = names(2000);
    let declared: Vec<_> = scopes.iter().map(|name| json!({"name": name})).collect();
    let config = format!("scopes: {}\n", json!(declared))
        + &service("signed", &format!("scopes: {}", json!(scopes)))
        + &service("stored", &format!("scopes: {}, tokens: {{format: opaque}}", json!(scopes)));
    let env = TestEnv::new(&config);
    let server = env.serve();
    let refused = server.credentials_grant("signed", &[]);
    refused.assert_error(400, "invalid_scope");
    assert_has(&refused.body, &["access token", "'scope'"]);
    assert!(server.is_active("stored", &server.token_of("stored")));

    let large = server.credentials_grant("signed", &[("scope", &scopes[..450].join(" "))]).token();
    assert!(server.is_active("signed", &large));
    assert_eq!(server.post_as("signed", "/revoke", &[("token", &large)]).status, 200);
    assert!(!server.is_active("signed", &large));
}

#[test]
fn a_token_whose_confirmation_is_unknown_is_refused() {
    let server = LoginServer::new();
    let unknown =
        [json!({"x5t#S256": "abc"}), json!({"jkt": "abc", "x5t#S256": "abc"}), json!({"jkt": 1}), json!({})];
    for confirmation in unknown {
        let tokens = server.tokens(&[]);
        server.env.database.execute(&format!(
            r#"UPDATE tokens SET claims = '{{"cnf": {confirmation}, ' || substr(claims, 2)
               WHERE claims NOT LIKE '%"cnf"%'"#
        ));
        let refused = server.userinfo(&tokens["access_token"]);
        refused.assert_error(401, "invalid_token");
        assert_has(&server.log_line(&refused), &["`cnf`"]);
        assert_grant_revoked(&server, &tokens);
    }
}
