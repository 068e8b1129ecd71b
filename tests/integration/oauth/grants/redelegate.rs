//! The redelegation grant, by which a service exchanges a user's token for a token of its own.

use crate::harness::*;

const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";

/// Starts a server on which the client `backend` may redelegate.
fn start_server() -> LoginServer {
    let backend = json!({"client_id": "backend", "secret": "backend-secret", "grant_types": [REDELEGATE, "refresh_token"], "scopes": "openid read write once grantry.admin"});
    LoginServer::with(
        json!({"scopes": "openid read email once grantry.admin"}),
        &json!({"scopes": [{"name": "once", "usage_limit": 1}], "clients": [backend]}).to_string(),
    )
}

/// Has `backend` redelegate the access token of the token response `parent`.
fn redelegate(server: &LoginServer, parent: &Value, scope: &str) -> Reply {
    server.post_as(
        "backend",
        "/token",
        &[("grant_type", REDELEGATE), ("token", parent["access_token"].as_str().unwrap()), ("scope", scope)],
    )
}

#[test]
fn the_caller_gets_a_token_for_the_same_user_within_both_sets_of_scopes() {
    let server = start_server();
    let parent = server.tokens(&[("scope", "openid read email once grantry.admin")]);
    server.env.advance_clock(3000);
    let child = redelegate(&server, &parent, "").ok();
    assert_eq!(keys_of(&child), "access_token expires_in scope token_type");

    let introspection = server.introspect_tokens(&child);
    assert_eq!(introspection["sub"], "alice");
    assert_eq!(introspection["client_id"], "backend");
    assert_eq!(introspection["scope"], "openid read");
    assert!(child["expires_in"].as_i64().unwrap() <= 600);
    assert_eq!(redelegate(&server, &parent, "read").ok()["scope"], "read");

    for scope in ["write", "email", "once", "grantry.admin"] {
        redelegate(&server, &parent, scope).assert_error(400, "invalid_scope");
    }
    redelegate(&server, &json!({"access_token": server.token_of("gateway")}), "")
        .assert_error(400, "invalid_grant");
}

#[test]
fn a_chain_has_a_maximum_length_and_is_revoked_with_its_root() {
    let server = start_server();
    let root = server.tokens(&[]);
    let last = (0..8).fold(root.clone(), |parent, _| redelegate(&server, &parent, "").ok());
    redelegate(&server, &last, "").assert_error(400, "invalid_grant");
    assert!(server.token_is_active(&last));

    let is_active_with = |keys| {
        server.change_client(keys);
        server.token_is_active(&last)
    };
    assert!(!is_active_with(json!({"secret": {"env": "UNSET", "optional": true}})));
    assert!(is_active_with(json!({})));
    server.post_as("web", "/revoke", &[("token", root["refresh_token"].as_str().unwrap())]);
    assert!(!server.token_is_active(&last));
}

#[test]
fn the_account_page_marks_a_redelegated_grant_and_drops_it_with_its_parent() {
    let server = start_server();
    redelegate(&server, &server.tokens(&[]), "").ok();
    let alice = Api::signed_in_as(&server, "alice");
    let listed = alice.get("/api/applications");
    assert_eq!(listed.as_array().unwrap().len(), 2);
    assert!(
        listed
            .as_array()
            .unwrap()
            .iter()
            .all(|entry| entry["unattended"] == (entry["client_id"] == "backend"))
    );
    alice.delete("/api/applications/web");
    assert_eq!(alice.get("/api/applications"), json!([]));
}
