//! Password throttling in a browser where the user has signed in before. Behind an untrusted proxy all callers
//! share one address, and one of them must not be able to lock the others out.

use crate::{
    harness::*,
    identity::{has_session, log_out},
};

const TOO_MANY: u16 = 429;

/// Starts a server that allows two wrong passwords for each user, and four for each address.
fn start_server() -> LoginServer {
    LoginServer::with(json!({}), "server: {limits: {failed_passwords: 2, failed_passwords_per_address: 4}}")
}

/// Submits the login form.
fn attempt(browser: &Browser, username: &str, password: &str) -> Page {
    browser.submit(&browser.open("/login"), &[("username", username), ("password", password)])
}

/// A browser in which each of these users has signed in and out.
fn known_to<'p>(server: &'p LoginServer, usernames: &[&str]) -> Browser<'p> {
    let browser = server.browser();
    for username in usernames {
        browser.sign_in(&browser.open("/login"), username);
        log_out(&browser);
    }
    browser
}

/// Sends wrong passwords for the user until the server throttles them.
fn use_up_the_guesses(browser: &Browser, username: &str) {
    for _ in 0..2 {
        assert_eq!(attempt(browser, username, "wrong").status, 200);
    }
    assert_eq!(attempt(browser, username, "wrong").status, TOO_MANY);
}

#[test]
fn a_known_browser_is_not_throttled_by_failures_elsewhere() {
    let server = start_server();
    let shared = known_to(&server, &["alice", "bob"]);
    let attacker = server.browser();
    use_up_the_guesses(&attacker, "alice");
    // These guesses also reach the limit of the address.
    use_up_the_guesses(&attacker, "bob");
    assert_eq!(attempt(&server.browser(), "alice", "alice-password").status, TOO_MANY);

    for (username, password) in [("ALICE", "alice-password"), ("bob", "bob-password")] {
        attempt(&shared, username, password);
        assert!(has_session(&shared), "{username}");
        log_out(&shared);
    }
    assert_eq!(attempt(&attacker, "alice", "wrong").status, TOO_MANY);
}

#[test]
fn a_known_browser_has_a_limit_of_its_own() {
    let server = start_server();
    let first = known_to(&server, &["alice"]);
    let second = known_to(&server, &["alice"]);
    use_up_the_guesses(&first, "alice");
    assert_eq!(attempt(&first, "alice", "alice-password").status, TOO_MANY);
    attempt(&second, "alice", "alice-password");
    assert!(has_session(&second));
}

#[test]
fn a_browser_gains_no_guesses_by_another_users_login_a_changed_cookie_or_a_former_password() {
    let server = start_server();
    let bobs_browser = known_to(&server, &["bob"]);
    let former = known_to(&server, &["alice"]);
    let changed = known_to(&server, &["alice"]);
    for value in changed.cookies.lock().unwrap().values_mut() {
        value.insert(0, 'x');
    }
    use_up_the_guesses(&server.browser(), "alice");
    assert_eq!(attempt(&bobs_browser, "alice", "wrong").status, TOO_MANY);
    assert_eq!(attempt(&changed, "alice", "wrong").status, TOO_MANY);
    assert_eq!(attempt(&former, "alice", "wrong").status, 200);
    server.edit("users", "alice-password", "another-password");
    assert_eq!(attempt(&former, "alice", "wrong").status, TOO_MANY);
}

#[test]
fn an_ignored_forwarded_address_is_logged_once() {
    for (config, warnings) in [("", 1), ("server: {trusted_proxies: [127.0.0.1]}", 0)] {
        let server = LoginServer::with(json!({}), config);
        let browser = server.browser().with_header("x-forwarded-for", "192.0.2.1");
        let refused = attempt(&browser, "alice", "wrong");
        eventually("the last request was logged", || server.log().contains(refused.header("x-request-id")));
        assert_eq!(server.log().matches("X-Forwarded-For is ignored").count(), warnings);
    }
}
