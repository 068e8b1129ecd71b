//! Importing the export formats 1.0 to 1.3 of MITREid Connect.

use crate::harness::*;

const LATER: &str = "2099-09-10T22:49:44.090";

/// An export in the format `1.<minor>`. Sections come before those that they refer to.
fn document(minor: u8) -> Value {
    let later = format!("{LATER}{}", ["+0000", "+0000", "+00:00", "Z"][usize::from(minor)]);
    let holder = |id, scope: &[&str], field: &str, user: Value| match minor {
        0 | 1 => {
            json!({"id": id, "authentication": {"clientAuthorization": {"clientId": "legacy", "scope": scope}, field: user}})
        }
        _ => json!({"id": id, "clientId": "legacy", "scope": scope, field: user}),
    };
    let token = |id, value, holder, scope: &[&str]| json!({"id": id, "value": value, "expiration": later, "clientId": "legacy", "authenticationHolderId": holder, "scope": scope, "type": "Bearer"});
    let mut access = token(6, "access-value", 1, &["openid", "ledger"]);
    access["refreshTokenId"] = 6.into();
    access["idTokenId"] = 5.into();
    let mut expired = token(9, "expired-value", 2, &["ledger"]);
    expired["expiration"] = "2014-09-10T22:49:44.090+0000".into();
    let mut scope = json!({"id": 1, "value": "ledger", "description": "The ledger", "icon": "book", "defaultScope": false});
    scope[if minor < 2 { "allowDynReg" } else { "restricted" }] = (minor < 2).into();
    let after_logout =
        if minor < 2 { json!("https://legacy.example/bye") } else { json!(["https://legacy.example/bye"]) };
    json!({
        "exported-at": "2026-01-01T00:00:00+0000",
        "exported-from": "https://old.example/",
        format!("mitreid-connect-1.{minor}"): {
            "accessTokens": [access, token(5, "id-value", 1, &["id-token"]), token(7, "own-value", 2, &["ledger"]), token(8, "blob-value", 3, &[]), expired],
            "refreshTokens": [{"id": 6, "value": "refresh-value", "expiration": null, "clientId": "legacy", "authenticationHolderId": 1}],
            "authenticationHolders": [
                holder(1, &["openid", "ledger", "grantry.admin"], "savedUserAuthentication", json!({"name": "alice"})),
                holder(2, &["ledger"], "savedUserAuthentication", json!(null)),
                holder(3, &["ledger"], "userAuthentication", json!("rO0ABXNy")),
            ],
            "grants": [{"id": 4, "clientId": "legacy", "userId": "alice", "allowedScopes": ["openid", "ledger"], "creationDate": "2014-09-10T22:49:44.090+0000", "timeoutDate": null}],
            "whitelistedSites": [{"id": 1, "clientId": "legacy", "creatorUserId": "admin", "allowedScopes": ["openid"]}],
            "blacklistedSites": [{"id": 1, "uri": "http://baddomain.example/"}],
            "systemScopes": [scope, {"id": 2, "value": "openid"}],
            "clients": [
                {
                    "clientId": "legacy", "secret": "legacy-secret", "name": "Legacy", "uri": "", "logoUri": null, "scope": ["openid", "ledger"],
                    "redirectUris": [CALLBACK, "http://legacy.example/cb"], "responseTypes": ["code", "code id_token"], "applicationType": "web",
                    "grantTypes": ["authorization_code", "refresh_token", "urn:example:unknown"], "tokenEndpointAuthMethod": "client_secret_basic",
                    "accessTokenValiditySeconds": 120, "intitateLoginUri": "https://legacy.example/in", "postLogoutRedirectUri": after_logout,
                    "jwks": "{\"keys\": []}", "reuseRefreshToken": true, "dynamicallyRegistered": false, "defaultACRValues": ["1"],
                },
                {"clientId": "web", "secret": "theirs"},
                {"clientId": "banned", "secret": "x", "redirectUris": ["https://baddomain.example/cb"]},
            ],
        },
    })
}

