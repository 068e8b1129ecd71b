//! The implicit and password grants, which a client must opt into.

use crate::harness::*;

/// The parameters of a password grant for alice.
const ALICE: [(&str, &str); 3] =
    [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];

#[test]
fn both_grants_are_off_until_a_client_lists_them() {
    let server = LoginServer::new();
    let offered = || {
        let metadata = server.get("/.well-known/openid-configuration").ok();
        json!([metadata["grant_types_supported"], metadata["response_types_supported"]])
    };
    let defaults = json!([
        [
            "authorization_code",
            "client_credentials",
            "refresh_token",
            "urn:ietf:params:oauth:grant-type:device_code"
        ],
        ["code"]
    ]);
    assert_eq!(offered(), defaults);
    server.post_as("web", "/token", &ALICE).assert_error(400, "unauthorized_client");

    server.change_client(json!({"grant_types": ["implicit", "password"]}));
    assert_has(&offered().to_string(), &["implicit", "password", "id_token token"]);
    server
        .post_as("web", "/token", &[("grant_type", "implicit")])
        .assert_error(400, "unsupported_grant_type");
    server.change_client(json!({}));
    assert_eq!(offered(), defaults);
}

#[test]
fn implicit_tokens_come_in_the_fragment_without_a_refresh_token() {
    let server = LoginServer::with(json!({"grant_types": ["implicit", "refresh_token"]}), "");
    let browser = server.browser();
    let respond = |response_type| {
        let redirect = LoginServer::authorize(
            &browser,
            "alice",
            &[("response_type", response_type), ("scope", "openid email offline_access"), ("nonce", "n")],
        );
        assert!(redirect.header("location").starts_with(&format!("{CALLBACK}#")));
        json!(redirect.response())
    };
    let names =
        |response: &Value| response.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    let token = respond("token");
    let id_token = respond("id_token");
    let both = respond("token id_token");
    assert_eq!(names(&token), "access_token expires_in iss scope state token_type");
    assert_eq!(names(&id_token), "id_token iss state");
    assert_eq!(server.introspect_tokens(&both)["scope"], "openid email");

    let [alone, beside] = [&id_token, &both].map(LoginServer::id_token_claims);
    assert_eq!(alone["nonce"], "n");
    assert_eq!(alone["email"], "alice@example.com");
    assert_eq!(alone["at_hash"], Value::Null);
    assert!(beside["at_hash"].is_string());

    for bad in
        [&[("response_type", "id_token")][..], &[("response_type", "token"), ("response_mode", "query")]]
    {
        assert_eq!(browser.open(&LoginServer::url(bad)).error(), "invalid_request");
    }
}

#[test]
fn response_types_narrow_what_the_grant_types_allow() {
    let server = LoginServer::with(
        json!({"grant_types": ["implicit", "authorization_code"], "response_types": ["id_token"]}),
        "",
    );
    for response_type in ["code", "token", "id_token token"] {
        assert_eq!(
            server
                .browser()
                .open(&LoginServer::url(&[("response_type", response_type), ("nonce", "n")]))
                .error(),
            "unauthorized_client"
        );
    }
}

#[test]
fn the_password_grant_gives_a_users_tokens_but_no_grantry_scope() {
    let server = LoginServer::with(json!({"grant_types": ["password", "refresh_token"]}), "");
    let tokens = server.post_as("web", "/token", &ALICE).ok();
    assert_eq!(LoginServer::id_token_claims(&server.refresh(&tokens, &[]).ok())["sub"], "alice");
    assert!(!tokens["scope"].as_str().unwrap().contains("grantry"));
    server
        .post_as("web", "/token", &[&ALICE[..], &[("scope", "grantry.admin")]].concat())
        .assert_error(400, "invalid_scope");

    let bob = [ALICE[0], ("username", "bob"), ("password", "bob-password"), ("scope", "payment")];
    server.post_as("web", "/token", &bob).assert_error(400, "invalid_scope");
    server.post_as("web", "/token", &ALICE[..2]).assert_error(400, "invalid_request");
}

#[test]
fn a_password_grant_without_a_client_secret_needs_the_legacy_flag() {
    let server = LoginServer::new();
    let grants = ["password", "client_credentials"];
    let flag = ["unauthenticated_password"];
    let cases = [
        (json!({"grant_types": grants}), 401),
        (json!({"grant_types": ["password"], "secret": null, "token_endpoint_auth_method": "none"}), 400),
        (
            json!({"grant_types": ["password"], "secret": null, "token_endpoint_auth_method": "none", "legacy": flag}),
            200,
        ),
        (json!({"grant_types": grants, "legacy": flag}), 200),
    ];
    for (keys, status) in cases {
        server.change_client(keys);
        assert_eq!(
            server.post("/token").form(&[&ALICE[..], &[("client_id", "web")]].concat()).reply().status,
            status
        );
    }
    server.grant_with_secret("web", "").assert_error(401, "invalid_client");
}
