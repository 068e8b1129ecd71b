//! Clients in the admin API.

use crate::harness::*;

/// MITREid's own example, with its trailing comma.
const SAMPLE: &str = r#"{
    "clientId": "a8af753c-f324-4e40-a177-87dfc06249b7", "clientSecret": "EGvdSfyecgUeB44WWERaQXqHOECjbDmpkOupUUItxELq",
    "redirectUris": ["http://localhost:8080/simple-web-app/openid_connect_login"], "clientName": "Simple Web App",
    "clientUri": null, "logoUri": null, "contacts": [ ], "tosUri": null, "tokenEndpointAuthMethod": "SECRET_JWT",
    "scope": ["openid", "phone", "email", "address", "profile"], "grantTypes": ["authorization_code"], "responseTypes": ["code"],
    "policyUri": null, "jwksUri": null, "applicationType": null, "sectorIdentifierUri": null, "subjectType": null,
    "requestObjectSigningAlg": null, "userInfoSignedResponseAlg": null, "userInfoEncryptedResponseAlg": null,
    "userInfoEncryptedResponseEnc": null, "idTokenSignedResponseAlg": null, "idTokenEncryptedResponseAlg": null,
    "idTokenEncryptedResponseEnc": null, "tokenEndpointAuthSigningAlg": "HS256", "defaultMaxAge": null, "requireAuthTime": null,
    "defaultACRvalues": [ ], "initiateLoginUri": null, "postLogoutRedirectUri": null, "requestUris": [ ], "authorities": [ ],
    "accessTokenValiditySeconds": 3600, "refreshTokenValiditySeconds": null, "resourceIds": [ ], "clientDescription": "",
    "reuseRefreshToken": true, "dynamicallyRegistered": false, "allowIntrospection": false, "idTokenValiditySeconds": 600,
}"#;

/// Starts a server with a default scope and a blacklist entry.
fn start_server() -> LoginServer {
    LoginServer::with_apis(
        json!({}),
        "scopes: [{name: usual, default: true}]\nblacklists: [{uri: 'https://bad.example/'}]",
    )
}

#[test]
fn the_sample_is_created_read_replaced_and_deleted() {
    let server = start_server();
    let api = Api::admin(&server);
    let created = api.post("/api/clients", SAMPLE);
    let mut expected: Value = serde_json::from_str(&SAMPLE.replace("600,\n}", "600}")).unwrap();
    expected["scope"] = json!(["address", "email", "openid", "phone", "profile"]);
    for generated in ["id", "createdAt", "grantry"] {
        expected[generated] = created[generated].clone();
    }
    assert_eq!(created, expected);
    assert!(created["id"].is_i64());
    assert!(created["createdAt"].as_str().unwrap().ends_with("+0000"));
    assert_eq!(created["grantry"]["origin"], "the API");

    let path = format!("/api/clients/{}", created["id"]);
    assert_eq!(api.get(&path), created);
    assert_eq!(api.put(&path, &created), created);
    assert_eq!(api.get("/api/clients").as_array().unwrap().last().unwrap(), &created);

    let bob = Api::signed_in_as(&server, "bob");
    assert_eq!(keys_of(&bob.get(&path)), "clientDescription clientId clientName id logoUri scope");
    assert_eq!(bob.get("/api/clients").as_array().unwrap().last().unwrap(), &bob.get(&path));
    api.delete(&path);
    assert_eq!(
        api.send("GET", &path, "").assert_error(404, "Error").json()["error_description"],
        "there is no such client"
    );
}

#[test]
fn an_omitted_field_gets_its_default() {
    let server = start_server();
    let api = Api::admin(&server);
    for flag in ["generateSecret", "generateClientSecret"] {
        let made = api.post("/api/clients", json!({flag: true, "clientId": "", "grantTypes": ["client_credentials"], "accessTokenValiditySeconds": 0}));
        let tokens = server
            .grant_with_secret(made["clientId"].as_str().unwrap(), made["clientSecret"].as_str().unwrap())
            .ok();
        assert_eq!(tokens["scope"], "usual");
        assert_eq!(tokens["expires_in"], 3600);
    }

    let secretless = api.post("/api/clients", json!({"grantTypes": ["client_credentials"]}));
    server
        .grant_with_secret(secretless["clientId"].as_str().unwrap(), "")
        .assert_error(401, "invalid_client");
}

