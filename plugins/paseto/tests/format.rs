//! The PASETO format, through its C entry points.

// Clippy allows `unwrap` in test functions, but not in the helpers that they share.
#![allow(clippy::unwrap_used)]

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD};
use grantry_plugin::testing::Instance;
use grantry_plugin::{Error, Result, Value, json};
use pasetors::claims::ClaimsValidationRules;
use pasetors::keys::AsymmetricPublicKey;
use pasetors::paserk::Id;
use pasetors::token::UntrustedToken;
use pasetors::version4::V4;

// The first Ed25519 key pair of RFC 8032, section 7.1.
const SEED: &str = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
const PUBLIC: &str = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";

fn configure(settings: Value, secrets: Value) -> Result<Instance> {
    let plugin = Instance::new(paseto::grantry_plugin_v1());
    plugin.configure(settings, secrets).map(|()| plugin)
}

fn with_key(key: &str) -> Result<Instance> {
    configure(json!({}), json!({"key": key}))
}

fn paserk(kind: &str, hex: &str) -> String {
    format!("k4.{kind}.{}", URL_SAFE_NO_PAD.encode(hex::decode(hex).unwrap()))
}

fn published(plugin: &Instance) -> Value {
    plugin.call("public_keys", json!({"format": "paseto"})).unwrap()["keys"][0].clone()
}

/// Mints with `extra` over valid times, then verifies as a resource server would and gives the payload.
fn round_trip(extra: Value) -> Result<Value> {
    let plugin = with_key(SEED)?;
    let mut claims = json!({"iat": 1_700_000_000, "exp": 4_102_444_800_i64});
    claims.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    let minted =
        plugin.call("mint", json!({"format": "paseto", "claims": claims, "client": {"client_id": "app"}}))?;

    let key = published(&plugin);
    let public = AsymmetricPublicKey::<V4>::try_from(key["paserk"].as_str().unwrap()).unwrap();
    let token = UntrustedToken::try_from(minted["token"].as_str().unwrap()).unwrap();
    let token = pasetors::public::verify(&public, &token, &ClaimsValidationRules::new(), None, None).unwrap();
    assert_eq!(token.footer(), json!({"kid": key["kid"]}).to_string().as_bytes());
    Ok(token.payload().parse().unwrap())
}

#[test]
fn offers_only_its_format() {
    let plugin = with_key(SEED).unwrap();
    assert_eq!(plugin.call("describe", json!({})).unwrap()["token_formats"], json!(["paseto"]));
    let params = json!({"format": "jwt", "claims": {}, "client": {"client_id": "app"}});
    for method in ["mint", "public_keys"] {
        assert_eq!(plugin.call(method, params.clone()).unwrap_err().message(), "unknown token format `jwt`");
    }
}

#[test]
fn a_token_verifies_and_keeps_every_claim() {
    let mut claims = json!({"iss": "https://issuer.example", "sub": "app", "aud": "api", "jti": "1",
                            "scope": "a b", "client_id": "app", "org": {"name": "Åbo", "size": 3}});
    let payload = round_trip(claims.clone()).unwrap();
    claims["iat"] = json!("2023-11-14T22:13:20Z");
    claims["nbf"] = json!("2023-11-14T22:13:20Z");
    claims["exp"] = json!("2100-01-01T00:00:00Z");
    assert_eq!(payload, claims);
    assert_eq!(round_trip(json!({"nbf": 1_700_000_001})).unwrap()["nbf"], "2023-11-14T22:13:21Z");
}

#[test]
fn aud_is_one_string_and_no_audience_is_lost() {
    for (given, aud, audiences) in [
        (json!([]), None, None),
        (json!(["a"]), Some(json!("a")), None),
        (json!(["a", "b"]), Some(json!("a")), Some(json!(["a", "b"]))),
    ] {
        let payload = round_trip(json!({"aud": given})).unwrap();
        assert_eq!((payload.get("aud").cloned(), payload.get("audiences").cloned()), (aud, audiences));
    }
}

#[test]
fn claims_that_cannot_be_written_faithfully_are_refused() {
    for (name, value) in [
        ("audiences", json!(["other"])),
        ("aud", json!(["a", 1])),
        ("exp", json!("soon")),
        ("exp", json!(i64::MAX)),
        ("iat", json!(-1)),
    ] {
        let error = round_trip(json!({name: value})).unwrap_err();
        assert!(error.message().starts_with(&format!("the claim `{name}` ")), "{error}");
    }
}

#[test]
fn every_spelling_of_a_key_gives_the_same_public_key() {
    let seed = hex::decode(SEED).unwrap();
    let mut spellings =
        vec![SEED.to_uppercase(), format!("{SEED}\n"), paserk("secret", &format!("{SEED}{PUBLIC}"))];
    spellings
        .extend([STANDARD, STANDARD_NO_PAD, URL_SAFE, URL_SAFE_NO_PAD].map(|base64| base64.encode(&seed)));
    // The last of 43 characters has two bits to spare.
    spellings.push(format!("{}D", &URL_SAFE_NO_PAD.encode(&seed)[..42]));

    let id = Id::from(&AsymmetricPublicKey::<V4>::from(&hex::decode(PUBLIC).unwrap()).unwrap());
    for spelling in spellings {
        let key = published(&with_key(&spelling).unwrap());
        assert_eq!(key["paserk"], paserk("public", PUBLIC), "{spelling}");
        assert_eq!(Id::try_from(key["kid"].as_str().unwrap()).unwrap(), id);
    }
}

#[test]
fn a_bad_key_is_explained_but_not_shown() {
    let unreadable = "must be a `k4.secret.` PASERK, or 32 bytes in base64 or hex";
    for (key, reason) in [
        (String::new(), unreadable),
        ("correct horse battery staple".into(), unreadable),
        (SEED[2..].into(), unreadable),
        (paserk("public", PUBLIC), unreadable),
        (paserk("secret", SEED), "must hold 64 bytes of URL-safe base64 after `k4.secret.`"),
        (paserk("secret", &SEED.repeat(2)), "holds a public key that does not match its seed"),
        ("0".repeat(64), "must not be all zeros"),
        (paserk("secret", &"0".repeat(128)), "must not be all zeros"),
    ] {
        assert_eq!(with_key(&key).unwrap_err(), Error::invalid_params(format!("the secret `key` {reason}")));
    }
}
