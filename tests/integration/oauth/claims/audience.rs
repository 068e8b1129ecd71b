//! The ways in which clients name the API that a token is for.

use crate::harness::*;

const A: &str = "https://a.example";
const B: &str = "https://b.example/";

fn portal(more: &str) -> Portal {
    let grant_types = ["authorization_code", "refresh_token", "client_credentials", "password", DEVICE_CODE];
    let keys = json!({"grant_types": grant_types, "audience": [A, B, "https://c.example/mcp"], "api_key": "web-key"});
    Portal::with(keys, more)
}

fn own_token(portal: &Portal, target: &[(&str, &str)]) -> Reply {
    portal.credentials_grant("web", &[&[("scope", "write")], target].concat())
}

#[track_caller]
fn audience(reply: &Reply) -> Value {
    claims_of(&reply.token())["aud"].take()
}

#[test]
fn an_empty_path_equals_a_slash_and_the_token_has_the_configured_spelling() {
    let portal = portal("");
    for (sent, configured) in
        [("https://a.example/", A), ("https://b.example", B), ("https://A.example:443", A)]
    {
        assert_eq!(audience(&own_token(&portal, &[("resource", sent)])), configured);
    }
    assert_eq!(audience(&own_token(&portal, &[("resource", A), ("resource", "https://a.example/")])), A);
    let of_scope =
        portal.credentials_grant("web", &[("scope", "read"), ("resource", "https://api.example/")]);
    assert_eq!(audience(&of_scope), "https://api.example");
    for other in [
        "https://c.example/mcp/",
        "https://c.example/MCP",
        "https://a.example//",
        "http://a.example",
        "https:a.example",
        "https://c.example\\mcp",
    ] {
        own_token(&portal, &[("resource", other)]).assert_error(400, "invalid_target");
    }
}

#[test]
fn a_grant_holds_for_either_spelling_also_when_the_config_changes_to_the_other() {
    let portal = portal("");
    let code = portal.code(&[("scope", "write"), ("resource", "https://a.example/")]);
    let first = portal.redeem(&code, &[("resource", A)]);
    assert_eq!(audience(&first), A);
    portal.edit("web", "\"https://a.example\"", "\"https://a.example/\"");
    let second = portal.refresh(&first.ok(), &[("resource", A)]);
    assert_eq!(audience(&second), "https://a.example/");
    portal.refresh(&second.ok(), &[("resource", B)]).assert_error(400, "invalid_target");
}

#[test]
fn a_token_opens_only_the_api_whose_audience_is_spelt_as_its_own() {
    const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";
    let portal = portal(&format!(
        "
apis: [{{name: a, auth: [bearer, api_key], audience: 'https://a.example/'}}]
clients:
  - {{client_id: a, secret: a-secret, grant_types: ['{VALIDATE}'], allow_introspection: ['https://a.example/']}}
  - {{client_id: 'https://a.example/', secret: own-secret, grant_types: [], scopes: [], protected_resource: true}}
"
    ));
    let other_spelling = own_token(&portal, &[("resource", "https://a.example/")]).token();
    portal.edit("web", "\"https://a.example\"", "\"https://a.example/\"");
    let same_spelling = own_token(&portal, &[("resource", A)]).token();
    for (token, is_for_a) in [(same_spelling, true), (other_spelling, false)] {
        assert_eq!(Api::bearer(&portal, &token).send("GET", "/gateway/check/a", "").status == 200, is_for_a);
        assert_eq!(portal.is_active("a", &token), is_for_a);
        let validated = portal.post_as("a", "/token", &[("grant_type", VALIDATE), ("token", &token)]);
        assert_eq!(validated.status == 200, is_for_a);
        let form = [("client_id", "https://a.example/"), ("client_secret", "own-secret"), ("token", &token)];
        assert_eq!(portal.post("/introspect").form(&form).reply().ok()["active"], is_for_a);
    }
    assert_eq!(
        Api::nobody(&portal).with("clientid", "web-key").send("GET", "/gateway/check/a", "").status,
        200
    );
}

#[test]
fn a_team_cannot_name_anothers_client_as_its_audience_by_another_spelling() {
    let site = Site::new(
        "
server: {delegated: [teams/*]}
clients: [{client_id: 'https://a.example', secret: own-secret, grant_types: [], protected_resource: true}]
",
    );
    site.write("config/teams/shop/a.yaml", service("shop", "audience: ['https://a.example/']"));
    assert_has(&site.run("check").failure(), &["is not declared in the delegated folder"]);
}

#[test]
fn audience_counts_as_resource() {
    let portal = portal("");
    let for_b = ("audience", B);
    assert_eq!(audience(&own_token(&portal, &[for_b])), B);
    let several: [&[(&str, &str)]; 3] = [
        &[("audience", "https://a.example https://b.example")],
        &[("audience", A), for_b],
        &[("resource", A), for_b],
    ];
    for target in several {
        assert_eq!(audience(&own_token(&portal, target)), json!([A, B]));
    }
    own_token(&portal, &[("audience", "https://other.example")]).assert_error(400, "invalid_target");

    let login = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password"), for_b];
    assert_eq!(audience(&portal.post_as("web", "/token", &login)), B);
    let tokens = portal.redeem(&portal.code(&[for_b]), &[]);
    assert_eq!(audience(&tokens), B);
    portal.refresh(&tokens.ok(), &[("audience", A)]).assert_error(400, "invalid_target");
    let elsewhere = Portal::url(&[("audience", "https://other.example")]);
    assert_eq!(portal.browser().open(&elsewhere).error(), "invalid_target");
}

#[test]
fn a_device_can_send_audience() {
    let portal = portal("");
    let codes = portal.post_as("web", "/device_authorization", &[("scope", "write"), ("audience", B)]).ok();
    let browser = portal.browser();
    let question = browser.sign_in(&browser.open(text(&codes["verification_uri_complete"])), "alice");
    browser.submit(&question, &[("decision", "allow")]);
    let poll = [("grant_type", DEVICE_CODE), ("device_code", text(&codes["device_code"]))];
    assert_eq!(audience(&portal.post_as("web", "/token", &poll)), B);
}
