//! The `prompt` and `max_age` that the server sends to an upstream provider, and how it reports missing claims.

use crate::harness::*;

const CORP: (&str, &str) = ("idp", "corp");
const DISCOVERY: &str = "/.well-known/openid-configuration";

/// Starts a server whose only way to sign in is the provider. `more` contains further keys of the provider.
fn set_up(more: &str) -> (MockProvider, LoginServer) {
    let provider = MockProvider::start();
    let config = provider.config(more) + "---\nidentity_providers: [{id: local, enabled: false}]";
    (provider, LoginServer::with(json!({}), &config))
}

/// Follows the button on a 403 page.
fn try_again(browser: &Browser, page: &Page) -> Page {
    assert_eq!(page.status, 403);
    browser.open(&page.attributes("a.button", "href")[0])
}

#[test]
fn a_provider_may_list_auth_time_and_leave_it_out() {
    let (provider, server) = set_up("");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["claims_supported"] = json!(["auth_time"]);
    let sign_in = |url: String, (name, value): (&str, &str)| {
        let browser = server.browser();
        let to_provider = browser.open(&url);
        assert_eq!(to_provider.response()[name], value);
        let redirect =
            LoginServer::consent(&browser, provider.complete_login(&browser, &to_provider, json!({})));
        assert!(
            LoginServer::id_token_claims(&server.redeem(&redirect.code(), &[]).ok())["auth_time"].is_i64()
        );
    };
    for requested in [("prompt", "login"), ("max_age", "0"), ("max_age", "600")] {
        sign_in(LoginServer::url(&[requested]), requested);
    }
    server.change_client(json!({"default_max_age": 60000}));
    sign_in(LoginServer::url(&[]), ("max_age", "60000"));
}

#[test]
fn an_old_auth_time_counts_also_where_the_metadata_does_not_list_the_claim() {
    let (provider, server) = set_up("");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["claims_supported"] = json!(["sub"]);
    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&[("prompt", "login")]));
    let refused = provider.complete_login(&browser, &to_provider, json!({"auth_time": 1}));
    assert_has(&server.log_line(&refused), &["502", "asked for a new login"]);
}

#[test]
fn a_login_that_stays_too_old_is_refused_after_one_more_try() {
    let (provider, server) = set_up("");
    let browser = server.browser();
    let first = browser.open(&LoginServer::url(&[("max_age", "60")]));
    let second = provider.complete_login(&browser, &first, json!({"auth_time": 1}));
    assert_eq!(second.response()["prompt"], "login");
    let refused = provider.complete_login(&browser, &second, json!({"auth_time": 1}));
    assert_has(&server.log_line(&refused), &["502", "asked for a new login"]);
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM accounts"), 0);
}

#[test]
fn the_console_lets_a_user_with_the_wrong_account_choose_another() {
    let (provider, server) =
        set_up("require_claims: {team: ours}, roles: {claim: groups, map: {ops: admin}}");
    let browser = server.browser();
    let first = browser.open("/admin");
    assert_eq!(first.response().get("prompt"), None);

    let not_admitted = provider.complete_login(&browser, &first, json!({"team": "theirs"}));
    let second = try_again(&browser, &not_admitted);
    assert_eq!(second.response()["prompt"], "login");

    let unassigned =
        provider.prepare(&second, json!({})).replace("code=upstream-code", "error=access_denied");
    let third = try_again(&browser, &browser.open(&unassigned));
    assert_eq!(third.response()["prompt"], "login");

    let no_admin = provider.complete_login(&browser, &third, json!({"team": "ours"}));
    no_admin.assert_error_page(403, "This page is for administrators");
    let fourth = try_again(&browser, &no_admin);
    assert_eq!(fourth.response()["prompt"], "login");

    let console = provider.complete_login(&browser, &fourth, json!({"team": "ours", "groups": ["ops"]}));
    assert_has(&console.body, &["corp:7", "admin.js"]);
    assert_eq!(console.status, 200);
}

