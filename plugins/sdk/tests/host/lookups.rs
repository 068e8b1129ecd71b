//! Users, tokens and JWTs.

use grantry_plugin::{JwtIssuer, UserKey, Value, json};

use crate::{configured, run};

fn user(name: &str, email: &str, verified: bool) -> Value {
    json!({"sub": format!("u-{name}"), "username": name, "roles": ["staff"],
           "claims": {"email": email, "email_verified": verified}})
}

#[test]
fn a_password_matches_only_its_own_user() {
    let plugin = configured();
    plugin.host().add_user(user("ada", "a@x", true), Some("right"));
    plugin.host().add_user(user("bob", "b@x", true), None);
    run(&plugin, |host| {
        let ada = host.check_password("ada", "right")?.unwrap();
        assert_eq!((&*ada.sub, ada.username.as_deref(), &*ada.roles[0]), ("u-ada", Some("ada"), "staff"));
        for (username, password) in [("ada", "wrong"), ("bob", "right"), ("bob", ""), ("eve", "right")] {
            assert!(host.check_password(username, password)?.is_none(), "{username} {password}");
        }
        Ok(())
    });
}

#[test]
fn an_address_finds_a_user_if_it_is_verified_and_unique() {
    let plugin = configured();
    for (name, email, verified) in
        [("ada", "a@x", true), ("bob", "b@x", false), ("cy", "c@x", true), ("di", "c@x", true)]
    {
        plugin.host().add_user(user(name, email, verified), None);
    }
    run(&plugin, |host| {
        for key in [UserKey::Sub("u-ada"), UserKey::Username("ada"), UserKey::Email("a@x")] {
            assert_eq!(host.find_user(key)?.unwrap().sub, "u-ada");
        }
        for key in [UserKey::Sub("ada"), UserKey::Email("b@x"), UserKey::Email("c@x")] {
            assert!(host.find_user(key)?.is_none(), "{key:?}");
        }
        Ok(())
    });
    let sent = [json!({"sub": "u-ada"}), json!({"username": "ada"}), json!({"email": "a@x"})];
    assert_eq!(plugin.host().calls("find_user")[..3], sent);
}

#[test]
fn a_token_is_described_while_it_is_active() {
    let plugin = configured();
    let server = plugin.host();
    server.add_user(user("ada", "a@x", true), None);
    server.add_token("own", json!({"aud": "a"}));
    server.add_token("ada", json!({"sub": "u-ada", "aud": ["a", "b"], "scope": "r w", "act": {"sub": "x"}}));
    server.add_token("revoked", json!({"active": false}));
    server.add_token("expired", json!({"exp": server.now()}));
    run(&plugin, |host| {
        let own = host.inspect_token("own")?.unwrap();
        assert_eq!((&*own.token_type, &*own.sub, &*own.client_id), ("Bearer", "app", "app"));
        assert!(own.audience == ["a"] && own.scopes.is_empty() && own.user.is_none());
        let ada = host.inspect_token("ada")?.unwrap();
        assert!(ada.audience == ["a", "b"] && ada.scopes == ["r", "w"]);
        assert_eq!((ada.exp, &ada.claims["act"]), (1_800_003_600, &json!({"sub": "x"})));
        assert_eq!(ada.user.unwrap().claims["email"], "a@x");
        for token in ["revoked", "expired", "unknown"] {
            assert!(host.inspect_token(token)?.is_none(), "{token}");
        }
        Ok(())
    });
}

#[test]
fn a_jwt_is_checked_against_its_issuer_audience_and_times() {
    let plugin = configured();
    let now = plugin.host().now();
    for (name, value, expected) in [
        ("aud", json!(["z", "b"]), None),
        ("exp", json!(now - 60), None),
        ("nbf", json!(now + 60), None),
        ("iss", json!("other"), Some("it is from another issuer")),
        ("aud", json!("z"), Some("it is for another audience")),
        ("exp", json!(now - 61), Some("it has expired")),
        ("exp", Value::Null, Some("it has no expiry")),
        ("nbf", json!(now + 61), Some("it is not valid yet")),
        ("iat", json!(now + 61), Some("it is not valid yet")),
    ] {
        let mut claims = json!({"iss": "ci", "aud": "a", "exp": now + 300});
        claims[name] = value;
        plugin.host().add_jwt("jwt", claims.clone());
        run(&plugin, move |host| {
            let verdict = host.verify_jwt("jwt", &JwtIssuer::new("ci", ["a", "b"]))?.map(Value::Object);
            assert_eq!(verdict, expected.map_or(Ok(claims), |reason| Err(reason.to_owned())));
            Ok(())
        });
    }
}

#[test]
fn the_source_of_the_keys_reaches_the_host() {
    let plugin = configured();
    run(&plugin, |host| {
        let issuer = JwtIssuer::new("ci", ["a"]).jwks_uri("u").jwks(json!({})).ca_file("c").bearer_file("b");
        assert_eq!(host.verify_jwt("unknown", &issuer)?, Err("the signature is invalid".to_owned()));
        Ok(())
    });
    let sent = json!({"token": "unknown", "issuer": "ci", "audience": ["a"], "jwks_uri": "u", "jwks": {},
                      "ca_file": "c", "bearer_file": "b"});
    assert_eq!(plugin.host().calls("verify_jwt"), [sent]);
}
