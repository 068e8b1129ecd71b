//! The `/oauth2` API. The tests send the examples of its original documentation literally.

use reqwest::Method;

use crate::harness::*;

const ID: &str = "9a42a56d5b5546079f2f82a62612dab9";
const SECRET: &str = "7ee85874dde4c7235b6c3afc82e3fb";

/// Starts a server with the client, scopes and user of the examples. `keys` changes the client.
fn start_server(keys: Value) -> LoginServer {
    let mut client = json!({"client_id": ID, "secret": SECRET, "scopes": "foo_read foo_write"});
    client.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    LoginServer::with(
        client,
        "scopes: [{name: foo_read}, {name: foo_write}]\nusers: [{username: maxwell, password: sdcoio2380}]",
    )
}

/// Posts a form body that is already encoded.
fn post(server: &LoginServer, path: &str, form: String) -> Reply {
    server.post(path).header("content-type", "application/x-www-form-urlencoded").body(form).reply()
}

/// The string in a field of a token response.
fn text<'v>(tokens: &'v Value, field: &str) -> &'v str {
    tokens[field].as_str().unwrap()
}

/// Signs alice in at `/oauth2/auth`, and returns the authorization response.
fn authorize(server: &LoginServer, response_type: &str) -> Page {
    let browser = server.browser();
    let url = format!(
        "/oauth2/auth?client_id={ID}&response_type={response_type}&state=nkj34898sdcsd123&scope=foo_read%20foo_write"
    );
    LoginServer::consent(&browser, browser.sign_in(&browser.open(&url), "alice"))
}

#[test]
fn a_client_credentials_token_is_issued_validated_and_revoked() {
    let server = start_server(json!({"grant_types": ["client_credentials"]}));
    let tokens = post(
        &server,
        "/oauth2/token",
        format!(
            "grant_type=client_credentials&client_id={ID}&client_secret={SECRET}&scope=foo_read%20foo_write"
        ),
    )
    .ok();
    let token = text(&tokens, "access_token");
    assert_eq!(
        tokens,
        json!({"access_token": token, "token_type": "bearer", "expires_in": 3600, "scope": "foo_read foo_write", "client_id": ID})
    );
    server
        .post("/oauth2/token")
        .basic_auth(ID, Some(SECRET))
        .form(&[("grant_type", "client_credentials")])
        .reply()
        .ok();
    let tokeninfo_replies = || {
        let by_header = |path| server.request(Method::GET, path).bearer_auth(token).reply();
        [
            server.get(&format!("/oauth2/tokeninfo?access_token={token}")),
            by_header("/oauth2/token"),
            by_header("/oauth2/tokeninfo"),
        ]
    };
    for info in tokeninfo_replies().map(|reply| reply.ok()) {
        assert_eq!(
            info,
            json!({"client_id": ID, "scope": "foo_read foo_write", "expires_in": info["expires_in"], "token_type": "bearer"})
        );
    }

    let revoke = format!("token={token}&token_type_hint=access_token");
    assert!(
        post(&server, "/oauth2/revoke", revoke.clone())
            .assert_error(401, "invalid_client")
            .header("www-authenticate")
            .starts_with("Basic")
    );
    assert_eq!(
        post(&server, "/oauth2/revoke", format!("{revoke}&client_id={ID}&client_secret={SECRET}")).status,
        200
    );
    tokeninfo_replies().iter().for_each(|reply| _ = reply.assert_error(401, "invalid_token"));
    assert!(!server.log().contains(token));
}

#[test]
fn the_implicit_flow_works() {
    let server = start_server(
        json!({"grant_types": ["implicit"], "secret": null, "token_endpoint_auth_method": "none"}),
    );
    let fragment = json!(authorize(&server, "token").response());
    let token = text(&fragment, "access_token");
    let expected = json!({
        "access_token": token, "token_type": "bearer", "expires_in": "3600", "client_id": ID, "state": "nkj34898sdcsd123",
        "scope": "foo_read foo_write", "iss": server.url,
    });
    assert_eq!(fragment, expected);
    assert_eq!(server.get(&format!("/oauth2/tokeninfo?access_token={token}")).ok()["username"], "alice");
    assert_eq!(
        post(&server, "/oauth2/revoke", format!("token={token}&token_type_hint=access_token")).status,
        200
    );
    assert!(!server.token_is_active(&fragment));
}

#[test]
fn the_code_flow_and_its_refresh_work() {
    let server = start_server(json!({"legacy": ["unauthenticated_refresh", "unauthenticated_revoke"]}));
    let code = authorize(&server, "code").code();
    let tokens = post(
        &server,
        "/oauth2/token",
        format!("grant_type=authorization_code&client_id={ID}&client_secret={SECRET}&code={code}"),
    )
    .ok();
    assert_eq!(keys_of(&tokens), "access_token client_id expires_in refresh_token scope state token_type");
    assert_eq!(tokens["state"], "nkj34898sdcsd123");

    let refreshed = post(
        &server,
        "/oauth2/token",
        format!(
            "grant_type=refresh_token&refresh_token={}&client_id={ID}&scope=foo_read",
            text(&tokens, "refresh_token")
        ),
    )
    .ok();
    assert_eq!(refreshed["scope"], "foo_read");
    assert_eq!(
        post(
            &server,
            "/oauth2/revoke",
            format!("token={}&token_type_hint=access_token", text(&refreshed, "access_token"))
        )
        .status,
        200
    );
    assert!(!server.token_is_active(&refreshed));
}

#[test]
fn the_password_flow_and_its_refresh_work() {
    let server = start_server(
        json!({"grant_types": ["password", "refresh_token"], "secret": null, "token_endpoint_auth_method": "none", "legacy": ["unauthenticated_password"]}),
    );
    let tokens = post(&server, "/oauth2/token", format!("grant_type=password&username=maxwell&password=sdcoio2380&client_id={ID}&scope=foo_read%20foo_write")).ok();
    assert_eq!(keys_of(&tokens), "access_token client_id expires_in refresh_token scope token_type");

    let refreshed = post(
        &server,
        "/oauth2/token",
        format!("grant_type=refresh_token&refresh_token={}&scope=foo_read", text(&tokens, "refresh_token")),
    )
    .ok();
    assert_eq!(server.introspect_tokens(&refreshed)["sub"], "maxwell");
}
