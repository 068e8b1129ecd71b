use crate::harness::*;

const REDELEGATE: &str = "urn:ietf:params:oauth:grant_type:redelegate";

fn portal() -> Portal {
    let backend = json!({"client_id": "backend", "secret": "backend-secret", "grant_types": [REDELEGATE, "refresh_token"], "scopes": "openid read write once grantry.admin"});
    Portal::with(
        json!({"scopes": "openid read email once grantry.admin"}),
        &json!({"scopes": [{"name": "once", "usage_limit": 1}], "clients": [backend]}).to_string(),
    )
}

fn redelegate(portal: &Portal, parent: &Value, scope: &str) -> Reply {
    portal.post_as(
        "backend",
        "/token",
        &[("grant_type", REDELEGATE), ("token", parent["access_token"].as_str().unwrap()), ("scope", scope)],
    )
}

#[test]
fn the_caller_gets_a_token_for_the_same_user_within_both_sets_of_scopes() {
    let portal = portal();
    let parent = portal.tokens(&[("scope", "openid read email once grantry.admin")]);
    portal.site.advance(3000);
    let child = redelegate(&portal, &parent, "").ok();
    assert_eq!(keys_of(&child), "access_token expires_in scope token_type");
    let seen = portal.seen(&child);
    assert_eq!(
        json!([seen["sub"], seen["client_id"], seen["scope"]]),
        json!(["alice", "backend", "openid read"])
    );
    assert!(child["expires_in"].as_i64().unwrap() <= 600);
    assert_eq!(redelegate(&portal, &parent, "read").ok()["scope"], "read");
    for scope in ["write", "email", "once", "grantry.admin"] {
        redelegate(&portal, &parent, scope).assert_error(400, "invalid_scope");
    }
    redelegate(&portal, &json!({"access_token": portal.token_of("gateway")}), "")
        .assert_error(400, "invalid_grant");
}

#[test]
fn a_chain_is_bounded_and_ends_with_its_root() {
    let portal = portal();
    let root = portal.tokens(&[]);
    let last = (0..8).fold(root.clone(), |parent, _| redelegate(&portal, &parent, "").ok());
    redelegate(&portal, &last, "").assert_error(400, "invalid_grant");
    assert!(portal.works(&last));
    let works_with = |keys| {
        portal.change_client(keys);
        portal.works(&last)
    };
    assert_eq!(
        [works_with(json!({"secret": {"env": "UNSET", "optional": true}})), works_with(json!({}))],
        [false, true]
    );
    portal.post_as("web", "/revoke", &[("token", root["refresh_token"].as_str().unwrap())]);
    assert!(!portal.works(&last));
}

#[test]
fn the_user_is_told_that_it_needs_no_consent_and_sees_it_end_with_its_parent() {
    let portal = portal();
    redelegate(&portal, &portal.tokens(&[]), "").ok();
    let alice = Api::page_of(&portal, "alice");
    let listed = alice.get("/api/applications");
    assert_eq!(listed.as_array().unwrap().len(), 2);
    assert!(
        listed.as_array().unwrap().iter().all(|own| own["unattended"] == (own["client_id"] == "backend"))
    );
    alice.delete("/api/applications/web");
    assert_eq!(alice.get("/api/applications"), json!([]));
}
