//! Client authentication by JWT: `private_key_jwt` and `client_secret_jwt`.

use crate::harness::*;

/// The config keys that make `web` a `private_key_jwt` service. `more` adds or replaces keys.
fn keys(more: Value) -> Value {
    let mut keys = json!({"secret": null, "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["client_credentials"], "scopes": ["read"]});
    keys.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    keys
}

/// Starts a server whose client has a public key. Also returns the key pair.
fn with_key() -> (LoginServer, Signer) {
    let key = Signer::new();
    (LoginServer::with(keys(json!({"jwks": key.jwks()})), ""), key)
}

/// A client assertion of `web`, with these changes to its claims.
fn signed_assertion(server: &LoginServer, key: &Signer, changes: Value) -> String {
    key.sign(json!({}), &assertion_claims(server, "web", changes))
}

/// Requests a `client_credentials` token with this assertion.
fn send(server: &LoginServer, assertion: &str) -> Reply {
    post_with_assertion(server, "/token", assertion, &[CLIENT_CREDENTIALS])
}

#[test]
fn rfc7523_2_2_an_assertion_authenticates_at_every_endpoint() {
    let (server, key) = with_key();
    let token = send(&server, &signed_assertion(&server, &key, json!({}))).token();
    let post = |path| {
        post_with_assertion(&server, path, &signed_assertion(&server, &key, json!({})), &[("token", &token)])
    };
    assert_eq!(post("/introspect").ok()["client_id"], "web");
    assert_eq!(post("/revoke").status, 200);
    assert_eq!(post("/introspect").ok()["active"], false);
    assert_has(
        &discovery_document(&server)["token_endpoint_auth_methods_supported"].to_string(),
        &["private_key_jwt", "client_secret_jwt"],
    );
}

#[test]
fn rfc7521_4_2_an_assertion_needs_its_type_and_must_match_client_id() {
    let (server, key) = with_key();
    let assertion = signed_assertion(&server, &key, json!({}));
    let value = ("client_assertion", assertion.as_str());
    let kind = ("client_assertion_type", JWT_ASSERTION_TYPE);
    for form in [
        &[value][..],
        &[kind, ("client_id", "web")],
        &[value, ("client_assertion_type", "saml")],
        &[value, kind, ("client_id", "gateway")],
    ] {
        server
            .post("/token")
            .form(&[form, &[CLIENT_CREDENTIALS]].concat())
            .reply()
            .assert_error(401, "invalid_client");
    }
    post_with_assertion(&server, "/token", &assertion, &[CLIENT_CREDENTIALS, ("client_id", "web")]).ok();
}

#[test]
fn rfc7521_4_2_1_two_ways_to_authenticate_are_refused() {
    let (server, key) = with_key();
    let assertion = signed_assertion(&server, &key, json!({}));
    post_with_assertion(&server, "/token", &assertion, &[CLIENT_CREDENTIALS, ("client_secret", "x")])
        .assert_error(401, "invalid_client");
    server
        .credentials_grant(
            "gateway",
            &[("client_assertion_type", JWT_ASSERTION_TYPE), ("client_assertion", &assertion)],
        )
        .assert_error(401, "invalid_client");
}

#[test]
fn rfc7523_3_the_claims_of_an_assertion_are_checked() {
    let (server, key) = with_key();
    let now = server.env.now();
    let token_url = format!("{}/token", server.url);
    let wrong = [
        (json!({"iss": null}), "iss"),
        (json!({"iss": "gateway"}), "iss"),
        (json!({"sub": null}), "failed"),
        (json!({"sub": "gateway"}), "failed"),
        (json!({"aud": null}), "aud"),
        (json!({"aud": []}), "aud"),
        (json!({"aud": "https://other.example"}), "aud"),
        (json!({"aud": [server.url, "https://other.example"]}), "aud"),
        (json!({"exp": null}), "exp"),
        (json!({"exp": "soon"}), "exp"),
        (json!({"exp": now - 61}), "expired"),
        (json!({"exp": now + 7200}), "within 1h"),
        (json!({"exp": 1e30}), "within 1h"),
        (json!({"nbf": now + 600}), "nbf"),
        (json!({"iat": now + 600}), "iat"),
        (json!({"jti": null}), "jti"),
    ];
    for (changes, hint) in wrong {
        assert_has(
            &send(&server, &signed_assertion(&server, &key, changes))
                .assert_error(401, "invalid_client")
                .body,
            &[hint],
        );
    }

    let valid = [
        json!({"iat": now + 5, "nbf": now + 5}),
        json!({"aud": [server.url]}),
        json!({"aud": token_url}),
        json!({"exp": now + 3600}),
    ];
    for changes in valid {
        send(&server, &signed_assertion(&server, &key, changes)).ok();
    }
}

#[test]
fn rfc10070_4_an_explicitly_typed_assertion_must_have_the_issuer_as_its_audience() {
    let (server, key) = with_key();
    let typed = |changes| {
        key.sign(json!({"typ": "client-authentication+jwt"}), &assertion_claims(&server, "web", changes))
    };
    send(&server, &typed(json!({}))).ok();
    send(&server, &typed(json!({"aud": format!("{}/token", server.url)})))
        .assert_error(401, "invalid_client");
}

#[test]
fn rfc7523_3_2_only_the_clients_own_signature_is_accepted() {
    let (server, key) = with_key();
    let claims = assertion_claims(&server, "web", json!({}));
    let other = Signer::new();
    let forged = [
        "junk".into(),
        unsigned_jwt(json!({}), &claims),
        other.sign(json!({}), &claims),
        other.sign(json!({"jwk": other.jwk()}), &claims),
        hmac_jwt(json!({}), &claims, &key.jwk().to_string()),
        key.sign(json!({"alg": "ES384"}), &claims),
        key.sign(json!({"crit": ["exp"]}), &claims),
    ];
    let unknown = send(&server, &key.sign(json!({}), &assertion_claims(&server, "nobody", json!({}))));
    for assertion in forged {
        assert_eq!(send(&server, &assertion).assert_error(401, "invalid_client").body, unknown.body);
    }
    server
        .post("/token")
        .form(&[CLIENT_CREDENTIALS, ("client_id", "web")])
        .reply()
        .assert_error(401, "invalid_client");
    server.env.run("clients disable web").success();
    eventually("the client was refused", || {
        send(&server, &signed_assertion(&server, &key, json!({}))).status == 401
    });
}

#[test]
fn rfc7523_5_rs256_is_supported() {
    use aws_lc_rs::{
        rsa,
        signature::{KeyPair, RSA_PKCS1_SHA256},
    };
    let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap();
    let public = rsa::PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
    let server = LoginServer::with(
        keys(json!({"jwks": {"keys": [{"kty": "RSA", "n": base64url(public.n), "e": base64url(public.e)}]}})),
        "",
    );
    let signed = [json!({"alg": "RS256"}), assertion_claims(&server, "web", json!({}))]
        .map(|part| base64url(part.to_string()))
        .join(".");
    let mut signature = vec![0; pair.public_modulus_len()];
    pair.sign(&RSA_PKCS1_SHA256, &aws_lc_rs::rand::SystemRandom::new(), signed.as_bytes(), &mut signature)
        .unwrap();
    send(&server, &format!("{signed}.{}", base64url(signature))).ok();
}

#[test]
fn core_9_an_assertion_is_accepted_once_even_in_a_race_or_after_a_restart() {
    let key = Signer::new();
    let mut server =
        LoginServer::with(keys(json!({"jwks": key.jwks()})), "server: {issuer: 'https://id.example'}");
    let assertion =
        signed_assertion(&server, &key, json!({"aud": "https://id.example", "exp": server.env.now() + 600}));
    let statuses = concurrently(8, || send(&server, &assertion).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    server.restart(|env| env.advance_clock(590));
    assert_has(&send(&server, &assertion).assert_error(401, "invalid_client").body, &["used before"]);
}

#[test]
fn rfc9101_10_8_no_other_jwt_of_the_client_is_accepted_as_an_assertion() {
    let (server, key) = with_key();
    send(&server, &signed_assertion(&server, &key, json!({"response_type": "code"})))
        .assert_error(401, "invalid_client");
    for typ in ["oauth-authz-req+jwt", "dpop+jwt"] {
        send(&server, &key.sign(json!({"typ": typ}), &assertion_claims(&server, "web", json!({}))))
            .assert_error(401, "invalid_client");
    }
}

#[test]
fn core_9_client_secret_jwt_accepts_the_secret_only_as_a_signing_key() {
    let server = LoginServer::with(
        keys(json!({"secret": LONG_SECRET, "token_endpoint_auth_method": "client_secret_jwt"})),
        "",
    );
    let signed = |id, header, secret| {
        send(&server, &hmac_jwt(header, &assertion_claims(&server, id, json!({})), secret))
    };
    signed("web", json!({}), LONG_SECRET).ok();
    signed("web", json!({}), "another secret, of thirty-two bytes or more")
        .assert_error(401, "invalid_client");
    assert_has(&server.log_line(&signed("web", json!({"alg": "HS512"}), LONG_SECRET)), &["64 bytes"]);
    signed("gateway", json!({}), "gateway-secret").assert_error(401, "invalid_client");
    server.grant_with_secret("web", LONG_SECRET).assert_error(401, "invalid_client");
}

#[test]
fn a_client_can_switch_to_client_secret_jwt_and_keep_its_secret() {
    for secret in [json!(LONG_SECRET), json!({"generate": true})] {
        let server =
            LoginServer::with(keys(json!({"secret": secret, "token_endpoint_auth_method": null})), "");
        let value = secret.as_str().map_or_else(|| server.env.secret_of("web"), str::to_owned);
        server.change_client(keys(
            json!({"secret": secret, "token_endpoint_auth_method": "client_secret_jwt"}),
        ));
        send(&server, &hmac_jwt(json!({}), &assertion_claims(&server, "web", json!({})), &value)).ok();
    }
}

#[test]
fn core_16_19_a_secret_that_cannot_sign_is_refused() {
    for (secret, message) in
        [(json!("short"), "32 bytes"), (json!({"sha256": "00".repeat(32)}), "not a hash")]
    {
        let env = TestEnv::new(&LoginServer::client(keys(
            json!({"secret": secret, "token_endpoint_auth_method": "client_secret_jwt", "scopes": []}),
        )));
        assert_has(&env.run("check --full").failure(), &[message]);
    }
}

#[test]
fn core_10_1_1_keys_at_a_jwks_uri_are_cached_and_can_rotate() {
    let website = MockWebsite::start();
    let old = Signer::new();
    let new = Signer::new();
    website.publish("/keys", old.jwks());
    let server = LoginServer::with(keys(json!({"jwks_uri": website.url("/keys")})), "");
    let status = |key| send(&server, &signed_assertion(&server, key, json!({}))).status;
    assert_eq!(status(&old), 200);
    assert_eq!(status(&old), 200);
    assert_eq!(website.requests("/keys").len(), 1);

    website.publish("/keys", new.jwks());
    server.env.advance_clock(30);
    assert_eq!(status(&new), 200);
    assert_eq!(status(&old), 401);

    website.reply("/keys", "502 Bad Gateway", "");
    assert_eq!(status(&new), 200);
    server.env.advance_clock(601);
    assert_eq!(status(&new), 503);
}
