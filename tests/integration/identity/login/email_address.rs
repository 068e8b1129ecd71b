//! Signing in with an email address.

use crate::harness::*;

/// Starts a server whose client also has the password grant. `more` is further config.
fn server_with(more: &str) -> LoginServer {
    LoginServer::with(json!({"grant_types": ["authorization_code", "password"]}), more)
}

/// A YAML document that declares a user whose password is `<name>-password`.
fn user(name: &str, email: &str, is_verified: bool) -> String {
    let claims = json!({"email": email, "email_verified": is_verified});
    format!("---\nusers: [{{username: '{name}', password: '{name}-password', claims: {claims}}}]\n")
}

/// Sends a password grant with `typed` as the username.
fn attempt(server: &Server, typed: &str, password: &str) -> Reply {
    server.post_as(
        "web",
        "/token",
        &[("grant_type", "password"), ("username", typed), ("password", password)],
    )
}

/// Submits the login form with `typed` as the username.
fn submit(browser: &Browser, typed: &str, password: &str) -> Page {
    let login = browser.open(&LoginServer::url(&[("prompt", "login")]));
    browser.submit(&login, &[("username", typed), ("password", password)])
}

#[test]
fn a_verified_email_address_works_as_the_username_in_the_form_and_the_password_grant() {
    let server = server_with("");
    let browser = server.browser();
    let redirect = LoginServer::consent(&browser, submit(&browser, " Alice@Example.com ", "alice-password"));
    assert_eq!(LoginServer::id_token_claims(&server.redeem(&redirect.code(), &[]).ok())["sub"], "alice");
    assert_eq!(
        server.introspect_tokens(&attempt(&server, "alice@example.com", "alice-password").ok())["sub"],
        "alice"
    );
    attempt(&server, "alice@example.com", "bob-password").assert_error(400, "invalid_grant");
}

#[test]
fn an_address_that_is_unverified_or_shared_signs_nobody_in() {
    let server = server_with(&(user("cy", "cy@example.com", false) + &user("di", "ALICE@example.com", true)));
    let wrong = attempt(&server, "bob", "wrong");
    for (typed, name) in
        [("cy@example.com", "cy"), ("alice@example.com", "alice"), ("alice@example.com", "di")]
    {
        let refused = attempt(&server, typed, &format!("{name}-password"));
        assert_eq!(refused.status, wrong.status);
        assert_eq!(refused.json()["error_description"], wrong.json()["error_description"]);
        assert_has(&server.log_line(&refused), &["not the verified address of exactly one"]);
    }

    server.edit("more", "ALICE@", "di@");
    attempt(&server, "alice@example.com", "alice-password").ok();
    attempt(&server, "di@example.com", "di-password").ok();
    server.edit("more", "di@", "diana@");
    assert_eq!(attempt(&server, "di@example.com", "di-password").status, 400);
}

#[test]
fn a_username_wins_over_an_address() {
    let server = server_with(&user("alice@example.com", "other@example.com", true));
    assert_eq!(attempt(&server, "alice@example.com", "alice-password").status, 400);
    let tokens = attempt(&server, "alice@example.com", "alice@example.com-password").ok();
    assert_eq!(server.introspect_tokens(&tokens)["sub"], "alice@example.com");
}

#[test]
fn a_username_and_its_address_share_one_failure_count_except_in_a_known_browser() {
    let server = server_with("server: {limits: {failed_passwords: 2}}");
    let known = server.browser();
    assert!(submit(&known, "alice@example.com", "alice-password").is_consent());
    for typed in ["alice", "alice@example.com"] {
        assert_eq!(attempt(&server, typed, "wrong").status, 400);
    }

    for typed in ["alice", "alice@example.com"] {
        assert_eq!(attempt(&server, typed, "alice-password").status, 429);
        assert_eq!(submit(&server.browser(), typed, "alice-password").status, 429);
        assert!(submit(&known, typed, "alice-password").is_consent());
    }
}
