//! Signing in with an email address.

use crate::harness::*;

fn portal_with(more: &str) -> Portal {
    Portal::with(json!({"grant_types": ["authorization_code", "password"]}), more)
}

fn user(name: &str, email: &str, is_verified: bool) -> String {
    let claims = json!({"email": email, "email_verified": is_verified});
    format!("---\nusers: [{{username: '{name}', password: '{name}-password', claims: {claims}}}]\n")
}

fn attempt(server: &Server, typed: &str, password: &str) -> Reply {
    server.post_as(
        "web",
        "/token",
        &[("grant_type", "password"), ("username", typed), ("password", password)],
    )
}

fn submit(browser: &Browser, typed: &str, password: &str) -> Page {
    let login = browser.open(&Portal::url(&[("prompt", "login")]));
    browser.submit(&login, &[("username", typed), ("password", password)])
}

#[test]
fn a_verified_address_signs_its_user_in_wherever_a_password_does() {
    let portal = portal_with("");
    let browser = portal.browser();
    let back = Portal::consent(&browser, submit(&browser, " Alice@Example.com ", "alice-password"));
    assert_eq!(Portal::identity(&portal.redeem(&back.code(), &[]).ok())["sub"], "alice");
    assert_eq!(portal.seen(&attempt(&portal, "alice@example.com", "alice-password").ok())["sub"], "alice");
    attempt(&portal, "alice@example.com", "bob-password").assert_error(400, "invalid_grant");
}

#[test]
fn an_address_that_is_unverified_or_shared_signs_nobody_in() {
    let portal = portal_with(&(user("cy", "cy@example.com", false) + &user("di", "ALICE@example.com", true)));
    let wrong = attempt(&portal, "bob", "wrong");
    for (typed, name) in
        [("cy@example.com", "cy"), ("alice@example.com", "alice"), ("alice@example.com", "di")]
    {
        let refused = attempt(&portal, typed, &format!("{name}-password"));
        assert_eq!(refused.status, wrong.status);
        assert_eq!(refused.json()["error_description"], wrong.json()["error_description"]);
        assert_has(&portal.log_line(&refused), &["not the verified address of exactly one"]);
    }
    portal.edit("more", "ALICE@", "di@");
    attempt(&portal, "alice@example.com", "alice-password").ok();
    attempt(&portal, "di@example.com", "di-password").ok();
    portal.edit("more", "di@", "diana@");
    assert_eq!(attempt(&portal, "di@example.com", "di-password").status, 400);
}

#[test]
fn a_username_wins_over_an_address() {
    let portal = portal_with(&user("alice@example.com", "other@example.com", true));
    assert_eq!(attempt(&portal, "alice@example.com", "alice-password").status, 400);
    let tokens = attempt(&portal, "alice@example.com", "alice@example.com-password").ok();
    assert_eq!(portal.seen(&tokens)["sub"], "alice@example.com");
}

#[test]
fn failures_count_for_the_one_account_except_in_a_known_browser() {
    let portal = portal_with("server: {limits: {failed_passwords: 2}}");
    let known = portal.browser();
    assert!(submit(&known, "alice@example.com", "alice-password").is_consent());
    for typed in ["alice", "alice@example.com"] {
        assert_eq!(attempt(&portal, typed, "wrong").status, 400);
    }
    for typed in ["alice", "alice@example.com"] {
        assert_eq!(attempt(&portal, typed, "alice-password").status, 429);
        assert_eq!(submit(&portal.browser(), typed, "alice-password").status, 429);
        assert!(submit(&known, typed, "alice-password").is_consent());
    }
}
