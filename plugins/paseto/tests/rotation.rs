//! Which key signs, and which are published.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

use grantry_plugin::testing::Instance;
use grantry_plugin::{Result, Value, json};
use pasetors::keys::AsymmetricPublicKey;
use pasetors::token::UntrustedToken;
use pasetors::version4::{PublicToken, V4};

const OLD: &str = "1111111111111111111111111111111111111111111111111111111111111111";
const NEW: &str = "2222222222222222222222222222222222222222222222222222222222222222";

fn configure(settings: Value, secrets: Value) -> Result<Instance> {
    let plugin = Instance::new(paseto::grantry_plugin_v1());
    plugin.configure(settings, secrets).map(|()| plugin)
}

fn published(plugin: &Instance) -> Vec<Value> {
    plugin.call("public_keys", json!({"format": "paseto"})).unwrap()["keys"].as_array().unwrap().clone()
}

fn mint(plugin: &Instance) -> String {
    let params = json!({"format": "paseto", "claims": {"iat": 1, "exp": 2}, "client": {"client_id": "app"}});
    plugin.call("mint", params).unwrap()["token"].as_str().unwrap().to_owned()
}

/// Chooses the key by the footer, as a verifier does.
fn verifies(plugin: &Instance, token: &str) -> bool {
    let token = UntrustedToken::try_from(token).unwrap();
    let footer: Value = str::from_utf8(token.untrusted_footer()).unwrap().parse().unwrap();
    published(plugin).iter().filter(|key| key["kid"] == footer["kid"]).any(|key| {
        let key = AsymmetricPublicKey::<V4>::try_from(key["paserk"].as_str().unwrap()).unwrap();
        PublicToken::verify(&key, &token, None, None).is_ok()
    })
}

#[test]
fn no_step_of_a_rotation_breaks_a_live_token() {
    let both = || json!({"key": OLD, "key-2": NEW});
    let announced = configure(json!({}), both()).unwrap();
    let switched = configure(json!({"signing_key": "key-2"}), both()).unwrap();
    let old = published(&announced)[0].clone();
    let settings = json!({"signing_key": "key-2", "public_keys": [old["paserk"]]});
    let retired = configure(settings, json!({"key-2": NEW})).unwrap();
    let done = configure(json!({"signing_key": "key-2"}), json!({"key-2": NEW})).unwrap();

    let (before, after) = (mint(&announced), mint(&switched));
    for plugin in [&announced, &switched, &retired] {
        assert!(verifies(plugin, &before) && verifies(plugin, &after));
    }
    assert!(!verifies(&done, &before) && verifies(&done, &after));
    assert_eq!(published(&switched), [published(&done)[0].clone(), old]);
}

#[test]
fn a_key_is_published_once() {
    let alone = published(&configure(json!({}), json!({"key": OLD})).unwrap());
    let settings = json!({"public_keys": [alone[0]["paserk"]]});
    assert_eq!(published(&configure(settings, json!({"key": OLD, "copy": OLD})).unwrap()), alone);
}

#[test]
fn a_bad_config_is_explained_without_its_keys() {
    let secret = format!("k4.secret.{NEW}");
    for (settings, secrets, start) in [
        (json!({}), json!({}), "the secret `key` is missing"),
        (json!({}), json!({"kye": OLD}), "the secret `key` is missing"),
        (json!({"key": OLD}), json!({}), "invalid settings: key: unknown field"),
        (json!({"signing_key": NEW}), json!({"key": OLD}), "`signing_key` must be the name"),
        (json!({}), json!({"key": OLD, "next": &NEW[1..]}), "the secret `next` must be"),
        (json!({"public_keys": [secret]}), json!({"key": OLD}), "`public_keys[0]` must be"),
        (json!({"public_keys": ["k4.public.AA"]}), json!({"key": OLD}), "`public_keys[0]` must be"),
        (json!({"public_keys": [""]}), json!({"key": OLD}), "`public_keys[0]` must be"),
    ] {
        let message = configure(settings, secrets).unwrap_err().to_string();
        assert!(
            message.starts_with(start) && !message.contains("111") && !message.contains("222"),
            "{message}"
        );
    }
}

#[test]
fn the_example_lists_what_the_plugin_offers() {
    let config: Value = serde_yaml::from_str(include_str!("../example/grantry.yaml")).unwrap();
    let entry = &config["plugins"][0];
    let plugin = configure(entry["settings"].clone(), json!({"key": OLD, "next": NEW})).unwrap();
    let description = plugin.call("describe", json!({})).unwrap();
    assert_eq!(description["token_formats"], entry["token_formats"]);
    assert_eq!(description["settings_schema"]["properties"]["signing_key"]["default"], "key");
}
