//! The gateway check, which a reverse proxy calls to authorize a request to an API.

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::harness::*;

const APIS: &str = "
apis:
  - {name: all, auth: [bearer, basic, api_key], scopes: [read], audience: https://api.example}
  - {name: tokens, scopes: [write]}
  - {name: people, auth: [basic], scopes: [payment]}
";

/// Starts a server with three APIs, and with API keys for the clients `web` and `keyed`.
fn start_server() -> LoginServer {
    LoginServer::with(
        json!({"api_key": "web-key"}),
        &(APIS.to_owned() + &service("keyed", "api_key: {generate: true}, scopes: [write]")),
    )
}

/// Calls the gateway check of the API `name`. Returns the status, and the client, user and scope headers.
fn check(api: &Api, name: &str) -> (u16, [String; 3]) {
    let reply = api.send("GET", &format!("/gateway/check/{name}/v1.0/examples?x=1"), "");
    assert!(reply.status != 401 || !reply.header("www-authenticate").is_empty());
    assert_eq!(reply.status == 200, reply.headers.contains_key("x-auth-user"));
    (reply.status, ["client", "user", "scope"].map(|part| reply.header(&format!("x-auth-{part}")).to_owned()))
}

/// Adds `username:password` as Basic credentials.
fn with_login<'s>(api: Api<'s>, login: &str) -> Api<'s> {
    api.with("authorization", &format!("Basic {}", STANDARD.encode(login)))
}

#[test]
fn a_token_needs_the_audience_and_the_scopes() {
    let server = start_server();
    let bearer =
        |scope| Api::bearer(&server, server.tokens(&[("scope", scope)])["access_token"].as_str().unwrap());
    let reader = bearer("openid read");
    let writer = bearer("write");
    assert_eq!(check(&reader, "all"), (200, ["web", "alice", "openid read"].map(Into::into)));
    assert_eq!(check(&reader, "tokens").0, 403);
    assert_eq!(check(&writer, "all").0, 401);
    assert_eq!(check(&reader, "people").0, 401);
    assert_eq!(check(&reader, "unknown").0, 404);
    assert_eq!(
        check(&Api::bearer(&server, &server.token_of("keyed")), "tokens"),
        (200, ["keyed", "-", "write"].map(Into::into))
    );

    for method in ["POST", "OPTIONS", "PROPFIND"] {
        assert_eq!(
            [&reader, &Api::anonymous(&server)].map(|api| api.send(method, "/gateway/check/all", "").status),
            [200, 401]
        );
    }
}

#[test]
fn an_api_key_authenticates_its_client_and_a_client_id_does_not() {
    let server = start_server();
    let key = |key: &str| Api::anonymous(&server).with("clientid", key);
    let (status, [client, user, scope]) = check(&key("web-key"), "all");
    assert_eq!(status, 200);
    assert_eq!(client, "web");
    assert_eq!(user, "-");
    assert!(scope.contains("read"));
    assert!(!scope.contains("grantry"));

    let generated = server.env.run("secret show api-key keyed").success();
    assert_eq!(
        [generated.trim(), "web", "web-secret"].map(|candidate| check(&key(candidate), "all").0),
        [403, 401, 401]
    );
    assert_eq!(check(&key("web-key"), "tokens").0, 401);
    assert_eq!(check(&key("web-key"), "people").0, 401);
    server.grant_with_secret("keyed", generated.trim()).assert_error(401, "invalid_client");

    server.change_client(json!({"api_key": "new-key"}));
    assert_eq!(
        ["web-key", "new-key", generated.trim()].map(|candidate| check(&key(candidate), "all").0),
        [401, 200, 403]
    );
    server.env.write("config/twin.yaml", service("twin", "api_key: new-key"));
    assert_has(&server.env.run("check --full").failure(), &["has the same API key"]);
}

#[test]
fn a_users_password_is_accepted_only_with_an_api_key() {
    let server = start_server();
    let with_key = |login| with_login(Api::anonymous(&server).with("clientid", "web-key"), login);
    assert_eq!(check(&with_key("alice:alice-password"), "people").1[..2], ["web", "alice"]);
    assert_eq!(check(&with_key("bob:bob-password"), "people").0, 403);
    assert_eq!(check(&with_key("alice:wrong"), "all").0, 401);
    let alone =
        with_login(Api::anonymous(&server), "alice:alice-password").send("GET", "/gateway/check/people", "");
    assert_eq!(alone.status, 401);
    assert!(alone.header("www-authenticate").starts_with("Basic"));
}
