//! What `describe` offers and `configure` accepts.

use grantry_plugin::testing::Instance;
use grantry_plugin::{Value, json};

use crate::{GRANT_TYPE, ISSUER, allowed, configure, signed};

#[test]
fn the_example_lists_what_the_plugin_offers() {
    let config: Value = serde_yaml::from_str(include_str!("../../example/grantry.yaml")).unwrap();
    let (entry, plugin) = (&config["plugins"][0], Instance::new(jwt_bearer::grantry_plugin_v1()));
    plugin.configure(entry["settings"].clone(), json!({})).unwrap();
    let description = plugin.call("describe", json!({})).unwrap();
    assert_eq!([&description["grant_types"], &entry["grant_types"]], [&json!([GRANT_TYPE]); 2]);
}

#[test]
fn the_schema_has_the_keys_that_an_entry_takes() {
    let description = configure([]).unwrap().call("describe", json!({})).unwrap();
    let schema = &description["settings_schema"]["properties"]["trust"]["items"]["properties"];
    let error = configure([json!({"unknown": 1})]).unwrap_err().to_string();
    let mut taken: Vec<_> = error.split('`').skip(3).step_by(2).collect();
    let mut described: Vec<_> = schema.as_object().unwrap().keys().collect();
    taken.sort();
    described.sort();
    assert_eq!(described, taken);
}

#[test]
fn a_bad_entry_is_located_and_explained() {
    let jwks = json!({"keys": [{"kty": "OKP"}]});
    for (entry, reason) in [
        (json!({"clients": []}), "`clients` needs"),
        (json!({"clients": ["*"]}), "no wildcard"),
        (json!({"audience": ""}), "`audience` needs"),
        (json!({"audience": 1}), "a string or a list"),
        (json!({"audience": null}), "missing field `audience`"),
        (json!({"issuer": ""}), "must not be empty"),
        (json!({"name": "a#b"}), "or `#`"),
        (json!({"issuer": "http://ci.example"}), "from `issuer`, so it must be an https URL"),
        (json!({"jwks_uri": "http://127.0.0.1.example/keys"}), "from `jwks_uri`"),
        (json!({"jwks": jwks, "ca_file": "ca.pem"}), "nothing is fetched"),
        (json!({"jwks": {"keys": []}}), "must be a JWK Set"),
        (json!({"jwks": {"keys": [{"kty": "oct", "k": "hunter2"}]}}), "private or symmetric"),
        (json!({"copy_claims": ["may_act"]}), "cannot list `may_act`"),
        (json!({"max_assertion_lifetime": 0}), "max_assertion_lifetime: invalid value"),
    ] {
        let error = configure([json!({"name": "first"}), entry]).unwrap_err().to_string();
        assert!(error.starts_with("invalid settings: trust[1]") && error.contains(reason), "{error}");
        assert!(!error.contains("hunter2"));
    }
}

#[test]
fn keys_may_come_from_loopback_or_the_settings() {
    for issuer in ["http://127.0.0.1:9000", "http://[::1]:9000/ci", "http://localhost"] {
        assert!(configure([json!({"issuer": issuer})]).is_ok(), "{issuer}");
    }
    let jwks = json!({"keys": [{"kty": "OKP"}]});
    let plugin = configure([json!({"issuer": "builder", "jwks": jwks})]).unwrap();
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({"iss": "builder"})))["subject"], "builder#job");
    assert_eq!(plugin.host().calls("verify_jwt")[0]["jwks"], jwks);
}

#[test]
fn different_signers_cannot_share_a_name() {
    let other = "https://other.example";
    for entries in [
        [json!({"name": "ci"}), json!({"name": "ci", "issuer": other})],
        [json!({}), json!({"name": ISSUER, "issuer": other})],
        [json!({}), json!({"jwks_uri": other})],
    ] {
        let error = configure(entries).unwrap_err();
        assert!(error.message().contains("trust[1]: it would give the same subjects as trust[0]"), "{error}");
    }
    assert!(configure([json!({}), json!({"jwks_uri": other, "name": "second"})]).is_ok());
}
