//! What a registrant is told: which key is at fault, a remedy that they can apply, and when an unused client expires.

use crate::harness::*;

#[test]
fn an_error_names_the_key_at_fault() {
    let server = open_registration_server("");
    let cases = [
        (json!({}), "redirect_uris"),
        (json!({"redirect_uris": ["/callback"]}), "redirect_uris"),
        (json!({"redirect_uris": [CALLBACK], "client_uri": "example.com"}), "client_uri"),
        (json!({"redirect_uris": [CALLBACK], "scope": {"a": 1}}), "scope"),
        (json!({"grant_types": ["password"]}), "grant_types"),
    ];
    for (metadata, field) in cases {
        assert_eq!(register(&server, metadata.clone()).json()["field"], field, "{metadata}");
    }
    let resource = Api::anonymous(&server).send("POST", "/resource", json!({"client_uri": "example.com"}));
    assert_eq!(resource.json()["field"], "client_uri");
}

#[test]
fn an_http_redirect_uri_is_refused_without_advice_that_only_an_operator_can_follow() {
    let server = open_registration_server("");
    for key in ["redirect_uris", "post_logout_redirect_uris"] {
        let mut metadata = json!({"redirect_uris": [CALLBACK]});
        metadata[key] = json!(["http://app.example/cb"]);
        let refused = register(&server, metadata);
        assert_has(&refused.assert_error(400, "invalid_redirect_uri").body, &[key, "use https"]);
        assert!(!refused.body.contains("legacy"), "{}", refused.body);
    }
}

#[test]
fn a_registration_says_when_it_expires_only_until_its_first_token() {
    let server = open_registration_server("allow_client_credentials: true");
    let reply = register(&server, json!({"grant_types": ["client_credentials"]}));
    assert_has(reply.header("sunset"), &[" GMT"]);

    let client = reply.json();
    post_as_registered(&server, &client, "/token", &[("grant_type", "client_credentials")]).ok();
    let (api, path) = registration_api(&server, &client);
    eventually("the deadline was lifted", || api.send("GET", &path, "").header("sunset").is_empty());
}
