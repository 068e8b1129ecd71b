//! The places that a new client key must reach, where the compiler cannot check it. Each test goes through the keys
//! in the config schema, and its message says what to add.
//!
//! The compiler covers the rest: the table in `src/policy/client/key_table.rs`, and the admin API's client body.

use std::fs;

use crate::harness::*;

/// The keys that a client has in a file, but that are not part of the stored `Client`.
const FILE_ONLY_KEYS: [&str; 4] = ["secret", "secrets", "api_key", "adopt"];

/// Each key of a client in a config file, with its schema.
fn file_keys() -> Vec<(String, Value)> {
    let schema = TestEnv::empty().run("schema").json();
    let keys = schema["definitions"]["ClientEntry"]["properties"].as_object().unwrap();
    keys.clone().into_iter().collect()
}

/// The keys of the stored `Client` for which `condition` holds. It gets the name and the schema of each key.
fn client_keys_where(condition: impl Fn(&str, &Value) -> bool) -> Vec<String> {
    let mut keys = file_keys();
    keys.retain(|(name, schema)| !FILE_ONLY_KEYS.contains(&name.as_str()) && condition(name, schema));
    assert!(!keys.is_empty(), "no key matches, so the shape of the schema has changed");
    keys.into_iter().map(|(name, _)| name).collect()
}

/// The messages of the errors that `grantry check` finds in a config.
fn check_errors(config: &Value) -> Vec<String> {
    let env = TestEnv::empty();
    env.write("config/main.yaml", config.to_string());
    let report = env.run("check --format json").json();
    let diagnostics = report["diagnostics"].as_array().unwrap();
    let errors = diagnostics.iter().filter(|diagnostic| diagnostic["severity"] == "error");
    errors.map(|error| text(&error["message"]).to_owned()).collect()
}

fn config_with_client_key(key: &str, value: Value) -> Value {
    json!({"clients": [{"client_id": "app", "secret": {"generate": true}, key: value}]})
}

#[test]
fn every_client_key_is_in_the_manual() {
    const PAGE: &str = "docs/configuration/clients.md";
    let page = fs::read_to_string(checkout(PAGE)).unwrap();
    for (key, _) in file_keys() {
        assert!(page.contains(&format!("`{key}`")), "add `{key}` to a table of keys in {PAGE}");
    }
}

#[test]
fn a_rule_can_read_every_client_key() {
    let keys = client_keys_where(|_, _| true);
    let rules: Vec<_> =
        keys.iter().map(|key| json!({"name": key, "require": format!("has(client.{key})")})).collect();
    let mut config = config_with_client_key("client_name", json!("App"));
    config["rules"] = json!(rules);

    let errors = check_errors(&config);
    assert!(errors.is_empty(), "give the key a value in src/policy/rule/view.rs: {errors:#?}");
}

#[test]
fn every_url_of_a_client_is_validated() {
    for key in client_keys_where(|name, _| name.ends_with("_uri") || name.ends_with("_uris")) {
        let errors = check_errors(&config_with_client_key(&key, json!("nonsense")));
        assert!(
            errors
                .iter()
                .any(|error| error.contains("not a web URL") || error.contains("not an absolute URI")),
            "add `{key}` to `check_urls` in src/policy/client/profile.rs. If Grantry calls that URL, also fetch it \
             with the address filter, and add it to `check_private_addresses` in src/config/checks/teams/urls.rs"
        );
    }
}

#[test]
fn every_free_form_key_of_a_client_is_validated() {
    for key in client_keys_where(|_, schema| schema["additionalProperties"] == true) {
        let errors = check_errors(&config_with_client_key(&key, json!({"$serde_json::private": 1})));
        assert!(
            errors.iter().any(|error| error.contains("starts with $serde_json::")),
            "pass `{key}` to `check_free_form` in src/policy/client/profile.rs, and to `escape_templates` in \
             src/admin/config_export.rs"
        );
    }
}
