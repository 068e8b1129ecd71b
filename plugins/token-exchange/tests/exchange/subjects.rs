//! Who may exchange, and which tokens.

use grantry_plugin::json;

use crate::{ACCESS_TOKEN, SUBJECT, allowed, assert_denied, configure, from, request, setup, with_subject};

#[test]
fn the_new_token_is_a_narrower_child_of_the_subject_token() {
    let plugin = setup([json!({})], json!({"tenant": "acme"}));
    let expected = json!({
        "parent_token": SUBJECT, "scopes": ["read", "write"], "audience": ["billing"],
        "claims": {"act": {"sub": "orders"}}, "response": {"issued_token_type": ACCESS_TOKEN},
    });
    assert_eq!(allowed(&plugin, request()), expected);
    assert_eq!(allowed(&plugin, request().parameter("requested_token_type", ACCESS_TOKEN)), expected);
}

#[test]
fn a_public_or_unlisted_client_is_refused_before_any_lookup() {
    let plugin = setup([json!({})], json!({}));
    assert_denied(&plugin, request().client("public", true), "unauthorized_client", "public");
    assert_denied(&plugin, with_subject(from("shop")), "unauthorized_client", "no rule");
    assert!(plugin.host().calls("inspect_token").is_empty());
    assert_denied(&configure(json!({"rules": []})).unwrap(), request(), "unauthorized_client", "no rule");
}

#[test]
fn both_conditions_on_the_subject_token_must_hold() {
    let rules = || [json!({"subject_clients": ["shop"]})];
    allowed(&setup(rules(), json!({"aud": ["other", "orders-api"]})), request());
    for subject in [json!({"aud": "other"}), json!({"aud": []}), json!({"client_id": "orders"})] {
        assert_denied(&setup(rules(), subject), request(), "invalid_request", "fits no rule");
    }
}

#[test]
fn a_rule_may_name_only_the_subjects_client() {
    let rule = json!({"clients": ["orders"], "subject_clients": ["shop"], "audiences": ["billing"]});
    let plugin = configure(json!({"rules": [rule]})).unwrap();
    plugin.host().add_token(SUBJECT, json!({"client_id": "shop", "scope": "read"}));
    assert_eq!(allowed(&plugin, request())["scopes"], json!(["read"]));
    plugin.host().add_token(SUBJECT, json!({"client_id": "other", "scope": "read"}));
    assert_denied(&plugin, request(), "invalid_request", "fits no rule");
}

#[test]
fn only_the_log_says_what_is_wrong_with_a_token() {
    let unknown = configure(json!({"rules": [crate::rule(json!({}))]})).unwrap().grant(&request()).unwrap();
    for (subject, reason) in [
        (json!({"active": false}), "not an active"),
        (json!({"exp": 1}), "not an active"),
        (json!({"token_type": "refresh_token"}), "not a bearer"),
        (json!({"cnf": {"jkt": "x"}}), "bound to a key"),
        (json!({"aud": "other"}), "fits no rule"),
    ] {
        let plugin = setup([json!({})], subject);
        assert_denied(&plugin, request(), "invalid_request", reason);
        assert_eq!(plugin.grant(&request()).unwrap(), unknown);
    }
}

#[test]
fn a_malformed_request_names_the_bad_parameter() {
    let plugin = setup([json!({})], json!({}));
    let kind = |name: &str| format!("urn:ietf:params:oauth:token-type:{name}");
    let typed = |token, name| {
        from("orders").parameter("subject_token", token).parameter("subject_token_type", &kind(name))
    };
    let twice = |name| request().parameter(name, ACCESS_TOKEN).parameter(name, ACCESS_TOKEN);
    allowed(&plugin, typed(SUBJECT, "jwt"));
    for (request, reason) in [
        (from("orders"), "subject_token is missing"),
        (from("orders").parameter("subject_token", SUBJECT), "subject_token_type is missing"),
        (typed("opaque", "jwt"), "not a JWT"),
        (typed(SUBJECT, "refresh_token"), "subject_token_type must be"),
        (typed(SUBJECT, "id_token"), "subject_token_type must be"),
        (request().parameter("actor_token", "a"), "actor_token_type is missing"),
        (request().parameter("actor_token_type", ACCESS_TOKEN), "actor_token is missing"),
        (request().parameter("requested_token_type", &kind("jwt")), "requested_token_type must be"),
        (with_subject(request()), "subject_token is repeated"),
        (twice("actor_token"), "actor_token is repeated"),
        (twice("requested_token_type"), "requested_token_type is repeated"),
        (twice("scope"), "scope is repeated"),
    ] {
        assert_denied(&plugin, request, "invalid_request", reason);
    }
}

#[test]
fn a_failed_lookup_is_an_error_not_a_denial() {
    let plugin = setup([json!({})], json!({}));
    plugin.host().fail("inspect_token");
    assert_eq!(plugin.grant(&request()).unwrap_err().message(), "inspect_token is unavailable");
}
