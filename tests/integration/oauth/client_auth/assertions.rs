//! Client authentication by JWT.

use crate::harness::*;

fn keys(more: Value) -> Value {
    let mut keys = json!({"secret": null, "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["client_credentials"], "scopes": ["read"]});
    keys.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    keys
}

fn with_key() -> (Portal, Signer) {
    let key = Signer::new();
    (Portal::with(keys(json!({"jwks": key.jwks()})), ""), key)
}

fn by_key(portal: &Portal, key: &Signer, changes: Value) -> String {
    key.sign(json!({}), &assertion_claims(portal, "web", changes))
}

fn send(portal: &Portal, assertion: &str) -> Reply {
    post_asserted(portal, "/token", assertion, &[OWN_TOKEN])
}

#[test]
fn rfc7523_2_2_an_assertion_authenticates_at_every_endpoint() {
    let (portal, key) = with_key();
    let token = send(&portal, &by_key(&portal, &key, json!({}))).token();
    let post = |path| post_asserted(&portal, path, &by_key(&portal, &key, json!({})), &[("token", &token)]);
    assert_eq!(post("/introspect").ok()["client_id"], "web");
    assert_eq!(post("/revoke").status, 200);
    assert_eq!(post("/introspect").ok()["active"], false);
    assert_has(
        &metadata(&portal)["token_endpoint_auth_methods_supported"].to_string(),
        &["private_key_jwt", "client_secret_jwt"],
    );
}

#[test]
fn rfc7521_4_2_it_comes_with_its_type_and_for_the_client_that_is_named() {
    let (portal, key) = with_key();
    let assertion = by_key(&portal, &key, json!({}));
    let (own, kind) = (("client_assertion", assertion.as_str()), ("client_assertion_type", JWT_BEARER));
    for form in [
        &[own][..],
        &[kind, ("client_id", "web")],
        &[own, ("client_assertion_type", "saml")],
        &[own, kind, ("client_id", "gateway")],
    ] {
        portal
            .post("/token")
            .form(&[form, &[OWN_TOKEN]].concat())
            .reply()
            .assert_error(401, "invalid_client");
    }
    post_asserted(&portal, "/token", &assertion, &[OWN_TOKEN, ("client_id", "web")]).ok();
}

#[test]
fn rfc7521_4_2_1_two_ways_to_authenticate_are_refused() {
    let (portal, key) = with_key();
    let assertion = by_key(&portal, &key, json!({}));
    post_asserted(&portal, "/token", &assertion, &[OWN_TOKEN, ("client_secret", "x")])
        .assert_error(401, "invalid_client");
    portal
        .credentials_grant(
            "gateway",
            &[("client_assertion_type", JWT_BEARER), ("client_assertion", &assertion)],
        )
        .assert_error(401, "invalid_client");
}

#[test]
fn rfc7523_3_its_claims_are_checked() {
    let (portal, key) = with_key();
    let (now, token_url) = (portal.site.now(), format!("{}/token", portal.url));
    let wrong = [
        (json!({"iss": null}), "iss"),
        (json!({"iss": "gateway"}), "iss"),
        (json!({"sub": null}), "failed"),
        (json!({"sub": "gateway"}), "failed"),
        (json!({"aud": null}), "aud"),
        (json!({"aud": []}), "aud"),
        (json!({"aud": "https://other.example"}), "aud"),
        (json!({"aud": [portal.url, "https://other.example"]}), "aud"),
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
            &send(&portal, &by_key(&portal, &key, changes)).assert_error(401, "invalid_client").body,
            &[hint],
        );
    }
    let right = [
        json!({"iat": now + 5, "nbf": now + 5}),
        json!({"aud": [portal.url]}),
        json!({"aud": token_url}),
        json!({"exp": now + 3600}),
    ];
    for changes in right {
        send(&portal, &by_key(&portal, &key, changes)).ok();
    }
}

#[test]
fn rfc10070_4_one_that_gives_its_type_is_for_the_issuer_alone() {
    let (portal, key) = with_key();
    let typed = |changes| {
        key.sign(json!({"typ": "client-authentication+jwt"}), &assertion_claims(&portal, "web", changes))
    };
    send(&portal, &typed(json!({}))).ok();
    send(&portal, &typed(json!({"aud": format!("{}/token", portal.url)})))
        .assert_error(401, "invalid_client");
}

#[test]
fn rfc7523_3_2_only_the_clients_own_signature_will_do() {
    let (portal, key) = with_key();
    let (claims, other) = (assertion_claims(&portal, "web", json!({})), Signer::new());
    let forged = [
        "junk".into(),
        unsigned(json!({}), &claims),
        other.sign(json!({}), &claims),
        other.sign(json!({"jwk": other.jwk()}), &claims),
        by_secret(json!({}), &claims, &key.jwk().to_string()),
        key.sign(json!({"alg": "ES384"}), &claims),
        key.sign(json!({"crit": ["exp"]}), &claims),
    ];
    let unknown = send(&portal, &key.sign(json!({}), &assertion_claims(&portal, "nobody", json!({}))));
    for assertion in forged {
        assert_eq!(send(&portal, &assertion).assert_error(401, "invalid_client").body, unknown.body);
    }
    portal
        .post("/token")
        .form(&[OWN_TOKEN, ("client_id", "web")])
        .reply()
        .assert_error(401, "invalid_client");
    portal.site.run("clients disable web").success();
    eventually("it was stopped", || send(&portal, &by_key(&portal, &key, json!({}))).status == 401);
}

#[test]
fn rfc7523_5_rs256_is_supported() {
    use aws_lc_rs::{
        rsa,
        signature::{KeyPair, RSA_PKCS1_SHA256},
    };
    let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap();
    let public = rsa::PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
    let portal = Portal::with(
        keys(json!({"jwks": {"keys": [{"kty": "RSA", "n": base64url(public.n), "e": base64url(public.e)}]}})),
        "",
    );
    let signed = [json!({"alg": "RS256"}), assertion_claims(&portal, "web", json!({}))]
        .map(|part| base64url(part.to_string()))
        .join(".");
    let mut signature = vec![0; pair.public_modulus_len()];
    pair.sign(&RSA_PKCS1_SHA256, &aws_lc_rs::rand::SystemRandom::new(), signed.as_bytes(), &mut signature)
        .unwrap();
    send(&portal, &format!("{signed}.{}", base64url(signature))).ok();
}

#[test]
fn core_9_an_assertion_is_good_once_in_a_race_and_after_a_restart() {
    let key = Signer::new();
    let mut portal =
        Portal::with(keys(json!({"jwks": key.jwks()})), "server: {issuer: 'https://id.example'}");
    let assertion =
        by_key(&portal, &key, json!({"aud": "https://id.example", "exp": portal.site.now() + 600}));
    let statuses = at_once(8, || send(&portal, &assertion).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    portal.restart(|site| site.advance(590));
    assert_has(&send(&portal, &assertion).assert_error(401, "invalid_client").body, &["used before"]);
}

#[test]
fn rfc9101_10_8_no_other_jwt_of_the_client_passes_for_an_assertion() {
    let (portal, key) = with_key();
    send(&portal, &by_key(&portal, &key, json!({"response_type": "code"})))
        .assert_error(401, "invalid_client");
    for typ in ["oauth-authz-req+jwt", "dpop+jwt"] {
        send(&portal, &key.sign(json!({"typ": typ}), &assertion_claims(&portal, "web", json!({}))))
            .assert_error(401, "invalid_client");
    }
}

#[test]
fn core_9_client_secret_jwt_takes_the_secret_as_its_key_and_in_no_other_way() {
    let portal = Portal::with(
        keys(json!({"secret": LONG_SECRET, "token_endpoint_auth_method": "client_secret_jwt"})),
        "",
    );
    let signed = |id, header, secret| {
        send(&portal, &by_secret(header, &assertion_claims(&portal, id, json!({})), secret))
    };
    signed("web", json!({}), LONG_SECRET).ok();
    signed("web", json!({}), "another secret, of thirty-two bytes or more")
        .assert_error(401, "invalid_client");
    assert_has(&portal.log_line(&signed("web", json!({"alg": "HS512"}), LONG_SECRET)), &["64 bytes"]);
    signed("gateway", json!({}), "gateway-secret").assert_error(401, "invalid_client");
    portal.grant_with_secret("web", LONG_SECRET).assert_error(401, "invalid_client");
}

#[test]
fn a_client_turns_to_client_secret_jwt_with_the_secret_that_it_has() {
    for secret in [json!(LONG_SECRET), json!({"generate": true})] {
        let portal = Portal::with(keys(json!({"secret": secret, "token_endpoint_auth_method": null})), "");
        let value = secret.as_str().map_or_else(|| portal.site.secret_of("web"), str::to_owned);
        portal.change_client(keys(
            json!({"secret": secret, "token_endpoint_auth_method": "client_secret_jwt"}),
        ));
        send(&portal, &by_secret(json!({}), &assertion_claims(&portal, "web", json!({})), &value)).ok();
    }
}

#[test]
fn core_16_19_a_secret_that_cannot_sign_is_refused() {
    for (secret, fault) in
        [(json!("short"), "32 bytes"), (json!({"sha256": "00".repeat(32)}), "a hash of that")]
    {
        let site = Site::new(&Portal::client(keys(
            json!({"secret": secret, "token_endpoint_auth_method": "client_secret_jwt", "scopes": []}),
        )));
        assert_has(&site.run("check --full").failure(), &[fault]);
    }
}

#[test]
fn core_10_1_1_keys_at_a_jwks_uri_are_cached_and_can_rotate() {
    let (site, old, new) = (MockSite::start(), Signer::new(), Signer::new());
    site.publish("/keys", old.jwks());
    let portal = Portal::with(keys(json!({"jwks_uri": site.url("/keys")})), "");
    let status = |key| send(&portal, &by_key(&portal, key, json!({}))).status;
    assert_eq!([status(&old), status(&old)], [200, 200]);
    assert_eq!(site.requests("/keys").len(), 1);
    site.publish("/keys", new.jwks());
    portal.site.advance(30);
    assert_eq!([status(&new), status(&old)], [200, 401]);
    site.reply("/keys", "502 Bad Gateway", "");
    assert_eq!(status(&new), 200);
    portal.site.advance(601);
    assert_eq!(status(&new), 503);
}
