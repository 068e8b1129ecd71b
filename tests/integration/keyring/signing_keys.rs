//! Rotating, revoking and supplying signing keys.

use jsonwebtoken::{DecodingKey, Validation, jwk::JwkSet};

use crate::harness::*;

/// Returns the ids of the ES256 keys in the JWKS.
fn published_kids(server: &Server) -> Vec<String> {
    let jwks = server.get("/jwks").ok();
    let keys = jwks["keys"].as_array().unwrap().iter().filter(|key| key["alg"] == "ES256");
    keys.map(|key| text(&key["kid"]).to_owned()).collect()
}

/// Returns the id of the key that signed a JWT.
fn kid_of(token: &str) -> String {
    text(&header_of(token)["kid"]).to_owned()
}

/// Returns the id of the key that signs a new token of the client `app`.
fn signing_kid(server: &Server) -> String {
    kid_of(&server.token_of("app"))
}

/// Runs `grantry keys <command>`, and returns the sorted states of the ES256 keys.
fn states(env: &TestEnv, command: &str) -> Vec<String> {
    let listed = env.run(&format!("keys {command} --format json")).json();
    let keys = listed["keys"]
        .as_array()
        .unwrap_or_else(|| panic!("{listed}"))
        .iter()
        .filter(|key| key["algorithm"] == "ES256");
    let mut states: Vec<_> = keys.map(|key| text(&key["state"]).to_owned()).collect();
    states.sort();
    states
}

/// Whether a key in `jwks` verifies the token's signature. Expiry and audience are ignored.
fn verifies(jwks: &Value, token: &str) -> bool {
    let jwks = serde_json::from_value::<JwkSet>(jwks.clone()).unwrap();
    let header = jsonwebtoken::decode_header(token).unwrap();
    let mut validation = Validation::new(header.alg);
    validation.validate_aud = false;
    validation.validate_exp = false;
    let key = jwks.find(&header.kid.unwrap()).map(|key| DecodingKey::from_jwk(key).unwrap());
    key.is_some_and(|key| jsonwebtoken::decode::<Value>(token, &key, &validation).is_ok())
}

#[test]
fn a_key_is_published_before_it_signs_and_kept_until_its_last_token_expires() {
    let env = TestEnv::new(&(service("app", "") + &service("lasting", "tokens: {access_lifetime: 20d}")));
    let server = env.serve();
    let replica = env.serve();
    let old = signing_kid(&server);

    env.advance_clock(89 * DAY + 60);
    eventually("a successor was published", || {
        published_kids(&server).len() == 2 && published_kids(&replica).len() == 2
    });

    let cached = server.get("/jwks").ok();
    let last = server.token_of("lasting");
    assert_eq!(kid_of(&last), old);
    assert_eq!(states(&env, "list"), ["next", "signing"]);

    // Remove the long lifetime from the config. The token that was issued with it must stay verifiable.
    server.reload_after(|| env.write("config/main.yaml", service("app", "") + &service("lasting", "")));
    env.advance_clock(DAY + 60);
    for token in [server.token_of("app"), replica.token_of("app")] {
        assert_ne!(kid_of(&token), old);
        assert!(verifies(&cached, &token));
    }

    env.advance_clock(18 * DAY);
    server.reload_after(|| env.write("config/other.yaml", service("other", "")));
    assert_eq!(states(&env, "list"), ["retired", "signing"]);
    assert!(verifies(&server.get("/jwks").ok(), &last));
    assert!(server.is_active("lasting", &last));

    env.advance_clock(3 * DAY);
    eventually("the old key was removed", || published_kids(&server) == [signing_kid(&server)]);
    assert_eq!(audit_actions(&env).iter().filter(|action| *action == "key.rotate").count(), 2);
}

#[test]
fn after_a_downtime_a_new_key_is_still_published_before_it_signs() {
    let env = TestEnv::new(&service("app", ""));
    let old = signing_kid(&env.serve());
    env.advance_clock(400 * DAY);
    let server = env.serve();
    eventually("a successor was published", || published_kids(&server).len() == 2);
    assert_eq!(signing_kid(&server), old);
}

