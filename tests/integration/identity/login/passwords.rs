//! Checking passwords, and throttling wrong ones.

use crate::harness::*;

/// Starts a server that trusts a proxy on loopback. `limits` contains keys of `server.limits`, in flow style.
fn with_limits(limits: &str) -> LoginServer {
    LoginServer::with(
        json!({"grant_types": ["authorization_code", "password"]}),
        &format!("server: {{trusted_proxies: [127.0.0.1], limits: {{{limits}}}}}"),
    )
}

/// Sends a password grant with `address` in `X-Forwarded-For`.
fn attempt(server: &Server, address: &str, username: &str, password: &str) -> Reply {
    let form = [("grant_type", "password"), ("username", username), ("password", password)];
    server
        .post("/token")
        .basic_auth("web", Some("web-secret"))
        .header("x-forwarded-for", address)
        .form(&form)
        .reply()
}

#[test]
fn a_wrong_password_and_an_unknown_user_look_alike() {
    let server = LoginServer::new();
    let browser = server.browser();
    let login = browser.open(&LoginServer::url(&[]));
    let [wrong, unknown] = ["alice", "hunter2"]
        .map(|username| browser.submit(&login, &[("username", username), ("password", "hunter3")]));
    assert_eq!(wrong.status, unknown.status);
    assert_eq!(wrong.text("main"), unknown.text("main"));
    assert!(wrong.is_login());
    assert!(wrong.text("[role=alert]").contains("not right"));
    assert!(!wrong.body.contains("hunter3"));
    assert_has(&server.log_line(&wrong), &["gave a wrong password", "users.yaml:4"]);
    assert!(!server.log().contains("hunter"));
    assert!(browser.submit(&wrong, &[("username", " ALICE "), ("password", "alice-password")]).is_consent());
}

#[test]
fn every_kind_of_password_works() {
    let argon2 = TestEnv::empty().run_with_input("secret hash", "pä$$ word").success();
    let bcrypt = bcrypt::hash("pä$$ word", 4).unwrap();
    let users = format!(
        "users: [{{username: argon, password: {{hash: '{}'}}}}, {{username: bcrypt, password: {{hash: '{bcrypt}'}}}},
          {{username: made, password: {{generate: true}}}}, {{username: absent, password: {{env: UNSET, optional: true}}}},
          {{username: lapsed, password: {{hash: '{bcrypt}', expires: 2001-01-01}}}}]",
        argon2.trim()
    );
    let server = LoginServer::with(json!({"grant_types": ["password"]}), &users);
    let made = server.env.run("secret show user made").success();
    for (username, password, status) in [
        ("argon", "pä$$ word", 200),
        ("bcrypt", "pä$$ word", 200),
        ("made", made.trim(), 200),
        ("absent", "x", 400),
        ("lapsed", "pä$$ word", 400),
    ] {
        assert_eq!(
            [password, "other"].map(|password| attempt(&server, "", username, password).status),
            [status, 400],
            "{username}"
        );
    }
}

#[test]
fn ten_failures_throttle_one_account_from_one_address_for_a_while() {
    let server = with_limits("");
    let statuses = concurrently(14, || attempt(&server, "192.0.2.1", "Alice", "wrong").status);
    // Guesses that are hashed at the same time can overshoot the limit, by less than the number of permits.
    let hash_permits = std::thread::available_parallelism().unwrap().get().div_ceil(2);
    assert!(
        (10..10 + hash_permits).contains(&statuses.iter().filter(|status| **status == 400).count()),
        "{statuses:?}"
    );

    let replica = server.env.serve();
    let refused = attempt(&replica, "192.0.2.1", "alice", "alice-password");
    assert_eq!(refused.status, 429);
    assert!((800..=900).contains(&refused.header("retry-after").parse().unwrap()));
    assert_has(&refused.body, &["server.limits.failed_passwords"]);

    let browser = server.browser().with_header("x-forwarded-for", "192.0.2.1");
    let page = browser.sign_in(&browser.open(&LoginServer::url(&[])), "alice");
    assert_eq!(page.status, 429);
    assert!(page.is_login());
    assert!(!page.header("retry-after").is_empty());

    attempt(&server, "192.0.2.2", "alice", "alice-password").ok();
    attempt(&server, "192.0.2.1", "bob", "bob-password").ok();
    server.env.advance_clock(900);
    attempt(&server, "192.0.2.1", "alice", "alice-password").ok();
}

#[test]
fn an_address_is_throttled_across_accounts_and_an_ipv6_network_counts_as_one_address() {
    let server = with_limits("failed_passwords_per_address: 3");
    for number in 1..=3 {
        attempt(&server, &format!("2001:db8::{number}"), &format!("guess{number}"), "wrong")
            .assert_error(400, "invalid_grant");
    }
    assert_eq!(
        ["2001:db8::9", "2001:db8:0:1::9"]
            .map(|address| attempt(&server, address, "bob", "bob-password").status),
        [429, 200]
    );
}

#[test]
fn failures_from_many_addresses_never_lock_an_account_and_a_success_resets_the_count() {
    let server = with_limits("failed_passwords: 2");
    for address in ["192.0.2.1", "192.0.2.2", "192.0.2.1"] {
        attempt(&server, address, "alice", "wrong").assert_error(400, "invalid_grant");
        attempt(&server, address, "alice", "alice-password").ok();
    }
}

#[test]
fn only_forwarded_addresses_that_trusted_proxies_wrote_are_used() {
    let logged =
        |server: &LoginServer, forwarded| server.log_line(&attempt(server, forwarded, "alice", "wrong"));
    assert_has(&logged(&LoginServer::new(), "192.0.2.1"), &["ip=127.0.0.1"]);
    let server = with_limits("");
    for forwarded in
        ["192.0.2.1", "203.0.113.9, 192.0.2.1", "junk,192.0.2.1:5000, 127.0.0.1", "::ffff:192.0.2.1"]
    {
        assert_has(&logged(&server, forwarded), &["ip=192.0.2.1"]);
    }
    assert_has(&logged(&server, "192.0.2.1, junk"), &["ip=127.0.0.1"]);
}
