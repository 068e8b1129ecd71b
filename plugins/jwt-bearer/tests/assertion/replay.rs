//! An assertion is used once.

use std::thread;

use grantry_plugin::json;

use crate::{NOW, allowed, assert_refused, claims, configure, encode, request, signed};

#[test]
fn an_assertion_stays_consumed_for_as_long_as_it_verifies() {
    let plugin = configure([json!({}), json!({"clients": ["other"], "name": "other"})]).unwrap();
    let token = signed(&plugin, json!({"exp": NOW as f64 + 300.5}));
    allowed(&plugin, &token);
    assert_refused(&plugin, "other", &token, "has been used");
    plugin.host().advance(360);
    assert_refused(&plugin, "ci", &token, "has been used");
    plugin.host().advance(1);
    assert_refused(&plugin, "ci", &token, "expired");
}

#[test]
fn an_assertion_stays_consumed_for_an_entry_that_accepts_older_ones() {
    let patient = json!({"clients": ["other"], "max_assertion_lifetime": 7200});
    let plugin = configure([json!({}), patient]).unwrap();
    let token = signed(&plugin, json!({"exp": 1e300}));
    allowed(&plugin, &token);
    plugin.host().advance(7000);
    assert_refused(&plugin, "other", &token, "has been used");
}

#[test]
fn another_signature_or_spelling_is_the_same_assertion() {
    for changes in [json!({}), json!({"jti": null})] {
        let plugin = configure([json!({})]).unwrap();
        let (token, claims) = (signed(&plugin, changes.clone()), claims(changes));
        allowed(&plugin, &token);
        for twin in [token.replace("hunter2", "flipped"), encode(&format!("{claims:#}"))] {
            plugin.host().add_jwt(&twin, claims.clone());
            assert_refused(&plugin, "ci", &twin, "has been used");
        }
    }
}

#[test]
fn assertions_differ_by_jti_or_else_by_any_claim() {
    let plugin = configure([json!({})]).unwrap();
    for jti in [json!("1"), json!("2".repeat(4000)), json!(null), json!("")] {
        allowed(&plugin, &signed(&plugin, json!({"jti": jti})));
    }
    for jti in [json!(null), json!("")] {
        allowed(&plugin, &signed(&plugin, json!({"jti": jti, "iat": NOW - 1})));
    }
    assert_refused(&plugin, "ci", &signed(&plugin, json!({"iat": NOW - 1})), "has been used");
    assert!(plugin.host().calls("kv_put").iter().all(|put| put["key"].as_str().unwrap().len() < 64));
}

#[test]
fn only_one_concurrent_request_gets_a_token() {
    let plugin = configure([json!({})]).unwrap();
    let request = request("ci", &signed(&plugin, json!({})));
    let decisions = thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(|| plugin.grant(&request).unwrap())).map(|call| call.join().unwrap())
    });
    assert_eq!(decisions.iter().filter(|decision| decision["allow"].is_object()).count(), 1);
}

#[test]
fn the_protection_can_be_switched_off() {
    let plugin = configure([json!({"replay_protection": false})]).unwrap();
    let token = signed(&plugin, json!({}));
    assert_eq!(allowed(&plugin, &token), allowed(&plugin, &token));
    assert!(plugin.host().calls("kv_put").is_empty());
}
