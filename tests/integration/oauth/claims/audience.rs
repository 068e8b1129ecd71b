//! How a client selects the audience of a token, with `resource` or `audience`.

use crate::harness::*;

const A: &str = "https://a.example";
const B: &str = "https://b.example/";

/// Starts a server whose client has three audiences. `more` is further config.
fn start_server(more: &str) -> LoginServer {
    let grant_types =
        ["authorization_code", "refresh_token", "client_credentials", "password", DEVICE_CODE_GRANT];
    let keys = json!({"grant_types": grant_types, "audience": [A, B, "https://c.example/mcp"], "api_key": "web-key"});
    LoginServer::with(keys, more)
}

/// Requests a `client_credentials` token, with parameters that select its audience.
fn client_token(server: &LoginServer, target: &[(&str, &str)]) -> Reply {
    server.credentials_grant("web", &[&[("scope", "write")], target].concat())
}

/// The `aud` of the access token in a token response.
#[track_caller]
fn audience(reply: &Reply) -> Value {
    claims_of(&reply.token())["aud"].take()
}

#[test]
fn an_empty_path_equals_a_slash_and_the_token_has_the_configured_spelling() {
    let server = start_server("");
    for (sent, configured) in
        [("https://a.example/", A), ("https://b.example", B), ("https://A.example:443", A)]
    {
        assert_eq!(audience(&client_token(&server, &[("resource", sent)])), configured);
    }
    assert_eq!(audience(&client_token(&server, &[("resource", A), ("resource", "https://a.example/")])), A);

    let of_scope =
        server.credentials_grant("web", &[("scope", "read"), ("resource", "https://api.example/")]);
    assert_eq!(audience(&of_scope), "https://api.example");
    for other in [
        "https://c.example/mcp/",
        "https://c.example/MCP",
        "https://a.example//",
        "http://a.example",
        "https:a.example",
        "https://c.example\\mcp",
    ] {
        client_token(&server, &[("resource", other)]).assert_error(400, "invalid_target");
    }
}

#[test]
fn a_grant_accepts_either_spelling_even_after_the_config_changes_to_the_other() {
    let server = start_server("");
    let code = server.code(&[("scope", "write"), ("resource", "https://a.example/")]);
    let first = server.redeem(&code, &[("resource", A)]);
    assert_eq!(audience(&first), A);
    server.edit("web", "\"https://a.example\"", "\"https://a.example/\"");
    let second = server.refresh(&first.ok(), &[("resource", A)]);
    assert_eq!(audience(&second), "https://a.example/");
    server.refresh(&second.ok(), &[("resource", B)]).assert_error(400, "invalid_target");
}

#[test]
fn a_token_is_valid_only_at_the_api_whose_audience_has_the_same_spelling() {
    const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";
    let server = start_server(&format!(
        "
apis: [{{name: a, auth: [bearer, api_key], audience: 'https://a.example/'}}]
clients:
  - {{client_id: a, secret: a-secret, grant_types: ['{VALIDATE}'], allow_introspection: ['https://a.example/']}}
  - {{client_id: 'https://a.example/', secret: own-secret, grant_types: [], scopes: [], protected_resource: true}}
"
    ));
    let other_spelling = client_token(&server, &[("resource", "https://a.example/")]).token();
    server.edit("web", "\"https://a.example\"", "\"https://a.example/\"");
    let same_spelling = client_token(&server, &[("resource", A)]).token();
    for (token, is_for_a) in [(same_spelling, true), (other_spelling, false)] {
        assert_eq!(Api::bearer(&server, &token).send("GET", "/gateway/check/a", "").status == 200, is_for_a);
        assert_eq!(server.is_active("a", &token), is_for_a);
        let validated = server.post_as("a", "/token", &[("grant_type", VALIDATE), ("token", &token)]);
        assert_eq!(validated.status == 200, is_for_a);
        let form = [("client_id", "https://a.example/"), ("client_secret", "own-secret"), ("token", &token)];
        assert_eq!(server.post("/introspect").form(&form).reply().ok()["active"], is_for_a);
    }
    assert_eq!(
        Api::anonymous(&server).with("clientid", "web-key").send("GET", "/gateway/check/a", "").status,
        200
    );
}

#[test]
fn a_team_cannot_use_another_owners_client_as_its_audience_by_respelling_it() {
    let env = TestEnv::new(
        "
server: {delegated: [teams/*]}
clients: [{client_id: 'https://a.example', secret: own-secret, grant_types: [], protected_resource: true}]
",
    );
    env.write("config/teams/shop/a.yaml", service("shop", "audience: ['https://a.example/']"));
    assert_has(&env.run("check").failure(), &["is not declared in the delegated folder"]);
}

#[test]
fn the_audience_parameter_works_like_resource() {
    let server = start_server("");
    let for_b = ("audience", B);
    assert_eq!(audience(&client_token(&server, &[for_b])), B);
    let several: [&[(&str, &str)]; 3] = [
        &[("audience", "https://a.example https://b.example")],
        &[("audience", A), for_b],
        &[("resource", A), for_b],
    ];
    for target in several {
        assert_eq!(audience(&client_token(&server, target)), json!([A, B]));
    }
    client_token(&server, &[("audience", "https://other.example")]).assert_error(400, "invalid_target");

    let login = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password"), for_b];
    assert_eq!(audience(&server.post_as("web", "/token", &login)), B);
    let tokens = server.redeem(&server.code(&[for_b]), &[]);
    assert_eq!(audience(&tokens), B);
    server.refresh(&tokens.ok(), &[("audience", A)]).assert_error(400, "invalid_target");
    let elsewhere = LoginServer::url(&[("audience", "https://other.example")]);
    assert_eq!(server.browser().open(&elsewhere).error(), "invalid_target");
}

#[test]
fn a_device_request_accepts_the_audience_parameter() {
    let server = start_server("");
    let codes = server.post_as("web", "/device_authorization", &[("scope", "write"), ("audience", B)]).ok();
    let browser = server.browser();
    let consent_page = browser.sign_in(&browser.open(text(&codes["verification_uri_complete"])), "alice");
    browser.submit(&consent_page, &[("decision", "allow")]);
    let poll = [("grant_type", DEVICE_CODE_GRANT), ("device_code", text(&codes["device_code"]))];
    assert_eq!(audience(&server.post_as("web", "/token", &poll)), B);
}
