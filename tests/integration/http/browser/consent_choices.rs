//! What a user has unticked on the consent page stays unticked.

use crate::harness::*;

const SCOPE: (&str, &str) = ("scope", "openid read email");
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
    let server =
        LoginServer::with(json!({}), "whitelists: [{client_id: web, allowed_scopes: [openid, read, email]}]");
    let browser = after_declining(&server);
    assert_eq!(granted(&server, &browser.open(&LoginServer::url(&[SCOPE]))), "openid read");

    let planted = browser.open(&LoginServer::url(&[SCOPE, ("grantry_choices", "scope=email")]));
    assert_eq!(ticked(&planted), ["openid"]);
    browser.submit(&planted, &[("decision", "deny")]).error();
    assert_eq!(ticked(&browser.open(&LoginServer::url(&[SCOPE, ASK]))), ["openid", "read", "true"]);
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
