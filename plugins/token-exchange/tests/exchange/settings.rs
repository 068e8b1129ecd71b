//! What `describe` offers and `configure` accepts.

use grantry_plugin::{Value, json};

use crate::{GRANT_TYPE, configure, rule};

#[test]
fn the_example_lists_what_the_plugin_offers() {
    let config: Value = serde_yaml::from_str(include_str!("../../example/grantry.yaml")).unwrap();
    let entry = &config["plugins"][0];
    let description = configure(entry["settings"].clone()).unwrap().call("describe", json!({})).unwrap();
    assert_eq!([&description["grant_types"], &entry["grant_types"]], [&json!([GRANT_TYPE]); 2]);
}

#[test]
fn the_schema_has_the_keys_that_a_rule_takes() {
    let description = configure(json!({"rules": []})).unwrap().call("describe", json!({})).unwrap();
    let schema = &description["settings_schema"]["properties"]["rules"]["items"]["properties"];
    let error = configure(json!({"rules": [{"unknown": 1}]})).unwrap_err().to_string();
    let mut taken: Vec<_> = error.split('`').skip(3).step_by(2).collect();
    let mut described: Vec<_> = schema.as_object().unwrap().keys().collect();
    taken.sort();
    described.sort();
    assert_eq!(described, taken);
}

#[test]
fn a_bad_rule_is_located_and_explained() {
    for (bad, reason) in [
        (json!({"clients": ["orders"], "audiences": ["billing"]}), "say which tokens"),
        (rule(json!({"clients": []})), "`clients` is empty"),
        (rule(json!({"subject_clients": []})), "`subject_clients` is empty"),
        (rule(json!({"subject_clients": null})), "subject_clients: invalid type"),
        (rule(json!({"scopes": null})), "scopes: invalid type"),
        (rule(json!({"audiences": ["*"]})), "no wildcard"),
        (rule(json!({"lifetime": 0})), "lifetime: invalid value"),
        (rule(json!({"copy_claims": ["sub"]})), "cannot list `sub`"),
        (rule(json!({"audience": ["billing"]})), "unknown field `audience`"),
    ] {
        let error = configure(json!({"rules": [rule(json!({})), bad]})).unwrap_err().to_string();
        assert!(error.starts_with("invalid settings: rules[1]") && error.contains(reason), "{error}");
    }
    assert!(configure(json!({})).is_ok());
}
