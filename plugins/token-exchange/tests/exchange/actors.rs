//! Actor tokens, `act` and `may_act`.

use grantry_plugin::testing::{Grant, Instance};
use grantry_plugin::{Value, json};

use crate::{ACCESS_TOKEN, allowed, assert_denied, merged, request, setup};

fn as_actor(plugin: &Instance, claims: Value) -> Grant {
    plugin.host().add_token("actor-hunter2", merged(json!({"sub": "orders", "client_id": "orders"}), claims));
    request().parameter("actor_token", "actor-hunter2").parameter("actor_token_type", ACCESS_TOKEN)
}

#[test]
fn earlier_actors_are_nested() {
    let earlier = json!({"sub": "edge", "act": {"sub": "first"}});
    let plugin = setup([json!({})], json!({"act": earlier}));
    assert_eq!(allowed(&plugin, request())["claims"]["act"], json!({"sub": "orders", "act": earlier}));
}

#[test]
fn a_chain_ends_at_eight_actors() {
    let chain = |length| (1..length).fold(json!({"sub": "a"}), |act, _| json!({"sub": "a", "act": act}));
    allowed(&setup([json!({})], json!({"act": chain(7)})), request());
    assert_denied(&setup([json!({})], json!({"act": chain(8)})), request(), "invalid_request", "at most 8");
    assert_denied(&setup([json!({})], json!({"act": "edge"})), request(), "invalid_request", "not an object");
}

#[test]
fn impersonation_adds_no_actor_and_removes_none() {
    let rules = || [json!({"impersonate": true})];
    let plugin = setup(rules(), json!({}));
    assert_eq!(allowed(&plugin, request())["claims"], Value::Null);
    assert_eq!(allowed(&plugin, as_actor(&plugin, json!({})))["claims"], json!({"act": {"sub": "orders"}}));
    let earlier = json!({"act": {"sub": "edge"}});
    assert_eq!(allowed(&setup(rules(), earlier.clone()), request())["claims"], earlier);
}

#[test]
fn an_actor_token_is_the_clients_own_and_names_a_listed_actor() {
    let plugin = setup([json!({"actors": ["support"]})], json!({}));
    let support = as_actor(&plugin, json!({"sub": "support"}));
    assert_eq!(allowed(&plugin, support)["claims"]["act"], json!({"sub": "support"}));
    for (claims, reason) in [
        (json!({"sub": "eve"}), "in no rule's `actors`"),
        (json!({"sub": "support", "client_id": "shop"}), "was issued to client"),
        (json!({"sub": "support", "act": {"sub": "orders"}}), "itself delegated"),
        (json!({"active": false}), "not an active"),
        (json!({"token_type": "refresh_token"}), "not a bearer"),
    ] {
        assert_denied(&plugin, as_actor(&plugin, claims), "invalid_request", reason);
    }
}

#[test]
fn the_new_token_expires_with_the_actor_token() {
    let plugin = setup([json!({"lifetime": 300})], json!({}));
    for (left, lifetime) in [(40, 40), (900, 300)] {
        let request = as_actor(&plugin, json!({"exp": plugin.host().now() + left}));
        assert_eq!(allowed(&plugin, request)["lifetime"], lifetime);
    }
}

#[test]
fn may_act_admits_only_whom_it_names_and_is_kept() {
    for may_act in [
        json!({"sub": "orders", "iss": "https://issuer.example", "email": "ops@example.com"}),
        json!({"sub": ["billing", "orders"]}),
        json!({"client_id": "orders"}),
    ] {
        let plugin = setup([json!({})], json!({"may_act": may_act}));
        assert_eq!(allowed(&plugin, request())["claims"]["may_act"], may_act);
    }
    for may_act in [
        json!({"sub": "billing"}),
        json!({"sub": "orders", "iss": "https://other.example"}),
        json!({"sub": "orders", "client_id": "billing"}),
        json!({"iss": "https://issuer.example"}),
        json!({}),
        json!("orders"),
        Value::Null,
    ] {
        let plugin = setup([json!({"impersonate": true})], json!({"may_act": may_act}));
        assert_denied(&plugin, request(), "invalid_request", "may_act");
    }
}

#[test]
fn may_act_replaces_the_list_of_actors_only_by_sub() {
    let plugin = setup([json!({"actors": ["listed"]})], json!({"may_act": {"sub": "support"}}));
    assert_eq!(
        allowed(&plugin, as_actor(&plugin, json!({"sub": "support"})))["claims"]["act"]["sub"],
        "support"
    );
    assert_denied(&plugin, as_actor(&plugin, json!({"sub": "listed"})), "invalid_request", "may_act");
    let plugin = setup([json!({})], json!({"may_act": {"client_id": "orders"}}));
    assert_denied(&plugin, as_actor(&plugin, json!({"sub": "eve"})), "invalid_request", "`actors`");
}
