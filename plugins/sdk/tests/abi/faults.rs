//! Bad calls and failing plugins give an error reply, and leave the instance usable.

use std::ptr;

use grantry_plugin::json;

use crate::caller::{ANSWER, Caller, FREED, Host, RECEIVED, host};
use crate::probe::{DROPPED, configured, created, grant};

#[test]
fn configure_comes_first_and_once() {
    for method in [c"grant", c"mint", c"public_keys", c"claims"] {
        assert_eq!(created().call(method, grant("plain"))["error"]["code"], -32600, "{method:?}");
    }
    assert_eq!(configured(json!({})).call(c"configure", json!({"issuer": "i"}))["error"]["code"], -32600);
}

#[test]
fn a_failed_configure_leaves_the_instance_unconfigured() {
    let plugin = created();
    let reply = plugin.call(c"configure", json!({"issuer": "i"}));
    assert_eq!(reply, json!({"error": {"code": -32602, "message": "the secret `key` is missing"}}));
    let reply = plugin.call(c"configure", json!({"issuer": "i", "settings": {"panic_in_configure": true}}));
    assert_eq!(reply["error"]["message"], "the plugin panicked: in configure");
    assert_eq!(plugin.call(c"grant", grant("plain"))["error"]["code"], -32600);
}

#[test]
fn an_error_or_a_panic_fails_one_call() {
    let plugin = configured(json!({}));
    for (grant_type, message) in [
        ("error", "the directory is down"),
        ("panic", "the plugin panicked: in panic"),
        ("panic twice", "the plugin panicked: no message"),
    ] {
        assert_eq!(
            plugin.call(c"grant", grant(grant_type)),
            json!({"error": {"code": -32603, "message": message}})
        );
        assert_eq!(plugin.call(c"grant", grant("plain")), json!({"result": {"allow": {}}}));
    }
}

#[test]
fn destroy_drops_the_plugin_even_if_that_panics() {
    drop(configured(json!({})));
    drop(configured(json!({"panic_in_drop": true})));
    assert_eq!(DROPPED.take(), 2);
}

#[test]
fn null_pointers_and_bad_bytes_are_errors() {
    let plugin = configured(json!({}));
    let code = |method, params| plugin.send(Some(&host()), method, params)["error"]["code"].clone();
    assert_eq!(code(None, Some(b"{}")), -32600);
    assert_eq!(code(Some(c"\xff"), Some(b"{}")), -32600);
    assert_eq!(code(Some(c"grant"), None), -32700);
    assert_eq!(code(Some(c"grant"), Some(b"{")), -32700);
    assert_eq!(code(Some(c"grant"), Some(b"{\"grant_type\":\"\xff\"}")), -32700);
    assert_eq!(code(Some(c"grant"), Some(b"{}")), -32602);

    let nobody = Caller { table: plugin.table, instance: ptr::null_mut() };
    nobody.free_null();
    assert_eq!(nobody.call(c"describe", json!({}))["error"]["code"], -32600);
}

#[test]
fn invalid_params_are_located_but_not_quoted() {
    let reply = created().call(c"configure", json!({"issuer": "i", "secrets": {"pin": 4711}}));
    assert_eq!(reply["error"]["message"], "invalid params at `secrets.pin`: unexpected value");
    let reply = configured(json!({})).call(c"grant", json!({"client": {}}));
    assert_eq!(reply["error"]["message"], "invalid params at `client`: missing field `client_id`");
}

#[test]
fn a_truncated_host_table_is_not_called() {
    let plugin = configured(json!({}));
    let params = grant("log").to_string();
    for (host, logged) in [
        (None, 0),
        (Some(Host { size: size_of::<Host>() - 1, ..host() }), 0),
        (Some(Host { call: None, ..host() }), 0),
        (Some(Host { free: None, ..host() }), 0),
        (Some(Host { size: size_of::<Host>() + 8, ..host() }), 5),
    ] {
        let reply = plugin.send(host.as_ref(), Some(c"grant"), Some(params.as_bytes()));
        assert_eq!(reply, json!({"result": {"allow": {}}}));
        assert_eq!(RECEIVED.take().len(), logged);
    }
}

#[test]
fn a_host_without_a_usable_answer_fails_the_call() {
    let plugin = configured(json!({}));
    for answer in [
        None,
        Some("{"),
        Some("{}"),
        Some(r#"{"result": null}"#),
        Some(r#"{"result": {}}"#),
        Some(r#"{"result": {"stored": "hunter2"}}"#),
    ] {
        ANSWER.set(answer);
        let reply = plugin.call(c"grant", grant("spend"));
        assert_eq!(reply["error"]["message"], "kv_put: the reply is malformed", "{answer:?}");
        assert_eq!(FREED.take(), usize::from(answer.is_some()));
    }
    let reply = plugin.send(None, Some(c"grant"), Some(grant("spend").to_string().as_bytes()));
    assert_eq!(reply["error"]["message"], "kv_put: the host offers no services");
}

#[test]
fn the_hosts_error_is_passed_on_unchanged() {
    ANSWER.set(Some(r#"{"error": {"code": -32001, "message": "busy", "data": 1}, "later": 1}"#));
    let reply = configured(json!({})).call(c"grant", grant("spend"));
    assert_eq!(reply, json!({"error": {"code": -32001, "message": "busy"}}));
}

#[test]
fn a_stored_value_of_another_type_is_not_quoted() {
    ANSWER.set(Some(r#"{"result": {"value": "hunter2"}}"#));
    let reply = configured(json!({})).call(c"grant", grant("find"));
    assert_eq!(reply["error"]["message"], "the stored value is not a `u8`");
}
