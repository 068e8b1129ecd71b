//! Which assertions are accepted, and the token that they get.

use grantry_plugin::json;

use crate::{ISSUER, NOW, allowed, assert_refused, claims, configure, encode, request, signed};

#[test]
fn a_public_client_gets_a_workloads_token() {
    let plugin = configure([json!({})]).unwrap();
    let expected = json!({"subject": "https://ci.example#job", "lifetime": 300});
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({}))), expected);
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({"jti": "2", "exp": NOW - 5})))["lifetime"], 60);
}

#[test]
fn an_entry_shapes_the_token() {
    let plugin =
        configure([json!({"name": "ci", "lifetime": 900, "copy_claims": ["ref", "absent"]})]).unwrap();
    let expected = json!({"subject": "ci#job", "lifetime": 900, "claims": {"ref": "main"}});
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({"ref": "main", "roles": ["admin"]}))), expected);
}

#[test]
fn two_issuers_never_give_one_subject() {
    let other = "https://other.example";
    let plugin = configure([json!({}), json!({"issuer": other})]).unwrap();
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({})))["subject"], "https://ci.example#job");
    assert_eq!(
        allowed(&plugin, &signed(&plugin, json!({"iss": other})))["subject"],
        "https://other.example#job"
    );
}

#[test]
fn only_trusted_issuers_reach_verify_jwt() {
    let entry = json!({"jwks_uri": "https://keys.example", "ca_file": "ca.pem", "bearer_file": "token"});
    let plugin = configure([entry]).unwrap();
    for iss in [json!("https://evil.example"), json!("https://ci.example/"), json!([ISSUER]), json!(null)] {
        assert_refused(&plugin, "ci", &signed(&plugin, json!({"iss": iss})), "no entry");
    }
    let token = signed(&plugin, json!({"jwks_uri": "https://evil.example"}));
    assert_refused(&plugin, "unlisted", &token, "no entry");
    allowed(&plugin, &token);
    let sent = json!({"token": token, "issuer": ISSUER, "audience": ["grantry"],
                      "jwks_uri": "https://keys.example", "ca_file": "ca.pem", "bearer_file": "token"});
    assert_eq!(plugin.host().calls("verify_jwt"), [sent]);
}

#[test]
fn a_forger_learns_nothing_of_what_is_trusted() {
    let plugin = configure([json!({})]).unwrap();
    let [right, project, issuer] = [json!({}), json!({"project": "8"}), json!({"iss": "x"})]
        .map(|changes| plugin.grant(&request("ci", &encode(&claims(changes).to_string()))).unwrap());
    assert_eq!(right["deny"]["error"], "invalid_grant");
    assert_eq!([&project, &issuer], [&right; 2]);
}

#[test]
fn only_verified_claims_count() {
    let plugin = configure([json!({})]).unwrap();
    let token = encode(&claims(json!({})).to_string());
    plugin.host().add_jwt(&token, claims(json!({"project": "8"})));
    assert_refused(&plugin, "ci", &token, "the claim `project` does not match");
}

#[test]
fn a_later_entry_may_match_and_entries_are_not_combined() {
    let second = json!({"audience": ["a", "b"], "claims": {"project": "8"}, "lifetime": 5});
    let plugin = configure([json!({}), second]).unwrap();
    assert_eq!(allowed(&plugin, &signed(&plugin, json!({"aud": "b", "project": "8"})))["lifetime"], 5);
    assert_refused(&plugin, "ci", &signed(&plugin, json!({"aud": "b"})), "another audience");
}

#[test]
fn an_invalid_assertion_is_refused_and_not_consumed() {
    let plugin = configure([json!({})]).unwrap();
    for (changes, reason) in [
        (json!({"aud": "other"}), "another audience"),
        (json!({"exp": NOW - 61}), "expired"),
        (json!({"exp": null}), "no expiry"),
        (json!({"iat": NOW - 3661}), "issued over 3600 seconds ago"),
        (json!({"iat": null, "exp": NOW + 3661}), "over 3600 seconds"),
        (json!({"iat": null, "exp": 1e300}), "over 3600 seconds"),
        (json!({"sub": null}), "no sub"),
        (json!({"sub": ""}), "no sub"),
        (json!({"sub": 7}), "no sub"),
        (json!({"sub": "a\nb"}), "control character"),
        (json!({"sub": "job "}), "white space"),
        (json!({"sub": "x".repeat(237)}), "over 255 bytes"),
        (json!({"cnf": {"jkt": "x"}}), "bound to a key"),
    ] {
        assert_refused(&plugin, "ci", &signed(&plugin, changes), reason);
    }
    assert!(plugin.host().calls("kv_put").is_empty());
    allowed(&plugin, &signed(&plugin, json!({"exp": NOW + 3600, "sub": "x".repeat(236)})));
    let patient = configure([json!({"max_assertion_lifetime": 7200})]).unwrap();
    allowed(&patient, &signed(&patient, json!({"iat": NOW - 7200})));
}

#[test]
fn a_distant_expiry_lengthens_neither_the_assertions_use_nor_its_token() {
    for exp in [json!(NOW + 7200), json!(1e300)] {
        let plugin = configure([json!({"replay_protection": false})]).unwrap();
        let token = signed(&plugin, json!({"iat": NOW - 600, "exp": exp}));
        assert_eq!(allowed(&plugin, &token)["lifetime"], 3000);
        plugin.host().advance(3061);
        assert_refused(&plugin, "ci", &token, "issued over 3600 seconds ago");
    }
}

#[test]
fn a_malformed_request_never_reaches_the_host() {
    let plugin = configure([json!({})]).unwrap();
    let good = signed(&plugin, json!({}));
    let huge = signed(&plugin, json!({"padding": "x".repeat(16_000)}));
    let (unsigned, two) = (good.replace("hunter2", ""), format!("{good} {good}"));
    for token in ["x", "a.b", "a.!.c", &encode("[]"), &encode("{"), &unsigned, &two, &huge] {
        assert_refused(&plugin, "ci", token, "not a signed JWT");
    }
    for request in [request("ci", ""), request("ci", &good).parameter("assertion", &good)] {
        assert_eq!(plugin.grant(&request).unwrap()["deny"]["error"], "invalid_request");
    }
    assert!(plugin.host().calls("verify_jwt").is_empty());
}

#[test]
fn a_failing_service_is_an_error_and_consumes_nothing() {
    for method in ["verify_jwt", "kv_put"] {
        let plugin = configure([json!({}), json!({"claims": {"project": "8"}})]).unwrap();
        let token = signed(&plugin, json!({}));
        plugin.host().fail(method);
        let error = plugin.grant(&request("ci", &token)).unwrap_err();
        assert_eq!(error.message(), format!("{method} is unavailable"));
        plugin.host().restore(method);
        allowed(&plugin, &token);
    }
}