#[test]
fn a_key_can_be_rotated_manually() {
    let env = TestEnv::new(&("server: {keys: {rotate_every: 0}}\n".to_owned() + &service("app", "")));
    let server = env.serve();
    env.advance_clock(400 * DAY);
    let token = server.token_of("app");
    assert_eq!(states(&env, "rotate --algorithm RS256"), ["signing"]);
    assert_eq!([states(&env, "rotate"), states(&env, "rotate")], [["next", "signing"], ["next", "signing"]]);
    eventually("it was published", || published_kids(&server).len() == 2);

    let cached = server.get("/jwks").ok();
    let before = signing_kid(&server);
    assert_eq!(before, kid_of(&token));
    assert_eq!(states(&env, "rotate --now"), ["retired", "signing"]);
    eventually("the published one signed", || signing_kid(&server) != before);
    assert!(verifies(&cached, &server.token_of("app")));
    assert!(server.is_active("app", &token));
    assert_has(&env.run("keys list").success(), &["PUBLISHED UNTIL", &before, "retired"]);
    assert_has(&env.run("keys rotate --algorithm EdDSA").failure(), &["no generated key signs with EdDSA"]);
    assert_has(&env.run("keys revoke -nothing").failure(), &["no such stored key"]);
}

#[test]
fn revoking_a_key_invalidates_its_tokens_and_no_import_restores_it() {
    let server = LoginServer::with(json!({}), &service("app", ""));
    let client_token = server.token_of("app");
    let user_tokens = server.tokens(&[]);

    server.env.write("before.json", server.env.run("export").success());
    server.env.write("config/typo.yaml", "clients: [");
    assert_eq!(states(&server.env, &format!("revoke {}", kid_of(&client_token))), ["revoked", "signing"]);
    eventually("it left the JWKS", || !published_kids(&server).contains(&kid_of(&client_token)));

    server.env.remove("config/typo.yaml");
    server.env.run("import before.json").success();
    assert!(!server.is_active("app", &client_token));
    assert!(!server.token_is_active(&user_tokens));
    assert_has(
        &server.log_line(&server.userinfo(&user_tokens["access_token"])),
        &["signing key", "was revoked"],
    );
    assert!(server.token_is_active(&server.refresh(&user_tokens, &[]).ok()));
    assert_eq!(published_kids(&server), [signing_kid(&server)]);
    assert_eq!(
        server
            .env
            .database
            .number("SELECT COUNT(*) FROM signing_keys WHERE revoked_at IS NOT NULL AND sealed IS NULL"),
        1
    );
}

#[test]
fn revoking_either_key_of_a_rotation_leaves_the_other_as_the_signing_key() {
    for (revoked, left) in [("next", "signing"), ("signing", "next")] {
        let env = TestEnv::new(&service("app", ""));
        env.run("apply").success();
        let keys = env.run("keys rotate --format json").json()["keys"].take();
        let kid = |state: &str| {
            text(
                &keys
                    .as_array()
                    .unwrap()
                    .iter()
                    .find(|key| key["algorithm"] == "ES256" && key["state"] == state)
                    .unwrap()["kid"],
            )
        };

        assert_eq!(states(&env, &format!("revoke {}", kid(revoked))), ["revoked", "signing"]);
        env.advance_clock(2 * DAY);
        assert_eq!(signing_kid(&env.serve()), kid(left));
    }
}

/// A config that supplies an ES256 key for each name, from the file `<name>.pem`.
fn config_with_supplied_keys(keys: &[&str]) -> String {
    let keys: Vec<_> = keys
        .iter()
        .map(|name| format!("{{algorithm: ES256, kid: {name}, private_key: {{file: {name}.pem}}}}"))
        .collect();
    format!("server: {{keys: {{supplied: [{}]}}}}\n{}", keys.join(", "), service("app", ""))
}

