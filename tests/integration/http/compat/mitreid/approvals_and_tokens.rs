//! A user's approvals and tokens in the admin API.

use crate::harness::*;

#[test]
fn tokens_are_listed_with_their_id_tokens() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    let api = Api::signed_in_as(&server, "alice");
    let access = api.get("/api/tokens/access");
    let refresh = api.get("/api/tokens/refresh");
    let expected = |shown: &Value, value: &str, scopes: Value| json!({"value": tokens[value], "id": shown["id"], "scopes": scopes, "clientId": "web", "userId": "alice", "expiration": shown["expiration"]});
    let mut both = json!([
        expected(&access[0], "access_token", json!(["openid", "read"])),
        expected(&access[1], "id_token", json!(["id-token"]))
    ]);
    both[0]["idTokenId"] = access[1]["id"].clone();
    both[0]["refreshTokenId"] = refresh[0]["id"].clone();
    both[1]["idTokenId"] = Value::Null;
    both[1]["refreshTokenId"] = Value::Null;
    assert_eq!(access, both);
    assert_eq!(refresh, json!([expected(&refresh[0], "refresh_token", json!(["openid", "read"]))]));
    assert_eq!(api.get(&format!("/api/tokens/access/{}", access[1]["id"])), access[1]);
    assert_eq!(api.get(&format!("/api/tokens/refresh/{}", refresh[0]["id"])), refresh[0]);
    api.send("GET", &format!("/api/tokens/access/{}", refresh[0]["id"]), "").assert_error(404, "Error");
    assert_eq!(Api::signed_in_as(&server, "bob").get("/api/tokens/access"), json!([]));
}

#[test]
fn an_application_sees_only_its_own_tokens_values() {
    let manager = LoginServer::client(
        json!({"client_id": "manager", "secret": "manager-secret", "scopes": "grantry.account"}),
    );
    let server = LoginServer::with(json!({}), &manager);
    server.tokens(&[("scope", "read")]);
    let code = server.code(&[("client_id", "manager"), ("scope", "grantry.account")]);
    let token = server
        .post_as(
            "manager",
            "/token",
            &[("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)],
        )
        .token();
    let listed = Api::bearer(&server, &token).get("/api/tokens/access");
    assert_eq!(listed[0]["value"], Value::Null);
    assert_eq!(listed[1]["value"], token);
}

#[test]
fn deleting_a_refresh_token_ends_its_access_tokens() {
    let server = LoginServer::new();
    let first = server.tokens(&[]);
    let api = Api::signed_in_as(&server, "alice");
    let second = server.refresh(&first, &[]).ok();
    api.delete(&api.path_of("/api/tokens/access", "value", first["access_token"].as_str().unwrap()));
    assert!(!server.token_is_active(&first));
    assert!(server.token_is_active(&second));
    assert_eq!(api.get("/api/tokens/refresh").as_array().unwrap().len(), 1);

    api.delete(&api.path_of("/api/tokens/refresh", "clientId", "web"));
    assert!(!server.token_is_active(&second));
    assert_eq!(api.get("/api/tokens/access"), json!([]));
}

#[test]
fn deleting_an_approval_keeps_its_tokens_unless_revoke_tokens_is_set() {
    let server = LoginServer::new();
    let api = Api::signed_in_as(&server, "alice");
    for (query, survives) in [("", true), ("?revoke_tokens=true", false)] {
        let tokens = server.tokens(&[]);
        let path = api.path_of("/api/approved", "clientId", "web");
        let approval = api.get(&path);
        assert_eq!(
            keys_of(&approval),
            "accessDate allowedScopes approvedAccessTokens clientId creationDate id timeoutDate userId whitelistedSite"
        );
        let token = api.get(&format!("/api/tokens/access/{}", approval["approvedAccessTokens"][0]));
        assert_eq!(approval["userId"], "alice");
        assert_eq!(approval["allowedScopes"], json!(["openid", "read"]));
        assert_eq!(token["value"], tokens["access_token"]);
        api.send("DELETE", &format!("{path}?revoke_tokens=yes"), "").assert_error(400, "Error");
        api.delete(&format!("{path}{query}"));
        assert_eq!(server.token_is_active(&tokens), survives);
        assert_eq!(api.get("/api/approved"), json!([]));
    }
}

#[test]
fn an_account_token_cannot_read_an_admin_token() {
    let server = LoginServer::with(json!({"scopes": "grantry.account grantry.admin"}), "");
    let [_, account] = ["grantry.admin", "grantry.account"].map(|scope| server.tokens(&[("scope", scope)]));
    let api = Api::bearer(&server, account["access_token"].as_str().unwrap());
    for (list, kind) in [("/api/tokens/access", "access_token"), ("/api/tokens/refresh", "refresh_token")] {
        assert_eq!(api.get(list)[0]["value"], Value::Null);
        assert_eq!(api.get(list)[1]["value"], account[kind]);
    }
}
