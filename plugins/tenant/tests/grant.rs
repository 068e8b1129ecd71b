//! The tenant grant, through its C entry points.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

use grantry_plugin::testing::{Grant, Instance};
use grantry_plugin::{Level, Value, json};

const GRANT_TYPE: &str = "urn:grantry:grant-type:tenant";

fn configured(settings: Value) -> Instance {
    let plugin = Instance::new(tenant::grantry_plugin_v1());
    plugin.configure(settings, json!({})).unwrap();
    plugin
}

fn request(tenant: &str) -> Grant {
    Grant::new(GRANT_TYPE, "backend")
        .client("metadata", json!({"tenants": ["globex", "acme"]}))
        .parameter("tenant", tenant)
}

fn ask(plugin: &Instance, tenant: &str) -> Value {
    plugin.grant(&request(tenant)).unwrap()
}

#[test]
fn the_example_lists_what_the_plugin_offers() {
    let config: Value = serde_yaml::from_str(include_str!("../example/grantry.yaml")).unwrap();
    let entry = &config["plugins"][0];
    let description = configured(entry["settings"].clone()).call("describe", json!({})).unwrap();
    assert_eq!([&description["grant_types"], &entry["grant_types"]], [&json!([GRANT_TYPE]); 2]);
    assert_eq!(description["settings_schema"]["properties"]["lifetime"]["type"], "integer");
}

#[test]
fn the_whole_plugin_is_at_most_fifty_lines() {
    assert!(include_str!("../src/lib.rs").lines().count() <= 50);
}

#[test]
fn a_listed_tenant_becomes_a_claim() {
    let plugin = configured(json!({}));
    assert_eq!(ask(&plugin, "acme"), json!({"allow": {"claims": {"tenant": "acme"}}}));
    assert_eq!(plugin.logs(), []);
}

#[test]
fn the_lifetime_setting_narrows_the_token() {
    assert_eq!(ask(&configured(json!({"lifetime": 90})), "acme")["allow"]["lifetime"], 90);
}

#[test]
fn a_missing_or_repeated_tenant_is_an_invalid_request() {
    let plugin = configured(json!({}));
    for request in [request(""), request("acme").parameter("tenant", "acme")] {
        assert_eq!(plugin.grant(&request).unwrap()["deny"]["error"], "invalid_request");
    }
}

#[test]
fn another_tenant_is_refused_and_logged_on_one_line() {
    let plugin = configured(json!({}));
    for tenant in ["ini\ntech", "ACME", "acm"] {
        assert_eq!(ask(&plugin, tenant)["deny"]["error"], "invalid_grant");
    }
    let line = r#"client "backend" may not act for tenant "ini\ntech""#;
    assert_eq!(plugin.logs()[0], (Level::Warn, line.to_owned()));
}

#[test]
fn a_client_without_a_list_has_no_tenants() {
    let plugin = configured(json!({}));
    for metadata in [Value::Null, json!({}), json!({"tenants": "acme"})] {
        let decision = plugin.grant(&request("acme").client("metadata", metadata)).unwrap();
        assert_eq!(decision["deny"]["error"], "invalid_grant");
    }
}

#[test]
fn a_public_client_is_refused() {
    let decision = configured(json!({})).grant(&request("acme").client("public", true)).unwrap();
    assert_eq!(decision["deny"]["error"], "unauthorized_client");
}

#[test]
fn a_bad_setting_is_named() {
    for (name, value) in [("lifetime", json!(0)), ("lifetime", json!("5m")), ("ttl", json!(60))] {
        let plugin = Instance::new(tenant::grantry_plugin_v1());
        let error = plugin.configure(json!({name: value}), json!({})).unwrap_err();
        assert!(error.message().starts_with(&format!("invalid settings: {name}: ")), "{error}");
    }
}
