//! The implicit and password grants, which a client must opt into.

use crate::harness::*;

const ALICE: [(&str, &str); 3] =
    [("grant_type", "password"), ("username", "alice"), ("password", "alice-password")];

#[test]
fn they_are_off_until_a_client_lists_them() {
    let portal = Portal::new();
    let offered = || {
        let metadata = portal.get("/.well-known/openid-configuration").ok();
        json!([metadata["grant_types_supported"], metadata["response_types_supported"]])
    };
    let usual = json!([
        [
            "authorization_code",
            "client_credentials",
            "refresh_token",
            "urn:ietf:params:oauth:grant-type:device_code"
        ],
        ["code"]
    ]);
    assert_eq!(offered(), usual);
    portal.post_as("web", "/token", &ALICE).assert_error(400, "unauthorized_client");
    portal.change_client(json!({"grant_types": ["implicit", "password"]}));
    assert_has(&offered().to_string(), &["implicit", "password", "id_token token"]);
    portal
        .post_as("web", "/token", &[("grant_type", "implicit")])
        .assert_error(400, "unsupported_grant_type");
    portal.change_client(json!({}));
    assert_eq!(offered(), usual);
}

#[test]
fn implicit_tokens_come_in_the_fragment_without_a_refresh_token() {
    let portal = Portal::with(json!({"grant_types": ["implicit", "refresh_token"]}), "");
    let browser = portal.browser();
    let respond = |response_type| {
        let back = Portal::authorize(
            &browser,
            "alice",
            &[("response_type", response_type), ("scope", "openid email offline_access"), ("nonce", "n")],
        );
        assert!(back.header("location").starts_with(&format!("{CALLBACK}#")));
        json!(back.response())
    };
    let names =
        |response: &Value| response.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    let (token, id_token, both) = (respond("token"), respond("id_token"), respond("token id_token"));
    assert_eq!(
        [names(&token), names(&id_token)],
        ["access_token expires_in iss scope state token_type", "id_token iss state"]
    );
    assert_eq!(portal.seen(&both)["scope"], "openid email");
    let [alone, beside] = [&id_token, &both].map(Portal::identity);
    assert_eq!(
        json!([alone["nonce"], alone["email"], alone["at_hash"], beside["at_hash"].is_string()]),
        json!(["n", "alice@example.com", null, true])
    );
    for bad in
        [&[("response_type", "id_token")][..], &[("response_type", "token"), ("response_mode", "query")]]
    {
        assert_eq!(browser.open(&Portal::url(bad)).error(), "invalid_request");
    }
}

#[test]
fn response_types_narrow_what_the_grant_types_allow() {
    let portal = Portal::with(
        json!({"grant_types": ["implicit", "authorization_code"], "response_types": ["id_token"]}),
        "",
    );
    for response_type in ["code", "token", "id_token token"] {
        assert_eq!(
            portal.browser().open(&Portal::url(&[("response_type", response_type), ("nonce", "n")])).error(),
            "unauthorized_client"
        );
    }
}

#[test]
fn the_password_grant_gives_a_users_tokens_but_no_grantry_scope() {
    let portal = Portal::with(json!({"grant_types": ["password", "refresh_token"]}), "");
    let tokens = portal.post_as("web", "/token", &ALICE).ok();
    assert_eq!(Portal::identity(&portal.refresh(&tokens, &[]).ok())["sub"], "alice");
    assert!(!tokens["scope"].as_str().unwrap().contains("grantry"));
    portal
        .post_as("web", "/token", &[&ALICE[..], &[("scope", "grantry.admin")]].concat())
        .assert_error(400, "invalid_scope");
    let bob = [ALICE[0], ("username", "bob"), ("password", "bob-password"), ("scope", "payment")];
    portal.post_as("web", "/token", &bob).assert_error(400, "invalid_scope");
    portal.post_as("web", "/token", &ALICE[..2]).assert_error(400, "invalid_request");
}

#[test]
fn a_password_grant_without_a_secret_needs_its_flag() {
    let portal = Portal::new();
    let (grants, flag) = (["password", "client_credentials"], ["unauthenticated_password"]);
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
        portal.change_client(keys);
        assert_eq!(
            portal.post("/token").form(&[&ALICE[..], &[("client_id", "web")]].concat()).reply().status,
            status
        );
    }
    portal.grant_with_secret("web", "").assert_error(401, "invalid_client");
}
