//! The console's token inspector, which explains a token and can revoke it.

use crate::harness::*;

/// The inspector's report on a token.
fn inspect(admin: &Api, token: &str) -> Value {
    admin.post("/api/tokens/inspect", json!({"token": token}))
}

#[test]
fn each_kind_of_token_is_identified_and_can_be_revoked() {
    let server = LoginServer::with_apis(json!({}), "");
    let admin = Api::admin(&server);
    let tokens = server.tokens(&[]);
    let client_token = server.token_of("gateway");
    let code = server.code(&[]);
    for (token, expected) in [
        (client_token.as_str(), json!(["access", "gateway", null])),
        (&code, json!(["code", "web", "alice"])),
        (text(&tokens["id_token"]), json!(["id", "web", "alice"])),
        (text(&tokens["access_token"]), json!(["access", "web", "alice"])),
        (text(&tokens["refresh_token"]), json!(["refresh", "web", "alice"])),
    ] {
        let found = inspect(&admin, token);
        assert_eq!(json!([found["kind"], found["client_id"], found["user"]]), expected);
        assert_eq!(found["good"], true);
        assert_eq!(admin.send("POST", "/api/tokens/revoke", json!({"token": token})).status, 200);
        let found = inspect(&admin, token);
        assert_eq!(found["good"], false);
        assert_eq!(found["revocable"], false);
        assert_has(text(&found["reason"]), &["was revoked by client \"ops\" at 20"]);
    }
    assert!(!server.is_active("gateway", &client_token));
    assert!(!server.token_is_active(&tokens));
    assert_eq!(admin.get("/api/audit?q=token.revoke").as_array().unwrap().len(), 5);
    assert_eq!(admin.send("POST", "/api/tokens/revoke", json!({"token": "nothing"})).status, 404);
}

#[test]
fn the_inspector_says_why_a_token_is_invalid_and_consumes_no_use() {
    let server = LoginServer::with_apis(
        json!({"scopes": "openid read once"}),
        "scopes: [{name: once, usage_limit: 1}]",
    );
    let admin = Api::admin(&server);
    let tokens = server.tokens(&[]);
    let once = server.tokens(&[("scope", "once")]);
    assert_eq!([(); 2].map(|()| inspect(&admin, text(&once["access_token"]))["uses_left"].take()), [1, 1]);
    server.refresh(&tokens, &[]).ok();
    let access = text(&tokens["access_token"]);
    let other_key = Signer::new();
    for (token, reason) in [
        ("nothing", "is unknown"),
        (text(&tokens["refresh_token"]), "used already"),
        (&other_key.sign(json!({}), &json!({"iss": "https://other.example"})), "of another issuer"),
        (&other_key.sign(json!({"kid": "x"}), &claims_of(access)), "not one that this server publishes"),
        (&other_key.sign(header_of(access), &claims_of(access)), "signature is wrong"),
    ] {
        let found = inspect(&admin, token);
        assert_eq!(found["good"], false, "{found}");
        assert!(text(&found["reason"]).contains(reason), "{found}");
    }
    server.env.advance_clock(3601);
    assert_has(text(&inspect(&Api::admin(&server), access)["reason"]), &["expired at"]);
}
