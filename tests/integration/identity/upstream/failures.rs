//! The check that a provider is up, and callbacks that are repeated.

use crate::harness::*;

const CORP: [(&str, &str); 1] = [("idp", "corp")];
const DISCOVERY: &str = "/.well-known/openid-configuration";

fn requests_to(provider: &MockProvider, path: &str) -> usize {
    provider.script().requested_paths.iter().filter(|requested| *requested == path).count()
}

#[test]
fn all_logins_share_one_check_of_a_slow_provider_and_then_go_on_to_it() {
    let provider = MockProvider::start();
    let server =
        LoginServer::with(json!({}), &(provider.config("") + "server: {limits: {outbound_time: 60s}}"));
    let begin = || server.browser().open(&LoginServer::url(&CORP));
    assert_eq!(begin().status, 302);

    provider.script().documents.remove(DISCOVERY);
    server.env.advance_clock(2);
    let before = requests_to(&provider, DISCOVERY);
    for page in concurrently(6, begin).into_iter().chain([begin()]) {
        assert!(page.header("location").starts_with(&provider.url), "{page:?}");
    }
    assert_eq!(requests_to(&provider, DISCOVERY), before + 1);
}

#[test]
fn a_provider_that_refuses_the_check_is_still_up() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    assert_eq!(server.browser().open(&LoginServer::url(&CORP)).status, 302);
    provider.script().documents.insert(DISCOVERY, json!({"error": "slow_down"}));
    server.env.advance_clock(2);
    assert_eq!(server.browser().open(&LoginServer::url(&CORP)).status, 302);
}

#[test]
fn a_repeated_callback_gets_the_session_only_soon_and_with_the_same_code() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    let browser = server.browser();
    let callback = provider.prepare(&browser.open(&LoginServer::url(&CORP)), json!({}));
    let without_session = || server.browser().with_cookies_of(&browser);
    let goes_to_provider = |page: Page| page.header("location").starts_with(&provider.url);

    assert!(
        concurrently(2, || without_session().open(&callback).is_consent())
            .iter()
            .all(|is_consent| *is_consent)
    );
    assert!(goes_to_provider(without_session().open(&callback.replace("upstream-code", "guessed"))));
    server.env.advance_clock(30);
    assert!(goes_to_provider(without_session().open(&callback)));
    assert_eq!(requests_to(&provider, "/token"), 1);
}

#[test]
fn another_response_after_a_refusal_starts_the_login_again_but_only_once() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("require_claims: {groups: employees}");
    for first_response in ["code=private", "error=access_denied"] {
        let browser = server.browser();
        let callback = provider.prepare(&browser.open(&LoginServer::url(&CORP)), json!({}));
        let first = callback.replace("code=upstream-code", first_response);
        assert_eq!(browser.open(&first).status, 403);
        assert_eq!(browser.open(&first).status, 403);

        let to_provider = browser.open(&callback);
        assert!(to_provider.header("location").starts_with(&provider.url), "{to_provider:?}");
        assert_eq!(to_provider.response().get("prompt"), None);

        let stopped = browser.open(&callback);
        stopped.assert_error_page(400, "This sign-in has expired");
        assert_eq!(stopped.text("a.button"), "Try again");
        assert!(
            provider.complete_login(&browser, &to_provider, json!({"groups": ["employees"]})).is_consent()
        );
    }
}

#[test]
fn another_response_after_a_login_does_not_go_on_as_the_first_account() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&CORP));
    let callback = provider.prepare(&to_provider, json!({"preferred_username": "first"}));
    assert_has(&browser.open(&callback).text(".lead"), &["first"]);

    let to_provider = browser.open(&callback.replace("upstream-code", "other-code"));
    assert!(to_provider.response().contains_key("prompt"));
    provider.script().documents.insert("/me", json!({"sub": "8"}));
    let claims = json!({"sub": "8", "preferred_username": "second"});
    assert_has(&provider.complete_login(&browser, &to_provider, claims).text(".lead"), &["second"]);
}

#[test]
fn a_callback_of_a_finished_request_says_that_the_user_is_signed_in() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    let browser = server.browser();
    let callback = provider.prepare(&browser.open(&LoginServer::url(&CORP)), json!({}));
    LoginServer::consent(&browser, browser.open(&callback)).code();
    browser.open(&callback).assert_error_page(200, "You are signed in");
}

#[test]
fn no_other_way_is_offered_if_the_client_or_its_pushed_request_allows_none() {
    let UpstreamLogin { provider, server } = UpstreamLogin::with("");
    let links_after_cancelling = |url: &str| {
        let browser = server.browser();
        let callback = provider.prepare(&browser.open(url), json!({}));
        browser.open(&callback.replace("code=upstream-code", "error=access_denied")).text("a.button")
    };
    assert_has(&links_after_cancelling(&LoginServer::url(&CORP)), &["Sign in another way"]);
    assert_eq!(links_after_cancelling(&pushed_url(&push_request(&server, &CORP))), "Try again");
    server.change_client(json!({"identity_providers": ["corp"]}));
    assert_eq!(links_after_cancelling(&LoginServer::url(&CORP)), "Try again");
}