#[test]
fn supplied_keys_are_published_and_the_first_signs() {
    let env = TestEnv::new(&config_with_supplied_keys(&["one", "two"]));
    for name in ["one", "two"] {
        env.write(
            &format!("config/{name}.pem"),
            rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap().serialize_pem(),
        );
    }

    let server = env.serve();
    let cached = server.get("/jwks").ok();
    let token = server.token_of("app");
    assert_eq!(published_kids(&server), ["one", "two"]);
    assert_eq!(kid_of(&token), "one");
    assert_eq!(env.database.texts("SELECT algorithm FROM signing_keys"), ["RS256"]);

    env.write("config/main.yaml", config_with_supplied_keys(&["two", "one"]));
    eventually("the second signed", || signing_kid(&server) == "two");
    assert!(verifies(&cached, &server.token_of("app")));
    assert!(server.is_active("app", &token));
    assert_has(&env.run("keys revoke one").failure(), &["take it out of server.keys.supplied"]);

    env.write("config/two.pem", "hunter2");
    server.await_config("error");
    assert_eq!(signing_kid(&server), "two");
    assert_has(
        &env.run("serve --listen 127.0.0.1:0").failure(),
        &["supplied key 1 is not an unencrypted PEM private key for ES256"],
    );

    env.write("config/main.yaml", "server: {}\n".to_owned() + &service("app", ""));
    eventually("a generated key signed", || signing_kid(&server) != "two");
    assert!(!server.is_active("app", &token));
}

#[test]
fn a_supplied_key_must_fit_its_algorithm_and_is_never_quoted() {
    let env = TestEnv::new(&config_with_supplied_keys(&["one"]));
    env.write(
        "config/one.pem",
        rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384).unwrap().serialize_pem(),
    );
    assert_has(&env.run("check --full").failure(), &["PEM private key for ES256", "P-256"]);

    env.write("config/main.yaml", "server:\n  metrics:\n    token: hunter2\n  keys:\n    supplied:\n      - {algorithm: ES256, private_key: hunter2}");
    let report = env.run("check --full").failure();
    assert!(report.contains("plain text"), "{report}");
    assert!(!report.contains("hunter2"), "{report}");

    env.write("config/main.yaml", "server: {keys: {rotate_every: 1d}}");
    assert_has(&env.run("check").failure(), &["must be longer than `keys.publish_ahead`"]);
}

#[test]
fn an_api_client_gets_a_generated_key_when_the_supplied_key_is_removed() {
    let server = LoginServer::with_apis(json!({}), "");
    server.env.write(
        "config/own.pem",
        rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384).unwrap().serialize_pem(),
    );
    server.env.write(
        "config/server.yaml",
        "server: {keys: {supplied: [{algorithm: ES384, kid: own, private_key: {file: own.pem}}]}}",
    );
    eventually("it was recorded", || audit_actions(&server.env).contains(&"settings.change".into()));

    Api::admin(&server).create_service("app", json!({"grantry": {"tokens": {"algorithm": "ES384"}}}));
    assert_eq!(signing_kid(&server), "own");
    server.env.write("config/server.yaml", "server: {}");
    eventually("another signed", || {
        server.credentials_grant("app", &[]).json()["access_token"]
            .as_str()
            .is_some_and(|token| kid_of(token) != "own")
    });
}

#[test]
fn no_import_restores_an_expired_key() {
    let env = TestEnv::new(&service("app", ""));
    let server = env.serve();
    env.write("old.json", env.run("export").success());
    env.run("keys rotate --now").success();
    env.advance_clock(DAY);
    eventually("the old key was removed", || states(&env, "list") == ["signing"]);

    env.run("import old.json").success();
    assert_eq!(states(&env, "list"), ["signing"]);
    drop(server);
}

#[test]
fn revoking_a_key_invalidates_the_tokens_that_were_exchanged_for_its_jwts() {
    const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
    let rule =
        json!({"clients": ["broker"], "subject_clients": ["app"], "audiences": ["https://api.example"]});
    let broker = json!({
        "plugins": [{"name": "exchange", "library": "token-exchange", "grant_types": [EXCHANGE], "settings": {"rules": [rule]}}],
        "clients": [{"client_id": "broker", "secret": "broker-secret", "grant_types": [EXCHANGE], "audience": "https://api.example", "tokens": {"format": "opaque"}}],
    });
    let env = TestEnv::new(&format!("{broker}\n{}", service("app", "")));
    let server = env.serve();
    let parent = server.token_of("app");
    let form = [
        ("grant_type", EXCHANGE),
        ("audience", "https://api.example"),
        ("subject_token", &parent),
        ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"),
    ];
    let child = server.post_as("broker", "/token", &form).token();
    assert!(server.is_active("broker", &child));

    env.run(&format!("keys revoke {}", kid_of(&parent))).success();
    eventually("the exchanged token was inactive", || !server.is_active("broker", &child));
}
