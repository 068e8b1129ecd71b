//! `/oauth`, the validation grant, and usage limits.

use crate::harness::*;

const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

fn portal() -> Portal {
    let config = json!({
        "scopes": [{"name": "ten", "usage_limit": 10}, {"name": "twice", "usage_limit": 2, "structured": {}}],
        "apis": [{"name": "any", "any_token": true}, {"name": "strict", "scopes": ["email"]}],
        "clients": [
            {"client_id": "validator", "secret": "validator-secret", "grant_types": [VALIDATE]},
            {"client_id": "narrow", "secret": "narrow-secret", "grant_types": [VALIDATE], "allow_introspection": ["https://other.example"]},
        ],
    });
    let app = json!({"identifier": "oneginiApp", "platform": "ios", "version": "1.0"});
    Portal::with(json!({"scopes": "openid read write ten twice", "app": app}), &config.to_string())
}

fn validate(portal: &Portal, id: &str, tokens: &Value) -> Reply {
    portal.post_as(
        id,
        "/oauth/v1/token",
        &[("grant_type", VALIDATE), ("token", tokens["access_token"].as_str().unwrap())],
    )
}

#[test]
fn both_path_versions_sign_in_with_idp_and_language() {
    let portal = portal();
    for base in ["/oauth", "/oauth/v1"] {
        let browser = portal.browser();
        let login =
            browser.open(&format!("{base}{}", Portal::url(&[("idp", "local"), ("language", "nl_NL_east")])));
        assert_eq!(login.text("h1"), "Inloggen");
        let code = Portal::consent(&browser, browser.sign_in(&login, "alice")).code();
        let (path, form) = (
            format!("{base}/token"),
            [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)],
        );
        assert!(
            !portal
                .post_as("nobody", &path, &form)
                .assert_error(401, "invalid_client")
                .header("www-authenticate")
                .is_empty()
        );
        assert_eq!(portal.post_as("web", &path, &form).ok()["token_type"], "bearer");
        let refused = browser.open(&format!("{base}{}", Portal::url(&[("idp", "idp2Id")])));
        assert!(refused.status == 403 && refused.body.contains("Unable to determine identity provider"));
    }
}

#[test]
fn the_validation_grant_reports_every_field() {
    let portal = portal();
    let reply = validate(&portal, "validator", &portal.tokens(&[("scope", "read write ten")]));
    let report = reply.ok();
    let expected = json!({
        "token_type": "bearer", "client_id": "web", "expires_in": report["expires_in"], "scope": "read write ten", "usage_limit": 10,
        "usage_count": 1, "reference_id": "alice", "app_identifier": "oneginiApp", "app_version": "1.0", "app_platform": "ios",
        "user_attributes": report["user_attributes"],
    });
    assert_eq!(
        (&report, reply.header("cache-control"), reply.header("pragma")),
        (&expected, "no-store", "no-cache")
    );
    assert!(
        report["user_attributes"]
            .as_array()
            .unwrap()
            .contains(&json!({"name": "department", "value": "Sales"}))
    );
    let of_service =
        validate(&portal, "validator", &json!({"access_token": portal.token_of("gateway")})).ok();
    assert_eq!(keys_of(&of_service), "client_id expires_in scope token_type");
}

#[test]
fn the_validation_grant_has_the_errors_of_its_table() {
    let portal = portal();
    let tokens = portal.tokens(&[]);
    validate(&portal, "validator", &json!({"access_token": tokens["refresh_token"]}))
        .assert_error(400, "invalid_grant");
    validate(&portal, "narrow", &tokens).assert_error(400, "invalid_grant");
    validate(&portal, "validator", &json!({"access_token": ""})).assert_error(400, "invalid_request");
    validate(&portal, "nobody", &tokens).assert_error(401, "invalid_client");
    validate(&portal, "web", &tokens).assert_error(400, "unauthorized_client");
    portal
        .post_as("validator", "/oauth/token", &[("grant_type", "magic")])
        .assert_error(400, "unsupported_grant_type");
    portal.site.database.execute("UPDATE tokens SET claims = 'damaged'");
    validate(&portal, "validator", &tokens).assert_error(500, "internal_server_error");
}

#[test]
fn of_200_concurrent_validations_exactly_the_limit_succeed() {
    let portal = portal();
    let tokens = portal.tokens(&[("scope", "ten")]);
    let replies = at_once(200, || validate(&portal, "validator", &tokens));
    let mut counts: Vec<_> = replies
        .iter()
        .filter(|reply| reply.status == 200)
        .map(|reply| reply.json()["usage_count"].as_i64().unwrap())
        .collect();
    counts.sort_unstable();
    assert_eq!(
        (counts, replies.iter().filter(|reply| reply.status == 400).count()),
        ((1..=10).collect(), 190)
    );
}

#[test]
fn the_lowest_limit_holds_and_only_successful_validations_count() {
    let portal = portal();
    let tokens = portal.tokens(&[("scope", "openid ten twice:x")]);
    let token = tokens["access_token"].as_str().unwrap();
    assert!(!token.contains('.'));
    let gateway = |api| Api::bearer(&portal, token).send("GET", &format!("/gateway/check/{api}"), "").status;
    assert_eq!(
        [
            portal.userinfo(&tokens["access_token"]).status,
            gateway("strict"),
            validate(&portal, "narrow", &tokens).status
        ],
        [200, 403, 400]
    );
    assert_eq!(
        [gateway("any"), portal.get(&format!("/oauth2/tokeninfo?access_token={token}")).status],
        [200, 200]
    );
    assert!(
        !portal.works(&tokens)
            && gateway("any") == 401
            && portal.userinfo(&tokens["access_token"]).status == 401
    );
    portal.refresh(&tokens, &[("scope", "ten")]).assert_error(400, "invalid_scope");
    assert_eq!(portal.refresh(&tokens, &[]).ok()["scope"], "openid");
}
