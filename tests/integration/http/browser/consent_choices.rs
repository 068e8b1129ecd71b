//! What a user has unticked on the consent page stays unticked.

use crate::harness::*;

const SCOPE: (&str, &str) = ("scope", "openid read email");
const WHITELIST: &str = "whitelists: [{client_id: web, allowed_scopes: [openid, read, email, payment]}]";
const ASK: (&str, &str) = ("prompt", "consent");
const WITHOUT_EMAIL: [(&str, &str); 2] = [("decision", "allow"), ("scope", "read")];

/// The values of the ticked boxes. That of "Remember my choice" is `true`.
fn ticked(page: &Page) -> Vec<String> {
    page.attributes("input[checked]", "value")
}

fn granted(server: &LoginServer, redirect: &Page) -> Value {
    server.redeem(&redirect.code(), &[]).ok()["scope"].clone()
}

/// A browser in which alice has declined `email`, and has had that remembered.
fn after_declining(server: &LoginServer) -> Browser<'_> {
    let browser = server.browser();
    let consent = browser.sign_in(&browser.open(&LoginServer::url(&[SCOPE, ASK])), "alice");
    browser.submit(&consent, &WITHOUT_EMAIL).code();
    browser
}

#[test]
fn choices_survive_a_new_login_even_if_an_approval_covers_the_request_by_then() {
    let server = LoginServer::with(json!({}), "server: {sessions: {lifetime: 2h}}");
    let browser = server.browser();
    let consent = browser.sign_in(&browser.open(&LoginServer::url(&[SCOPE])), "alice");
    server.code(&[SCOPE]);
    server.env.advance_clock(7200);
    let login = browser.submit(&consent, &[WITHOUT_EMAIL[0], WITHOUT_EMAIL[1], ("remember", "")]);
    assert_eq!(ticked(&browser.sign_in(&login, "alice")), ["openid", "read"]);
}

#[test]
fn a_declined_scope_is_left_out_until_the_user_ticks_it() {
    let server = LoginServer::new();
    let browser = after_declining(&server);
    for prompt in ["", "none"] {
        assert_eq!(
            granted(&server, &browser.open(&LoginServer::url(&[SCOPE, ("prompt", prompt)]))),
            "openid read"
        );
    }
    let wider = browser.open(&LoginServer::url(&[("scope", "email write")]));
    assert_eq!(ticked(&wider), ["write", "true"]);
    assert_eq!(ticked(&browser.open(&LoginServer::url(&[("scope", "email")]))), ["true"]);

    let asked = browser.open(&LoginServer::url(&[SCOPE, ASK]));
    assert_eq!(ticked(&asked), ["openid", "read", "true"]);
    browser.submit(&asked, &[WITHOUT_EMAIL[0], WITHOUT_EMAIL[1], ("scope", "email")]).code();
    assert_eq!(granted(&server, &browser.open(&LoginServer::url(&[SCOPE]))), "openid read email");
}

#[test]
fn neither_a_whitelist_nor_a_link_nor_a_denial_ticks_a_declined_scope() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let browser = after_declining(&server);
    assert_eq!(granted(&server, &browser.open(&LoginServer::url(&[SCOPE]))), "openid read");

    let planted = browser.open(&LoginServer::url(&[SCOPE, ("grantry_choices", "scope=email")]));
    assert_eq!(ticked(&planted), ["openid"]);
    browser.submit(&planted, &[("decision", "deny")]).error();
    assert_eq!(ticked(&browser.open(&LoginServer::url(&[SCOPE, ASK]))), ["openid", "read", "true"]);
}

#[test]
fn a_declined_scope_does_not_expire_while_a_whitelisted_client_is_in_use() {
    let server = LoginServer::with(json!({}), WHITELIST);
    after_declining(&server);
    for _ in 0..2 {
        server.env.advance_clock(200 * 86_400);
        assert_eq!(server.tokens(&[SCOPE])["scope"], "openid read");
    }
}

#[test]
fn a_declined_scope_is_not_listed_and_survives_a_withdrawal() {
    let server = LoginServer::with(json!({}), WHITELIST);
    // The whitelist entry's approval is older than the decline.
    server.signed_in("alice");
    let browser = after_declining(&server);
    let alice = Api::cookies(&server, &browser).with("x-requested-with", "test");
    assert_eq!(keys_of(&alice.get("/api/applications")[0]["scopes"]), "openid payment read");

    alice.delete("/api/applications/web");
    assert_eq!(alice.get("/api/applications"), json!([]));
    assert_eq!(alice.get("/api/approved"), json!([]));
    assert_eq!(granted(&server, &browser.open(&LoginServer::url(&[SCOPE]))), "openid read");
    assert_eq!(alice.get("/api/approved")[0]["allowedScopes"], json!(["openid", "payment", "read"]));
}

#[test]
fn a_forgotten_approval_allows_nothing_and_keeps_its_declined_scope() {
    let server = LoginServer::new();
    let browser = after_declining(&server);
    let alice = Api::cookies(&server, &browser).with("x-requested-with", "test");
    alice.delete(&alice.path_of("/api/approved", "clientId", "web"));
    assert_eq!(alice.get("/api/approved"), json!([]));
    assert_eq!(ticked(&browser.open(&LoginServer::url(&[SCOPE]))), ["openid", "read", "true"]);
}

#[test]
fn an_earlier_grant_keeps_a_scope_that_is_declined_later() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[SCOPE]);
    after_declining(&server);
    assert_eq!(server.refresh(&tokens, &[]).ok()["scope"], "openid read email");
}

#[test]
fn declining_a_structured_scope_declines_its_values_until_the_user_ticks_one() {
    let server = LoginServer::with(json!({}), WHITELIST);
    let browser = server.signed_in("alice");
    let request = |scope| browser.open(&LoginServer::url(&[("scope", scope)]));
    let ask = |scope| browser.open(&LoginServer::url(&[("scope", scope), ASK]));
    let decline_payment =
        || browser.submit(&ask("openid payment"), &[("decision", "allow"), ("scope", "")]).code();

    decline_payment();
    assert_eq!(granted(&server, &request("openid payment:1")), "openid");
    let asked = ask("openid payment:1");
    assert_eq!(ticked(&asked), ["openid", "true"]);

    browser.submit(&asked, &[("decision", "allow"), ("scope", "payment:1")]).code();
    assert_eq!(granted(&server, &request("openid payment:1 payment:2")), "openid payment:1");
    decline_payment();
    assert_eq!(granted(&server, &request("openid payment:1")), "openid");
}

#[test]
fn a_declined_scope_survives_an_export_and_an_import() {
    let source = LoginServer::new();
    after_declining(&source);
    let document = source.env.run("export").success();

    let target = LoginServer::new();
    target.env.run_with_input("import -", &document).success();
    let browser = target.browser();
    let redirect = browser.sign_in(&browser.open(&LoginServer::url(&[SCOPE])), "alice");
    assert_eq!(granted(&target, &redirect), "openid read");
}