/// Sends alice's imported refresh token.
fn refresh(server: &LoginServer) -> Reply {
    server.post_as("legacy", "/token", &[("grant_type", "refresh_token"), ("refresh_token", "refresh-value")])
}

#[test]
fn every_version_is_imported() {
    for minor in 0..4 {
        let server = LoginServer::with_apis(json!({}), "");
        let api = Api::admin(&server);
        let report = api.post("/api/data?provider=local", document(minor));
        assert_eq!(
            report["imported"],
            json!({"approvals": 1, "blacklists": 1, "clients": 1, "grants": 2, "scopes": 1, "tokens": 4, "whitelists": 1})
        );
        assert_has(
            &report["skipped"].to_string(),
            &["Java object", "has expired", "a file declares it here", "blacklisted"],
        );
        assert_has(
            &report["altered"].to_string(),
            &["http_redirect", "urn:example:unknown", "response types"],
        );

        let subjects = ["access-value", "own-value", "id-value", "blob-value"]
            .map(|token| server.introspect("gateway", token)["sub"].clone());
        assert_eq!(json!(subjects), json!(["alice", "legacy", null, null]));
        let tokens = refresh(&server).ok();
        assert_eq!(tokens["scope"], "openid ledger");
        assert_eq!(tokens["expires_in"], 120);
        assert_eq!(tokens["refresh_token"], "refresh-value");
        let browser = server.browser();
        browser
            .sign_in(
                &browser.open(&LoginServer::url(&[("client_id", "legacy"), ("scope", "openid ledger")])),
                "alice",
            )
            .code();
        let client = api.get(&api.path_of("/api/clients", "clientId", "legacy"));
        let shown = json!([
            client["initiateLoginUri"],
            client["postLogoutRedirectUri"],
            client["applicationType"],
            client["grantry"]["jwks"]
        ]);
        assert_eq!(
            shown,
            json!(["https://legacy.example/in", "https://legacy.example/bye", "WEB", {"keys": []}])
        );
        assert_eq!(api.get(&api.path_of("/api/scopes", "value", "ledger"))["allowDynReg"], true);

        server.post_as("legacy", "/revoke", &[("token", "refresh-value")]);
        api.post("/api/data?provider=local", document(minor));
        assert!(!server.is_active("gateway", "access-value"));
        assert_eq!(refresh(&server).status, 400);
        server.tokens(&[]);
    }
}

#[test]
fn imported_users_belong_to_the_named_provider() {
    let provider = MockProvider::start();
    let server = LoginServer::with_apis(json!({}), &provider.config(""));
    server.env.write("old.json", format!("\u{feff}{:#}", document(3)));
    assert_has(
        &server.env.run("import old.json --provider typo").failure(),
        &["no enabled identity provider"],
    );
    assert_has(
        &server.env.run("import old.json").success(),
        &["clients: 1", "tokens: 1", "no provider was named"],
    );
    server.env.run("import old.json --provider corp").success();
    eventually("the refresh token worked", || refresh(&server).status == 200);
    let browser = server.browser();
    let sent = browser.open(&LoginServer::url(&[
        ("client_id", "legacy"),
        ("scope", "openid ledger"),
        ("idp", "corp"),
    ]));
    provider.script().documents.insert("/me", json!({"sub": "alice"}));
    provider.complete_login(&browser, &sent, json!({"sub": "alice"})).code();
    assert_eq!(server.introspect_tokens(&refresh(&server).ok())["sub"], "corp:alice");
}

#[test]
fn an_access_token_that_never_expires_gets_400_days() {
    let server = LoginServer::with_apis(json!({}), "");
    let mut document = document(3);
    document["mitreid-connect-1.3"]["accessTokens"][2]["expiration"] = Value::Null;
    Api::admin(&server).post("/api/data", document);
    let introspection = server.introspect("gateway", "own-value");
    assert_eq!(introspection["exp"].as_i64().unwrap() - introspection["iat"].as_i64().unwrap(), 400 * 86_400);
}

