//! The `/oauth` API, the `validate_bearer` grant, and usage limits.

use crate::harness::*;

const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

/// Starts a server with two scopes that have usage limits. The client `validator` may validate every token, and
/// `narrow` only those for another audience.
fn start_server() -> LoginServer {
    let config = json!({
        "scopes": [{"name": "ten", "usage_limit": 10}, {"name": "twice", "usage_limit": 2, "structured": {}}],
        "apis": [{"name": "any", "any_token": true}, {"name": "strict", "scopes": ["email"]}],
        "clients": [
            {"client_id": "validator", "secret": "validator-secret", "grant_types": [VALIDATE]},
            {"client_id": "narrow", "secret": "narrow-secret", "grant_types": [VALIDATE], "allow_introspection": ["https://other.example"]},
        ],
    });
    let app = json!({"identifier": "oneginiApp", "platform": "ios", "version": "1.0"});
    LoginServer::with(json!({"scopes": "openid read write ten twice", "app": app}), &config.to_string())
}

/// Validates the access token of a token response as the client `id`.
fn validate(server: &LoginServer, id: &str, tokens: &Value) -> Reply {
    server.post_as(
        id,
        "/oauth/v1/token",
        &[("grant_type", VALIDATE), ("token", tokens["access_token"].as_str().unwrap())],
    )
}

#[test]
fn both_path_versions_sign_in_with_idp_and_language() {
    let server = start_server();
    for base in ["/oauth", "/oauth/v1"] {
        let browser = server.browser();
        let login = browser
            .open(&format!("{base}{}", LoginServer::url(&[("idp", "local"), ("language", "nl_NL_east")])));
        assert_eq!(login.text("h1"), "Inloggen");
        let code = LoginServer::consent(&browser, browser.sign_in(&login, "alice")).code();
        let path = format!("{base}/token");
        let form = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
        assert!(
            !server
                .post_as("nobody", &path, &form)
                .assert_error(401, "invalid_client")
                .header("www-authenticate")
                .is_empty()
        );
        assert_eq!(server.post_as("web", &path, &form).ok()["token_type"], "bearer");
        let refused = browser.open(&format!("{base}{}", LoginServer::url(&[("idp", "idp2Id")])));
        assert_eq!(refused.status, 403);
        assert!(refused.body.contains("Unable to determine identity provider"));
    }
}

#[test]
fn the_validation_grant_reports_every_field() {
    let server = start_server();
    let reply = validate(&server, "validator", &server.tokens(&[("scope", "read write ten")]));
    let report = reply.ok();
    let expected = json!({
        "token_type": "bearer", "client_id": "web", "expires_in": report["expires_in"], "scope": "read write ten", "usage_limit": 10,
        "usage_count": 1, "reference_id": "alice", "app_identifier": "oneginiApp", "app_version": "1.0", "app_platform": "ios",
        "user_attributes": report["user_attributes"],
    });
    assert_eq!(report, expected);
    assert_eq!(reply.header("cache-control"), "no-store");
    assert_eq!(reply.header("pragma"), "no-cache");
    assert!(
        report["user_attributes"]
            .as_array()
            .unwrap()
            .contains(&json!({"name": "department", "value": "Sales"}))
    );

    let of_service =
        validate(&server, "validator", &json!({"access_token": server.token_of("gateway")})).ok();
    assert_eq!(keys_of(&of_service), "client_id expires_in scope token_type");
}

#[test]
fn the_validation_grant_returns_its_documented_errors() {
    let server = start_server();
    let tokens = server.tokens(&[]);
    validate(&server, "validator", &json!({"access_token": tokens["refresh_token"]}))
        .assert_error(400, "invalid_grant");
    validate(&server, "narrow", &tokens).assert_error(400, "invalid_grant");
    validate(&server, "validator", &json!({"access_token": ""})).assert_error(400, "invalid_request");
    validate(&server, "nobody", &tokens).assert_error(401, "invalid_client");
    validate(&server, "web", &tokens).assert_error(400, "unauthorized_client");
    server
        .post_as("validator", "/oauth/token", &[("grant_type", "magic")])
        .assert_error(400, "unsupported_grant_type");
    server.env.database.execute("UPDATE tokens SET claims = 'damaged'");
    validate(&server, "validator", &tokens).assert_error(500, "internal_server_error");
}

#[test]
fn of_200_concurrent_validations_exactly_the_limit_succeed() {
    let server = start_server();
    let tokens = server.tokens(&[("scope", "ten")]);
    let replies = concurrently(200, || validate(&server, "validator", &tokens));
    let mut counts: Vec<_> = replies
        .iter()
        .filter(|reply| reply.status == 200)
        .map(|reply| reply.json()["usage_count"].as_i64().unwrap())
        .collect();
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=10));
    assert_eq!(replies.iter().filter(|reply| reply.status == 400).count(), 190);
}

#[test]
fn the_lowest_limit_applies_and_only_successful_validations_count() {
    let server = start_server();
    let tokens = server.tokens(&[("scope", "openid ten twice:x")]);
    let token = tokens["access_token"].as_str().unwrap();
    assert!(!token.contains('.'));

    let gateway = |api| Api::bearer(&server, token).send("GET", &format!("/gateway/check/{api}"), "").status;
    assert_eq!(server.userinfo(&tokens["access_token"]).status, 200);
    assert_eq!(gateway("strict"), 403);
    assert_eq!(validate(&server, "narrow", &tokens).status, 400);
    assert_eq!(gateway("any"), 200);
    assert_eq!(server.get(&format!("/oauth2/tokeninfo?access_token={token}")).status, 200);
    assert!(!server.token_is_active(&tokens));
    assert_eq!(gateway("any"), 401);
    assert_eq!(server.userinfo(&tokens["access_token"]).status, 401);
    server.refresh(&tokens, &[("scope", "ten")]).assert_error(400, "invalid_scope");
    assert_eq!(server.refresh(&tokens, &[]).ok()["scope"], "openid");
}
