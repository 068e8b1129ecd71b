//! The new token's audience, scopes, lifetime and claims.

use grantry_plugin::json;

use crate::{allowed, assert_denied, request, setup};

#[test]
fn audiences_and_resources_join() {
    let plugin = setup([json!({"audiences": ["billing", "stock", "https://mail.example"]})], json!({}));
    let asked = request().parameter("resource", "https://mail.example");
    let asked =
        ["stock", "billing", "stock"].iter().fold(asked, |asked, name| asked.parameter("audience", name));
    assert_eq!(allowed(&plugin, asked)["audience"], json!(["https://mail.example", "stock", "billing"]));
    assert_denied(&plugin, request(), "invalid_target", "name an audience");
}

#[test]
fn one_rule_must_allow_every_target() {
    let plugin = setup([json!({}), json!({"audiences": ["stock"], "lifetime": 5})], json!({}));
    assert_eq!(allowed(&plugin, request().parameter("audience", "stock"))["lifetime"], 5);
    for request in [
        request().parameter("audience", "stock").parameter("audience", "billing"),
        request().parameter("resource", "https://mail.example"),
    ] {
        assert_denied(&plugin, request, "invalid_target", "no rule");
    }
}

#[test]
fn rules_are_not_combined() {
    let other_tokens = json!({"subject_audiences": ["other"], "audiences": ["stock"]});
    let other_client = json!({"clients": ["other"], "audiences": ["stock"]});
    let plugin = setup([other_tokens, other_client, json!({})], json!({}));
    assert_denied(&plugin, request().parameter("audience", "stock"), "invalid_target", "no rule");
    assert_eq!(allowed(&plugin, request())["audience"], json!(["billing"]));
}

#[test]
fn a_target_that_the_server_might_replace_is_refused() {
    let plugin = setup([json!({"audiences": ["vault"]})], json!({}));
    for request in
        [request(), request().parameter("audience", "vault"), request().parameter("resource", "vault")]
    {
        assert_denied(&plugin, request, "invalid_target", "not in this client's audience");
    }
}

#[test]
fn named_scopes_are_given_whole_or_refused() {
    let plugin = setup([json!({})], json!({"scope": "read write grantry.admin"}));
    assert_eq!(allowed(&plugin, request().parameter("scope", "write"))["scopes"], json!(["write"]));
    for scope in ["delete", "grantry.admin", "rea"] {
        assert_denied(
            &plugin,
            request().parameter("scope", &format!("read {scope}")),
            "invalid_scope",
            scope,
        );
    }
}

#[test]
fn a_rule_limits_the_scopes() {
    let plugin = setup([json!({"scopes": ["read"]}), json!({"scopes": ["write", "delete"]})], json!({}));
    assert_eq!(allowed(&plugin, request())["scopes"], json!(["read"]));
    assert_eq!(allowed(&plugin, request().parameter("scope", "write"))["scopes"], json!(["write"]));
    assert_denied(&plugin, request().parameter("scope", "read write"), "invalid_scope", "no rule");
}

#[test]
fn a_subject_token_without_scopes_gives_none() {
    let plugin = setup([json!({})], json!({"scope": ""}));
    assert_denied(&plugin, request(), "invalid_scope", "default scopes");
    assert_eq!(allowed(&plugin, request().client("scopes", json!([])))["scopes"], json!([]));
}

#[test]
fn only_listed_claims_are_copied() {
    let plugin = setup([json!({"copy_claims": ["tenant", "absent"]})], json!({"tenant": "acme", "tier": 1}));
    assert_eq!(allowed(&plugin, request())["claims"], json!({"tenant": "acme", "act": {"sub": "orders"}}));
}
