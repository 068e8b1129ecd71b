//! Scopes that client libraries request even if the server does not offer them.

use crate::harness::*;

#[test]
fn an_undeclared_scope_is_dropped_from_an_openid_request() {
    let grant_types = ["authorization_code", "refresh_token", "password", DEVICE_CODE_GRANT];
    let server = LoginServer::with(json!({"grant_types": grant_types}), "");
    let scope = ("scope", "openid profile roles");
    let tokens = server.tokens(&[scope]);
    assert_eq!(tokens["scope"], "openid profile");
    eventually("the dropped scope was logged", || {
        server.log().lines().any(|line| line.contains("left out") && line.contains("roles"))
    });
    assert_eq!(server.refresh(&tokens, &[scope]).ok()["scope"], "openid profile");

    let login = [("grant_type", "password"), ("username", "bob"), ("password", "bob-password"), scope];
    assert_eq!(server.post_as("web", "/token", &login).ok()["scope"], "openid profile");
    server.post_as("web", "/device_authorization", &[scope]).ok();
    let pushed = [("response_type", "code"), ("redirect_uri", CALLBACK), scope];
    assert_eq!(server.post_as("web", "/par", &pushed).status, 201);
}

#[test]
fn other_scopes_that_a_client_cannot_have_are_refused() {
    let server = LoginServer::with(json!({}), &service("robot", "scopes: [openid]"));
    for scope in ["openid phone", "openid grantry.account", "read roles", "openid profile,email"] {
        assert_eq!(
            server.browser().open(&LoginServer::url(&[("scope", scope)])).error(),
            "invalid_scope",
            "{scope}"
        );
    }
    server.credentials_grant("robot", &[("scope", "openid roles")]).assert_error(400, "invalid_scope");
    server.refresh(&server.tokens(&[]), &[("scope", "openid write")]).assert_error(400, "invalid_scope");
}

#[test]
fn offline_access_is_left_out_for_a_client_that_cannot_refresh() {
    let server = LoginServer::with(
        json!({"grant_types": ["authorization_code"]}),
        &service("robot", "scopes: [read]"),
    );
    let tokens = server.tokens(&[("scope", "read openid profile offline_access")]);
    assert_eq!(tokens["scope"], "read openid profile");
    assert_eq!(tokens.get("refresh_token"), None);
    assert_eq!(server.credentials_grant("robot", &[("scope", "read offline_access")]).ok()["scope"], "read");
    let alone = server.credentials_grant("robot", &[("scope", "offline_access")]);
    assert_has(&error_description(alone.assert_error(400, "invalid_scope")), &["refresh_token"]);
}

#[test]
fn a_client_can_request_every_scope_that_discovery_lists() {
    let server = LoginServer::with(
        json!({"scopes": "openid profile email address phone groups read write work payment"}),
        "",
    );
    for path in ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"] {
        let metadata = server.get(path).ok();
        let listed: Vec<_> = metadata["scopes_supported"].as_array().unwrap().iter().map(text).collect();
        let scope = listed.join(" ");
        assert!(!scope.contains("grantry."), "{scope}");
        assert_eq!(server.tokens(&[("scope", &scope)])["scope"], scope);
    }
}
