//! Error pages say what happened and have a way on.

use reqwest::Method;

use crate::harness::*;

const HTML: &str = "text/html,application/xhtml+xml,*/*;q=0.8";

#[test]
fn only_a_browser_gets_a_page_for_a_wrong_path_or_method_and_never_from_an_api() {
    let server = LoginServer::new();
    let browser = server.browser().with_header("accept", HTML);
    browser.open("/acount").assert_error_page(404, "This page does not exist");
    browser.open("/login/typo?ui_locales=nl").assert_error_page(404, "Deze pagina bestaat niet");
    let consent = browser.open("/consent");
    consent.assert_error_page(405, "This page cannot be opened directly");
    assert_eq!(consent.header("allow"), "POST, OPTIONS");
    browser.post("/login", &[("username", &"x".repeat(70_000))]).assert_error_page(413, BAD_LINK_TITLE);

    for path in ["/token", "/userinfo", "/api/nothing", "/api/clients", "/.well-known/nothing"] {
        assert_eq!(browser.open(path).header("content-type"), "application/json", "{path}");
    }
    for accept in ["*/*", "application/json, text/html;q=0.1"] {
        server
            .request(Method::GET, "/acount")
            .header("accept", accept)
            .reply()
            .assert_error(404, "not_found");
    }
}

#[test]
fn a_throttled_login_is_told_the_minutes_that_are_left() {
    let server =
        LoginServer::with(json!({}), "server: {limits: {failed_passwords: 1, failed_password_window: 15m}}");
    let browser = server.browser();
    let login = browser.open("/login");
    let notice = || browser.submit(&login, &[("username", "alice"), ("password", "wrong")]).text(".notice");
    notice();
    assert_has(&notice(), &["too many wrong passwords", "Try again in 15 minutes."]);
    server.env.advance_clock(14 * 60);
    assert_has(&notice(), &["Try again in a minute."]);
}

#[test]
fn a_login_template_without_the_minutes_still_says_to_wait() {
    let env = TestEnv::empty();
    env.write(
        "config/login.html",
        include_str!("../../../../src/pages/templates/login.html").replace("if wait_minutes %", "if false %"),
    );
    let settings = "server: {limits: {failed_passwords: 1}, pages: {templates: {login: login.html}}}";
    let server = LoginServer::start_on(env, json!({}), settings, &[]);
    let browser = server.browser();
    let login = browser.open("/login");
    let notice = || browser.submit(&login, &[("username", "alice"), ("password", "wrong")]).text(".notice");
    notice();
    assert_eq!(notice(), "There have been too many wrong passwords, so you need to wait.");
}

#[test]
fn a_wrong_password_is_reported_even_if_another_user_has_signed_in() {
    let server = LoginServer::new();
    let browser = server.browser().with_header("accept", HTML);
    let login = browser.open(&LoginServer::url(&[]));
    let typed = [("username", "alice"), ("password", "wrong")];
    let redirect = browser.submit_once(&login, &typed);
    assert!(!redirect.header("location").contains("alice"));
    assert_has(&server.log_line(&redirect), &["303", "gave a wrong password"]);

    browser.sign_in(&browser.open("/login"), "bob");
    assert_has(&browser.submit(&login, &typed).text(".notice"), &["is not right"]);
}

#[test]
fn a_refused_form_has_its_own_cause_on_the_page_and_in_the_log() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let consent = browser.open(&LoginServer::url(&[("scope", "write")]));
    let assert_refused = |typed: &[(&str, &str)], notice: &str, reason: &str| {
        let page = browser.submit(&consent, typed);
        assert_has(&page.text(".notice"), &[notice]);
        assert_has(&server.log_line(&page), &["403", reason]);
    };
    assert_refused(&[("csrf", "1.2.3")], "did not match this page", "not shown to this browser");
    server.env.advance_clock(3600);
    assert_refused(&[], "This page expired", "the form has expired");
    browser.sign_in(&browser.open("/login?prompt=select_account"), "bob");
    assert_refused(&[], "Another user has signed in", "another user has signed in");
    browser.cookies.lock().unwrap().retain(|name, _| name.ends_with("session"));
    assert_refused(&[], "blocked or deleted the cookie", "sent no cookie");
}

#[test]
fn a_proxys_user_who_is_no_admin_can_sign_in_another_way_if_there_is_one() {
    let config = "server: {trusted_proxies: [127.0.0.1]}
identity_providers: [{id: proxy, type: header, user_header: X-Remote-User}]";
    let server = LoginServer::with(json!({}), config);
    let browser = server.browser().with_header("x-remote-user", "bo");
    let refused = browser.open("/admin");
    assert_eq!(refused.attributes(".footnote a", "href"), ["/account"]);
    let login = browser.open(&refused.attributes("a.button", "href")[0]);
    assert_eq!(browser.sign_in(&login, "alice").attributes("body", "data-sub"), ["alice"]);

    server.reload_after(|| server.env.remove("config/users.yaml"));
    let refused = browser.open("/admin");
    refused.assert_error_page(403, "This page is for administrators");
    assert_eq!(refused.attributes("main a", "href"), ["/account"]);
}

#[test]
fn a_provider_that_the_client_may_not_use_leads_to_those_that_it_may() {
    let server = LoginServer::new();
    let browser = server.browser();
    let refused = browser.open(&LoginServer::url(&[("idp", "nothing")]));
    assert!(browser.open(&refused.attributes("a.button", "href")[0]).is_login());
}

#[test]
fn a_server_error_at_consent_leads_back_to_the_same_choices() {
    let server = LoginServer::new();
    let browser = server.signed_in("alice");
    let consent = browser.open(&LoginServer::url(&[("scope", "write email")]));
    server.env.database.execute("ALTER TABLE sessions RENAME TO moved");
    let failed = browser.submit(&consent, &[("decision", "allow"), ("scope", "write"), ("remember", "")]);
    failed.assert_error_page(503, "Something went wrong");
    server.env.database.execute("ALTER TABLE moved RENAME TO sessions");
    let again = browser.open(&failed.attributes("a.button", "href")[0]);
    assert_eq!(again.attributes("input[checked]", "value"), ["write"]);
}