#[test]
fn a_local_user_who_is_not_an_admin_can_sign_in_as_another() {
    let server = LoginServer::new();
    let browser = server.browser();
    let refused = browser.sign_in(&browser.open("/admin"), "bob");
    let console = browser.sign_in(&try_again(&browser, &refused), "alice");
    assert_eq!(console.status, 200);
    assert_has(&console.body, &["alice", "admin.js"]);
}

#[test]
fn trying_again_keeps_an_applications_demand_for_a_new_login() {
    let (provider, server) = set_up("require_claims: {team: ours}");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["prompt_values_supported"] =
        json!(["login", "select_account"]);
    let browser = server.browser();
    let to_provider = browser.open(&LoginServer::url(&[("prompt", "login"), ("login_hint", "bo")]));
    let again = try_again(&browser, &provider.complete_login(&browser, &to_provider, json!({}))).response();
    assert_eq!(again["prompt"], "login");
    assert_eq!(again.get("login_hint"), None);
}

#[test]
fn an_operators_own_prompt_and_max_age_are_kept() {
    let cases = [
        ("select_account", "select_account", "select_account"),
        ("select_account", "login", "select_account login"),
        ("consent", "login", "consent login"),
        ("login", "select_account", "login"),
        ("none", "login", "login"),
    ];
    for (configured, requested, expected) in cases {
        let (_provider, server) =
            set_up(&format!("authorization_parameters: {{prompt: {configured}, max_age: '300'}}"));
        let request = server
            .browser()
            .open(&LoginServer::url(&[CORP, ("prompt", requested), ("max_age", "900")]))
            .response();
        assert_eq!(request["prompt"], expected);
        assert_eq!(request["max_age"], "300");
    }
}

/// `check` contacts no provider.
#[test]
fn an_entra_issuer_must_name_its_tenant() {
    let env = TestEnv::empty();
    for tenant in ["{tenantid}", "common", "organizations", "consumers", "example.onmicrosoft.com"] {
        for keys in ["", "allow_anyone: true"] {
            let issuer = format!("https://login.microsoftonline.com/{tenant}/v2.0");
            let provider = format!("{{id: corp, type: oidc, client_id: us, issuer: '{issuer}', {keys}}}");
            env.write("config/main.yaml", format!("identity_providers: [{provider}]"));
            let report = env.run("check").failure();
            assert_has(&report, &["name the tenant"]);
            assert!(!report.contains("anybody can make an account"), "{report}");
        }
    }
}

#[test]
fn metadata_for_many_tenants_on_another_host_is_explained() {
    let (provider, server) = set_up("");
    provider.script().documents.get_mut(DISCOVERY).unwrap()["issuer"] =
        json!(format!("{}/{{tenantid}}/v2.0", provider.url));
    assert_has(&server.log_line(&server.browser().open(&LoginServer::url(&[]))), &["502", "name the tenant"]);
}

#[test]
fn the_log_names_each_configured_claim_that_is_missing() {
    let (provider, server) =
        set_up("claims: {name: display, email: mail}, roles: {claim: realm_access.roles}");
    let browser = server.browser();
    provider.complete_login(
        &browser,
        &browser.open(&LoginServer::url(&[])),
        json!({"mail": "bo@example.com"}),
    );
    let log = server.log();
    let lines: Vec<_> = log.lines().filter(|line| line.contains("configured claim")).collect();
    assert_eq!(lines.len(), 2, "{log}");
    assert_has(&lines.concat(), &["display", "realm_access.roles"]);
}

#[test]
fn the_log_names_a_missing_header_once() {
    let config = "
server: {trusted_proxies: [127.0.0.1]}
identity_providers: [{id: proxy, type: header, user_header: X-User, roles: {claim: X-Groups}}]";
    let server = LoginServer::with(json!({}), config);
    let browser = server.browser().with_header("x-user", "bo");
    for _ in 0..3 {
        assert!(browser.open(&LoginServer::url(&[])).is_consent());
    }
    assert_eq!(server.log().lines().filter(|line| line.contains("X-Groups")).count(), 1);
}
