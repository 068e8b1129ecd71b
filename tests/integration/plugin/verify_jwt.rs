//! The host service `verify_jwt`.

use super::*;

/// Adds the members of `more` to `base`. Unlike the harness's `merged`, it keeps a null as a value.
fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// The parameters of a `verify_jwt` call for a JWT from `issuer`. The JWT is valid unless `claims` makes it
/// invalid.
fn params(issuer: &MockProvider, claims: Value) -> Value {
    let claims =
        merged(json!({"iss": issuer.url, "aud": "me", "sub": "job", "exp": 9_999_999_999_u64}), claims);
    json!({"token": issuer.sign(&claims), "issuer": issuer.url, "audience": "me"})
}

#[test]
fn verify_jwt_checks_the_signature_the_issuer_the_audience_and_the_times() {
    let server = PluginServer::new(IN_PROCESS);
    let issuer = MockProvider::start();
    let verify = |params| server.call_host("verify_jwt", params)["result"].take();
    let now = server.grant(&[]).ok()["message"]["now"].as_i64().unwrap();

    for valid in [json!({}), json!({"aud": ["you", "me"]}), json!({"iat": now + 5, "nbf": now + 5})] {
        assert_eq!(verify(params(&issuer, valid))["claims"]["sub"], "job");
    }

    assert_eq!(verify(merged(params(&issuer, json!({})), json!({"audience": ["you", "me"]})))["valid"], true);
    let invalid = [
        ("iss", json!("https://other.example")),
        ("aud", json!("you")),
        ("aud", Value::Null),
        ("exp", json!(now - 61)),
        ("exp", Value::Null),
        ("nbf", json!(now + 600)),
        ("nbf", json!("soon")),
        ("iat", json!(now + 600)),
    ];

    for (claim, value) in invalid {
        let reason = format!("its `{claim}` is missing or wrong");
        assert_eq!(verify(params(&issuer, json!({claim: value}))), json!({"valid": false, "reason": reason}));
    }
    let valid = params(&issuer, json!({}));
    let payload = valid["token"].as_str().unwrap().split('.').nth(1).unwrap();
    let signed_by_other_key = MockProvider::start().sign(&claims_of(valid["token"].as_str().unwrap()));
    for token in [format!("eyJhbGciOiJub25lIn0.{payload}."), "nonsense".into(), signed_by_other_key] {
        assert_eq!(verify(merged(valid.clone(), json!({"token": token})))["valid"], false);
    }

    assert_eq!(
        server.call_host("verify_jwt", merged(valid, json!({"audience": []})))["error"]["code"],
        -32602
    );
}

#[test]
fn keys_are_cached_and_unknown_keys_cause_only_limited_refetching() {
    let server = PluginServer::new(IN_PROCESS);
    let issuer = MockProvider::start();
    let is_valid = || server.call_host("verify_jwt", params(&issuer, json!({})))["result"]["valid"] == true;
    assert_eq!(concurrently(8, is_valid), [true; 8]);
    assert_eq!(issuer.script().requested_paths, ["/.well-known/openid-configuration", "/keys"]);

    issuer.rotate_key(false);
    server.env.advance_clock(10);
    assert_eq!(concurrently(8, is_valid), [false; 8]);
    assert_eq!(issuer.script().requested_paths.len(), 4);

    issuer.rotate_key(true);
    server.env.advance_clock(10);
    assert!(is_valid());
}

#[test]
fn keys_may_be_given_inline_or_by_url() {
    let server = PluginServer::new(IN_PROCESS);
    let issuer = MockProvider::start();
    let keys = issuer.script().documents["/keys"].clone();

    for source in [json!({"jwks": keys}), json!({"jwks_uri": format!("{}/keys", issuer.url)})] {
        assert_eq!(
            server.call_host("verify_jwt", merged(params(&issuer, json!({})), source))["result"]["valid"],
            true
        );
    }

    assert_eq!(issuer.script().requested_paths, ["/keys"]);
}

#[test]
fn a_failure_to_fetch_keys_is_a_503() {
    let server = PluginServer::new(IN_PROCESS);
    let issuer = MockProvider::start();
    issuer.script().documents.get_mut("/.well-known/openid-configuration").unwrap()["issuer"] =
        "https://other.example".into();
    let with = hex::encode(params(&issuer, json!({})).to_string());
    let passed_on = hex::encode(r#"{"error": {"code": -32603, "message": "no keys"}}"#);
    let reply = server.grant(&[("ask", "verify_jwt"), ("with", &with), ("reply", &passed_on)]);
    assert_has(&server.log_line(reply.assert_error(503, "temporarily_unavailable")), &["names the issuer"]);
}

#[test]
fn a_key_url_that_hangs_does_not_block_the_plugins_workers() {
    let server = PluginServer::new(IN_PROCESS);
    let issuer = MockProvider::start();
    issuer.script().documents.remove("/keys");
    let with = hex::encode(params(&issuer, json!({})).to_string());
    let verify = || server.grant(&[("ask", "verify_jwt"), ("with", &with)]);
    verify().assert_error(503, "temporarily_unavailable");
    assert_has(&verify().ok()["answer"].to_string(), &["has not answered yet"]);
}