#[test]
fn a_client_loses_only_the_fields_that_cannot_be_honoured() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = Api::admin(&server);
    let mut document = document(3);
    let odd = json!({
        "requestObjectSigningAlg": "none", "userInfoEncryptedResponseAlg": "RSA1_5", "userInfoEncryptedResponseEnc": "A128GCM",
        "sectorIdentifierUri": "https://legacy.example/sector", "userInfoSignedResponseAlg": "ES256", "resourceIds": ["ledger-api"],
    });
    let client = &mut document["mitreid-connect-1.3"]["clients"][0];
    *client = merged(client.take(), odd);
    assert_has(
        &api.post("/api/data", document)["altered"].to_string(),
        &[
            "request_object_signing_alg",
            "userinfo_encrypted_response_alg",
            "userinfo_encrypted_response_enc",
            "sector_identifier_uri",
        ],
    );

    let client = api.get(&api.path_of("/api/clients", "clientId", "legacy"));
    assert_eq!(client["userInfoSignedResponseAlg"], "ES256");
    assert_eq!(client["resourceIds"], json!(["ledger-api"]));
}

#[test]
fn a_client_with_minor_errors_is_imported_and_the_report_covers_only_what_was_added() {
    let server = LoginServer::with_apis(json!({}), "");
    let api = Api::admin(&server);
    let mut document = document(3);
    let data = &mut document["mitreid-connect-1.3"];
    let invalid_fields =
        json!({"logoUri": "logo.png", "postLogoutRedirectUri": [""], "codeChallengeMethod": "S256"});
    data["clients"] = json!([
        merged(data["clients"][0].take(), invalid_fields),
        {"clientId": "banned", "secret": "x", "redirectUris": ["http://baddomain.example/cb"]},
        {"clientId": "short", "secret": "x", "tokenEndpointAuthMethod": "client_secret_jwt"},
        {"clientId": "lacking", "tokenEndpointAuthMethod": "client_secret_basic"},
        {"clientId": "open"},
        {"clientId": "unused", "secret": "x", "tokenEndpointAuthMethod": "none"},
    ]);
    data["accessTokens"][3]["clientId"] = Value::Null;
    data["whitelistedSites"]
        .as_array_mut()
        .unwrap()
        .push(json!({"clientId": "legacy", "allowedScopes": ["ledger"]}));
    data["resourceSets"] = json!([{"id": 1}]);
    let report = api.post("/api/data?provider=local", &document);
    let altered = report["altered"].to_string();
    assert_has(
        &altered,
        &[
            "logo_uri",
            "PKCE is no longer",
            "too short",
            "until it gets one",
            "became a public client",
            "lost its `secret`",
        ],
    );
    assert!(!altered.contains("banned"), "{altered}");
    assert_has(&report["skipped"].to_string(), &["it has no client", "resourceSets", "it is built in"]);
    refresh(&server).ok();
    assert_eq!(api.get("/api/whitelist")[0]["allowedScopes"], json!(["ledger", "openid"]));

    document["mitreid-connect-1.3"]["clients"][0]["secret"] = "changed".into();
    let again = api.post("/api/data?provider=local", &document);
    assert_eq!(again["altered"], json!([]));
    assert_has(&again["skipped"].to_string(), &["another secret, and stays as it is"]);
}

#[test]
fn an_error_names_its_field() {
    let env = TestEnv::new(&service("app", ""));
    let with = |section: &str, field: &str| {
        let mut document = document(3);
        document["mitreid-connect-1.3"][section][0][field] = "x".into();
        env.run_with_input("import -", &document.to_string()).failure()
    };
    assert_has(&with("clients", "defaultMaxAge"), &[r#"`default_max_age` of clients[0] ("legacy")"#]);

    let of_token = with("refreshTokens", "id");
    assert!(of_token.contains("`id` of refreshTokens[0]"), "{of_token}");
    assert!(!of_token.contains("column"), "{of_token}");
    env.write("config/new.yaml", service("new", ""));
    assert_has(&env.run_with_input("import -", "<!doctype html>").failure(), &["not JSON", "grantry apply"]);
}