#[test]
fn every_field_comes_back_as_it_was_sent() {
    let server = start_server();
    let api = Api::admin(&server);
    let mut sent = json!({
        "applicationType": "NATIVE", "subjectType": "PAIRWISE", "idTokenSignedResponseAlg": "ES384", "defaultMaxAge": 5, "requireAuthTime": true,
        "contacts": ["a"], "authorities": ["ROLE_X"], "resourceIds": ["r"], "defaultACRvalues": ["1"], "requestUris": ["https://a.example/r"],
        "refreshTokenValiditySeconds": 7, "allowIntrospection": true, "scope": ["undeclared"], "tokenEndpointAuthMethod": "SECRET_POST",
        "requestObjectSigningAlg": "PS256", "userInfoSignedResponseAlg": "ES256", "userInfoEncryptedResponseAlg": "ECDH-ES",
        "userInfoEncryptedResponseEnc": "A256GCM", "idTokenEncryptedResponseAlg": "RSA-OAEP", "idTokenEncryptedResponseEnc": "A128GCM",
    });
    for field in "clientUri logoUri tosUri policyUri jwksUri sectorIdentifierUri initiateLoginUri postLogoutRedirectUri".split(' ') {
        sent[field] = format!("https://a.example/{field}").into();
    }
    let made = api.create_service("all", sent.clone());
    for (field, value) in sent.as_object().unwrap() {
        assert_eq!(&made[field], value, "{field}");
    }
    assert_eq!(server.grant_with_secret("all", "all-secret").ok()["scope"], "undeclared");
}

#[test]
fn a_put_keeps_the_secret_and_the_grantry_settings_and_may_change_the_id() {
    let server = start_server();
    let api = Api::admin(&server);
    let made = api
        .create_service("old", json!({"grantry": {"claims": {"team": "a"}, "tokens": {"format": "opaque"}}}));
    let path = format!("/api/clients/{}", made["id"]);
    let token = server.token_of("old");
    api.post("/api/whitelist", json!({"clientId": "old"}));
    let renamed = api
        .put(&path, json!({"clientId": "new", "clientSecret": null, "grantTypes": ["client_credentials"]}));
    assert_eq!(renamed["id"], made["id"]);
    assert_eq!(renamed["clientSecret"], made["clientSecret"]);
    assert_eq!(renamed["grantry"], made["grantry"]);
    assert_eq!(server.grant_with_secret("new", "old-secret").status, 200);
    assert_eq!(server.grant_with_secret("old", "old-secret").status, 401);
    assert_eq!(server.introspect("gateway", &token)["sub"], "new");
    assert_eq!(api.get("/api/whitelist")[0]["clientId"], "new");

    api.delete(&path);
    assert_eq!(api.get("/api/whitelist"), json!([]));
    api.create_service("new", json!({}));
    assert!(!server.is_active("gateway", &token));
}

#[test]
fn an_invalid_write_says_why_and_changes_nothing() {
    let server = start_server();
    let api = Api::admin(&server);
    api.create_service("taken", json!({}));
    let before = api.get("/api/clients");
    let cases = [
        ("{".into(), 400, "not the JSON"),
        ("[]".into(), 400, "not an object"),
        ("{} x".into(), 400, "trailing"),
        (json!({"redirectUris": [[]]}).to_string(), 400, "redirectUris"),
        (json!({"tokenEndpointAuthMethod": "MAGIC"}).to_string(), 400, "SECRET_BASIC"),
        (json!({"redirectUris": ["https://BAD.example./cb"]}).to_string(), 400, "blacklisted"),
        (json!({"logoUri": "javascript:alert(1)"}).to_string(), 400, "not a web URL"),
        (json!({"scope": ["grantry.root"]}).to_string(), 400, "unknown scope"),
        (json!({"grantTypes": ["magic"]}).to_string(), 400, "unknown grant type"),
        (json!({"clientId": "a\u{0}b"}).to_string(), 400, "control character"),
        (
            json!({"tokenEndpointAuthMethod": "NONE", "clientSecret": "x"}).to_string(),
            400,
            "cannot have a secret",
        ),
        (json!({"grantry": {"colour": 1}}).to_string(), 400, "unknown field"),
        (json!({"clientId": "taken"}).to_string(), 409, "exists already"),
        (json!({"clientId": "web"}).to_string(), 409, "web.yaml:1"),
        (json!({"clientId": "alice"}).to_string(), 409, "user"),
        (json!({"clientName": "x".repeat(1 << 20)}).to_string(), 413, "admin_body"),
    ];
    for (body, status, message) in cases {
        assert_has(&api.send("POST", "/api/clients", body).assert_error(status, "Error").body, &[message]);
    }

    let web = api.path_of("/api/clients", "clientId", "web");
    for method in ["PUT", "DELETE"] {
        assert_has(&api.send(method, &web, api.get(&web)).assert_error(409, "Error").body, &["web.yaml:1"]);
    }
    assert_eq!(api.get("/api/clients"), before);
    assert_eq!(api.get(&web)["clientSecret"], json!(null));
}

