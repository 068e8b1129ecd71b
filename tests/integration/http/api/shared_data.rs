//! All APIs work on the same clients and tokens. Also `server.compat`, and the OpenAPI document.

use std::fs;

use crate::harness::*;

const VALIDATE: &str = "urn:innovation-district.com:oauth2:grant_type:validate_bearer";

/// Starts a server with open registration, the API `any`, and the client `validator`.
fn start_server() -> LoginServer {
    let config = json!({
        "server": {"registration": {"mode": "open", "allow_client_credentials": true}},
        "apis": [{"name": "any", "any_token": true}],
        "clients": [{"client_id": "validator", "secret": "validator-secret", "grant_types": [VALIDATE]}],
    });
    LoginServer::with_apis(json!({"scopes": "openid grantry.account"}), &config.to_string())
}

#[test]
fn a_client_of_each_api_gets_tokens_on_every_token_path() {
    let server = start_server();
    let api = Api::admin(&server);
    let made = api.create_service("app", json!({}));
    let clients = [
        json!({"client_id": made["clientId"], "client_secret": made["clientSecret"]}),
        api.post("/management/clients", json!({"client_name": "Service", "scope": ""})),
        api.send("POST", "/register", json!({"grant_types": ["client_credentials"]})).json(),
    ];
    let paths = [
        ("/token", "Bearer"),
        ("/management/token", "Bearer"),
        ("/oauth2/token", "bearer"),
        ("/oauth/token", "bearer"),
        ("/oauth/v1/token", "bearer"),
    ];
    for (client, (path, token_type)) in clients.iter().flat_map(|client| paths.map(|path| (client, path))) {
        let request = server
            .post(path)
            .basic_auth(client["client_id"].as_str().unwrap(), client["client_secret"].as_str());
        let tokens = request.form(&[("grant_type", "client_credentials")]).reply().ok();
        assert_eq!(tokens["token_type"], token_type, "{path}");
        assert!(server.token_is_active(&tokens), "{path}");
    }
}

#[test]
fn a_revocation_through_any_api_is_seen_by_every_way_of_validating() {
    const GRANTS: &str = "/mga/sps/mga/user/mgmt/grant";
    let server = start_server();
    let alice = Api::signed_in_as(&server, "alice");
    let grant = || {
        format!(
            "{GRANTS}/{}",
            alice.get(GRANTS)["grants"].as_array().unwrap().last().unwrap()["id"].as_str().unwrap()
        )
    };
    type Revoke<'a> = &'a dyn Fn(&str, &str);
    let ways: [Revoke; 7] = [
        &|access, _| _ = server.post_as("web", "/revoke", &[("token", access)]),
        &|_, refresh| _ = server.post_as("web", "/oauth2/revoke", &[("token", refresh)]),
        &|access, _| alice.delete(&alice.path_of("/api/tokens/access", "value", access)),
        &|_, refresh| alice.delete(&alice.path_of("/api/tokens/refresh", "value", refresh)),
        &|_, _| alice.delete(&(alice.path_of("/api/approved", "clientId", "web") + "?revoke_tokens=true")),
        &|_, _| alice.delete(&grant()),
        &|_, _| _ = alice.put(&grant(), json!({"isEnabled": false})),
    ];
    // No single token is valid both for Grantry's own APIs and for those behind the gateway check.
    let uses = [("openid grantry.account", "/api/scopes"), ("openid", "/gateway/check/any")];
    let cases = ways.iter().enumerate().flat_map(|way| uses.map(|usage| (way, usage)));
    for ((index, revoke), (scope, api)) in cases {
        let tokens = server.tokens(&[("scope", scope)]);
        let access = tokens["access_token"].as_str().unwrap();
        let verdicts = || {
            let by_header = ["/userinfo", "/oauth2/tokeninfo", api]
                .map(|path| Api::bearer(&server, access).send("GET", path, "").status == 200);
            let by_grant = server
                .post_as("validator", "/oauth/token", &[("grant_type", VALIDATE), ("token", access)])
                .status
                == 200;
            [&by_header[..], &[by_grant, server.token_is_active(&tokens)]].concat()
        };
        assert_eq!(verdicts(), [true; 5]);
        revoke(access, tokens["refresh_token"].as_str().unwrap());
        assert_eq!(verdicts(), [false; 5], "way {index}");
    }
}

#[test]
fn the_compat_setting_decides_which_apis_are_served() {
    let server = LoginServer::with(json!({}), "server: {compat: [oauth2]}");
    let paths = [
        "/oauth2/token",
        "/management/token",
        "/management/scope",
        "/oauth/v1/token",
        "/oauth/authorize",
        "/mga/sps/mga/user/mgmt/grant",
        "/api/scopes",
    ];
    assert_eq!(paths.map(|path| server.get(path).status), [401, 404, 404, 404, 404, 404, 401]);
    assert!(!keys_of(&server.get("/api/openapi.json").ok()["paths"]).contains("/mga"));
}

#[test]
fn the_published_openapi_document_is_current() {
    let env = TestEnv::new("scopes: []");
    let served = format!(
        "{:#}\n",
        env.serve_with(&["--issuer", "http://127.0.0.1:8080"]).get("/api/openapi.json").ok()
    );
    if std::env::var_os("GRANTRY_UPDATE_SCHEMAS").is_some() {
        fs::write(checkout("schemas/openapi.json"), &served).unwrap();
    }
    assert_eq!(
        served,
        fs::read_to_string(checkout("schemas/openapi.json")).unwrap(),
        "run `GRANTRY_UPDATE_SCHEMAS=1 cargo test openapi`"
    );
}
