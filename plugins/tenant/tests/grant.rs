//! The tenant grant, through its C entry points.

// Clippy's allowance for tests does not reach the functions that they share.
#![allow(clippy::unwrap_used)]

use grantry_plugin::testing::Instance;
use grantry_plugin::{Level, Value, json};

const GRANT_TYPE: &str = "urn:grantry:grant-type:tenant";

fn configured(settings: Value) -> Instance {
    let plugin = Instance::new(tenant::grantry_plugin_v1());
    plugin.configure(settings, json!({})).unwrap();
    plugin
}

fn request(metadata: Value, parameters: Value) -> Value {
    let client = json!({"client_id": "backend", "metadata": metadata});
    json!({"grant_type": GRANT_TYPE, "client": client, "parameters": parameters, "now": 1_800_000_000})
}

fn ask(plugin: &Instance, parameters: Value) -> Value {
    plugin.call("grant", request(json!({"tenants": ["globex", "acme"]}), parameters)).unwrap()
}

#[test]
fn offers_its_grant_type() {
    let description = Instance::new(tenant::grantry_plugin_v1()).call("describe", json!({})).unwrap();
    assert_eq!(description["grant_types"], json!([GRANT_TYPE]));
}

#[test]
fn a_listed_tenant_becomes_a_claim() {
    let plugin = configured(json!({}));
    assert_eq!(ask(&plugin, json!({"tenant": "acme"})), json!({"allow": {"claims": {"tenant": "acme"}}}));
    assert_eq!(plugin.logs(), []);
}

#[test]
fn the_lifetime_setting_narrows_the_token() {
    assert_eq!(ask(&configured(json!({"lifetime": 90})), json!({"tenant": "acme"}))["allow"]["lifetime"], 90);
}

#[test]
fn a_missing_empty_or_repeated_tenant_is_an_invalid_request() {
    let plugin = configured(json!({}));
    assert_eq!(ask(&plugin, json!({}))["deny"]["error"], "invalid_request");
    assert_eq!(ask(&plugin, json!({"tenant": ""}))["deny"]["error"], "invalid_request");
    let mut repeated = request(json!({"tenants": ["acme"]}), json!({}));
    repeated["parameter_lists"] = json!({"tenant": ["acme", "acme"]});
    assert_eq!(plugin.call("grant", repeated).unwrap()["deny"]["error"], "invalid_request");
}

#[test]
fn another_tenant_is_refused_and_logged_on_one_line() {
    let plugin = configured(json!({}));
    for tenant in ["ini\ntech", "ACME", "acm"] {
        assert_eq!(ask(&plugin, json!({"tenant": tenant}))["deny"]["error"], "invalid_grant");
    }
    let line = r#"client "backend" may not act for tenant "ini\ntech""#;
    assert_eq!(plugin.logs()[0], (Level::Warn, line.to_owned()));
}

#[test]
fn a_client_without_a_list_has_no_tenants() {
    let plugin = configured(json!({}));
    for metadata in [Value::Null, json!({}), json!({"tenants": "acme"})] {
        let decision = plugin.call("grant", request(metadata, json!({"tenant": "acme"}))).unwrap();
        assert_eq!(decision["deny"]["error"], "invalid_grant");
    }
}

#[test]
fn a_bad_setting_is_named() {
    for (name, value) in [("lifetime", json!(0)), ("lifetime", json!("5m")), ("ttl", json!(60))] {
        let plugin = Instance::new(tenant::grantry_plugin_v1());
        let error = plugin.configure(json!({name: value}), json!({})).unwrap_err();
        assert!(error.message().starts_with(&format!("invalid settings: {name}: ")), "{error}");
    }
}
