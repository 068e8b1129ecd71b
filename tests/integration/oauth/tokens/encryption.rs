//! Signed and encrypted ID tokens and userinfo.

use crate::harness::*;

/// Signs alice in, and returns her userinfo. Asserts that it is a JWT and is not cached.
fn userinfo(server: &LoginServer) -> String {
    let reply = server.userinfo(&server.tokens(&[("scope", "openid email")])["access_token"]);
    assert_eq!(reply.header("content-type"), "application/jwt");
    assert_eq!(reply.header("cache-control"), "no-store");
    reply.body
}

#[test]
fn core_5_3_2_signed_userinfo_has_iss_and_aud_and_is_not_accepted_as_a_token() {
    let server = LoginServer::with(json!({"userinfo_signed_response_alg": "PS256"}), "");
    let signed = userinfo(&server);
    let expected = json!({"iss": server.url, "aud": "web", "sub": "alice", "email": "alice@example.com", "email_verified": true});
    assert_eq!(header_of(&signed)["alg"].take(), json!("PS256"));
    assert_eq!(verified_claims(&server, &signed), expected);
    assert!(!server.is_active("gateway", &signed));
    assert_eq!(
        server.browser().open(&LoginServer::url(&[("id_token_hint", &signed)])).error(),
        "invalid_request"
    );
}

#[test]
fn core_5_3_2_userinfo_is_signed_and_then_encrypted_or_only_encrypted() {
    let key = Signer::new();
    let keys = json!({"jwks": key.jwks(), "userinfo_encrypted_response_alg": "ECDH-ES"});
    let server = LoginServer::with(keys.clone(), "");
    assert_eq!(key.decrypt(&userinfo(&server)).parse::<Value>().unwrap()["sub"], "alice");
    server.change_client(merged(keys, json!({"userinfo_signed_response_alg": "ES256"})));
    let nested = userinfo(&server);
    assert_eq!(header_of(&nested)["cty"], "JWT");
    assert_eq!(verified_claims(&server, &key.decrypt(&nested))["sub"], "alice");
}

#[test]
fn core_2_and_10_2_an_id_token_is_signed_and_then_encrypted_to_the_encryption_key() {
    let signing = Signer::new();
    let encryption = Signer::new();
    let jwks = json!({"keys": [merged(signing.jwk(), json!({"use": "sig"})), merged(encryption.jwk(), json!({"use": "enc", "kid": "mine"}))]});
    let keys = json!({"jwks": jwks, "id_token_encrypted_response_alg": "ECDH-ES+A256KW", "grant_types": ["authorization_code", "refresh_token", "implicit"]});
    let server = LoginServer::with(keys, "");
    let tokens = server.tokens(&[]);
    let in_browser =
        sign_in_and_consent(&server, &LoginServer::url(&[("response_type", "id_token"), ("nonce", "n")]));
    for tokens in [server.refresh(&tokens, &[]).ok(), tokens, json!(in_browser.response())] {
        let encrypted = text(&tokens["id_token"]);
        let header = header_of(text(&tokens["id_token"]));
        assert_eq!(header["alg"], "ECDH-ES+A256KW");
        assert_eq!(header["enc"], "A128CBC-HS256");
        assert_eq!(header["kid"], "mine");
        assert_eq!(header["cty"], "JWT");
        assert_eq!(verified_claims(&server, &encryption.decrypt(encrypted))["sub"], "alice");
    }
}

#[test]
fn without_a_usable_key_nothing_is_sent_unencrypted_and_the_code_is_not_consumed() {
    let website = MockWebsite::start();
    let key = Signer::new();
    let server = LoginServer::with(
        json!({"jwks_uri": website.url("/keys"), "id_token_encrypted_response_alg": "ECDH-ES"}),
        "",
    );
    let code = server.code(&[]);
    let off_the_curve = json!({"keys": [merged(key.jwk(), json!({"y": key.jwk()["x"]}))]});
    let attempts =
        [("503 Away", json!({}), 503), ("200 OK", json!({"keys": []}), 400), ("200 OK", off_the_curve, 400)];
    for (head, keys, status) in attempts {
        website.reply("/keys", head, keys);
        assert_eq!(server.redeem(&code, &[]).status, status);
        server.env.advance_clock(20);
    }

    website.publish("/keys", key.jwks());
    server.env.advance_clock(601);
    key.decrypt(text(&server.tokens(&[])["id_token"]));
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM tokens WHERE spent_at IS NOT NULL"), 1);
}
