//! The JSON of successful calls.

use std::thread;

use grantry_plugin::testing::Instance;
use grantry_plugin::{Config, Description, Exports, Host, Plugin, Result, Value, json};

use crate::caller::{Caller, FREED, RECEIVED};
use crate::probe::{configured, created, grant, grantry_plugin_v1};

#[test]
fn describe_needs_no_configuration() {
    let description = json!({"name": "probe", "version": "1.2.3", "grant_types": ["plain"],
                             "token_formats": ["dots"], "hooks": ["claims"],
                             "settings_schema": {"type": "object"}});
    assert_eq!(created().call(c"describe", json!({})), json!({"result": description}));
}

#[test]
fn a_decision_carries_only_what_was_set() {
    let plugin = configured(Value::Null);
    assert_eq!(plugin.call(c"grant", grant("plain")), json!({"result": {"allow": {}}}));
    let allow = json!({"subject": "r1", "scopes": ["a"], "audience": ["api"], "lifetime": 60,
                       "claims": {"team": "x"}, "response": {"ip": "192.0.2.1"}});
    assert_eq!(plugin.call(c"grant", grant("full")), json!({"result": {"allow": allow}}));
    let deny = json!({"error": "mfa_required", "description": "send a code", "response": {"digits": 6}});
    assert_eq!(plugin.call(c"grant", grant("deny")), json!({"result": {"deny": deny}}));
}

#[test]
fn a_token_has_the_last_owner_that_was_set() {
    let plugin = configured(json!({}));
    let attributes = json!([{"name": "device", "value": "kiosk"},
                            {"name": "pin", "value": "1", "readonly": true, "sensitive": true}]);
    assert_eq!(
        plugin.call(c"grant", grant("user"))["result"]["allow"],
        json!({"user": "u1", "refresh_token": true, "attributes": attributes, "parent_token": "parent"})
    );
    assert_eq!(
        plugin.call(c"grant", grant("identity"))["result"]["allow"],
        json!({"identity": {"id": "7", "username": "ada", "roles": ["staff"], "claims": {"name": "Ada"}}})
    );
}

#[test]
fn a_parameter_has_its_values_however_often_it_was_sent() {
    let reply = configured(json!({})).call(c"grant", grant("values"));
    assert_eq!(reply["result"]["allow"]["claims"]["counts"], json!([1, 2, 0]));
}

#[test]
fn the_hook_answers_with_claims_or_a_denial() {
    let plugin = configured(json!({}));
    let mut params = json!({"grant_type": "refresh_token", "client": {"client_id": "app"}, "subject": "u1",
                            "attributes": [{"name": "device", "value": "kiosk"}], "scopes": ["a"],
                            "claims": {"aud": "api"}, "later": 1});
    assert_eq!(plugin.call(c"claims", params.clone())["result"], json!({"deny": {"error": "access_denied"}}));
    params["user"] = json!({"sub": "u1", "username": null, "roles": ["staff"], "claims": {}});
    let claims = json!({"a": ["u1", ["staff"], "kiosk", false, "api"]});
    assert_eq!(plugin.call(c"claims", params.clone())["result"], json!({"claims": claims}));
    params["scopes"] = json!([]);
    assert_eq!(plugin.call(c"claims", params)["result"], json!({"claims": {}}));
}

#[test]
fn a_format_mints_and_publishes_keys() {
    let plugin = configured(json!({}));
    let mint = json!({"format": "dots", "claims": {"jti": 7}, "client": {"client_id": "app"}, "later": 1});
    assert_eq!(plugin.call(c"mint", mint), json!({"result": {"token": "dots.app.7"}}));
    assert_eq!(plugin.call(c"public_keys", json!({"format": "dots"})), json!({"result": ["dots"]}));
}

#[test]
fn logs_reach_the_host_and_its_replies_go_back() {
    configured(json!({})).call(c"grant", grant("log"));
    let levels = ["error", "warn", "info", "debug", "trace"];
    assert_eq!(
        RECEIVED.take(),
        levels.map(|level| json!(["log", {"level": level, "message": "a \"line\""}]))
    );
    assert_eq!(FREED.take(), 5);
}

#[test]
fn debug_output_hides_credentials() {
    let reply = configured(json!({})).call(c"grant", grant("debug")).to_string();
    assert!(["key", "password", "code", "ticket"].iter().all(|name| reply.contains(name)), "{reply}");
    assert!(!reply.contains("hunter2"), "{reply}");
}

#[test]
fn what_a_plugin_leaves_out_is_not_found() {
    struct Idle;
    impl Plugin for Idle {
        fn describe() -> Description {
            Description::new("idle", "1")
        }
        fn configure(_: Config, _: &Host) -> Result<Self> {
            Ok(Idle)
        }
    }
    static IDLE: Exports = Exports::of::<Idle>();

    let plugin = Caller::of(&IDLE);
    assert_eq!(plugin.call(c"configure", json!({"issuer": "i"})), json!({"result": {}}));
    let mut params = grant("plain");
    (params["format"], params["claims"]) = (json!("dots"), json!({}));
    params["subject"] = json!("app");
    for method in [c"grant", c"mint", c"public_keys", c"claims", c"later"] {
        assert_eq!(plugin.call(method, params.clone())["error"]["code"], -32601, "{method:?}");
    }
}

#[test]
fn threads_share_an_instance() {
    let plugin = Instance::new(grantry_plugin_v1());
    plugin.configure(json!({}), json!({"key": "k"})).unwrap();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for _ in 0..25 {
                    assert_eq!(plugin.call("grant", grant("log")), Ok(json!({"allow": {}})));
                }
            });
        }
    });
    assert_eq!(plugin.logs().len(), 8 * 25 * 5);
}