#[test]
fn files_leave_the_apis_clients_alone_and_a_blacklist_only_disables_them() {
    let server = start_server();
    let api = Api::admin(&server);
    api.create_service("app", json!({"redirectUris": ["https://later.example/cb"]}));
    let token = server.token_of("app");
    server.env.write("ban.yaml", "blacklists: [{uri: 'https://later.example/'}]");
    assert_has(
        &server.env.run("plan --config config --config ban.yaml").success(),
        &["- disable client app (the API)"],
    );

    server.reload_after(|| server.env.write("config/ban.yaml", server.env.read("ban.yaml")));
    assert_eq!(server.credentials_grant("app", &[]).status, 401);
    assert!(!server.is_active("gateway", &token));
    server.reload_after(|| server.env.remove("config/ban.yaml"));
    assert!(server.is_active("gateway", &token));

    for claimant in [service("app", ""), "users: [{username: app, password: x}]".into()] {
        server.env.write("claim.yaml", claimant);
        assert_has(
            &server.env.run("apply --config config --config claim.yaml").failure(),
            &["belongs to the API"],
        );
    }

    server.reload_after(|| server.env.remove("config/web.yaml"));
    assert_has(
        &api.send("POST", "/api/clients", json!({"clientId": "web"})).assert_error(409, "Error").body,
        &["is kept for"],
    );
}

#[test]
fn without_reveal_secrets_a_secret_is_shown_once() {
    let server = LoginServer::with_apis(json!({}), "server: {reveal_secrets: false}");
    let api = Api::admin(&server);
    let made = api.create_service("app", json!({}));
    let path = format!("/api/clients/{}", made["id"]);
    assert_eq!(made["clientSecret"], "app-secret");
    assert_eq!(api.put(&path, api.get(&path))["clientSecret"], Value::Null);
    assert_eq!(api.get("/management/clients/app")["client_secret"], Value::Null);

    server.token_of("app");
    server.tokens(&[]);
    assert_eq!(Api::signed_in_as(&server, "alice").get("/api/tokens/access")[0]["value"], json!(null));
}

#[test]
fn concurrent_writes_on_two_replicas_create_each_client_once() {
    let server = start_server();
    let replica = server.env.serve_with(&["--issuer", &server.url]);
    let turn = std::sync::atomic::AtomicUsize::new(0);
    let statuses = concurrently(12, || {
        let number = turn.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        Api::admin([&server, &replica][number % 2])
            .send("POST", "/api/clients", json!({"clientId": format!("c{}", number / 2)}))
            .status
    });
    assert_eq!([200, 409].map(|status| statuses.iter().filter(|actual| **actual == status).count()), [6, 6]);
}

#[test]
fn a_renamed_client_keeps_its_jwts_and_can_revoke_them() {
    let server = start_server();
    let api = Api::admin(&server);
    let mut client = api.create_service("old", json!({}));
    let token = server.token_of("old");
    client["clientId"] = "new".into();
    client["clientSecret"] = "new-secret".into();
    api.put(&format!("/api/clients/{}", client["id"]), &client);
    assert_eq!(server.introspect("new", &token)["client_id"], "new");
    server.post_as("new", "/revoke", &[("token", &token)]);
    assert!(!server.is_active("new", &token));
}
