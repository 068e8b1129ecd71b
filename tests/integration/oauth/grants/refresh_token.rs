//! The refresh token grant: rotation, replay detection, lifetimes and revocation.

use std::collections::HashSet;

use crate::harness::*;

#[test]
fn a_refresh_rotates_and_a_late_replay_revokes_the_grant() {
    let server = LoginServer::new();
    let first = server.tokens(&[]);
    let other_grant = server.tokens(&[]);
    let second = server.refresh(&first, &[]).ok();
    assert_ne!(second["refresh_token"], first["refresh_token"]);
    assert!(server.token_is_active(&first));
    assert!(server.token_is_active(&second));

    server.env.advance_clock(11);
    assert_has(
        &server.log_line(&server.refresh(&first, &[])),
        &["invalid_grant", "grant of user", "is ended"],
    );
    assert!(!server.token_is_active(&first));
    assert!(!server.token_is_active(&second));
    assert!(server.token_is_active(&other_grant));
    server.refresh(&second, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn a_retry_within_the_grace_period_gets_the_same_successor() {
    let server = LoginServer::with(json!({"tokens": {"refresh_grace": "10m"}}), "");
    let first = server.tokens(&[]);
    let lost = server.refresh(&first, &[]).ok();
    server.env.advance_clock(400);
    let retried = server.refresh(&first, &[]).ok();
    assert_eq!(retried["refresh_token"], lost["refresh_token"]);
    assert!(server.token_is_active(&lost));
    assert!(server.token_is_active(&retried));
    server.refresh(&retried, &[]).ok();
    server.env.advance_clock(400);
    server.refresh(&first, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn fifty_concurrent_refreshes_give_one_successor() {
    let server = LoginServer::with(json!({"tokens": {"refresh_grace": "10m"}}), "");
    let first = server.tokens(&[]);
    let replies = concurrently(50, || server.refresh(&first, &[]).ok());
    assert_eq!(
        replies.iter().map(|tokens| tokens["refresh_token"].to_string()).collect::<HashSet<_>>().len(),
        1
    );
    assert_eq!(server.env.database.number("SELECT COUNT(*) FROM tokens WHERE kind = 'refresh'"), 2);
    assert!(replies.iter().all(|tokens| server.token_is_active(tokens)));
    server.refresh(&replies[0], &[]).ok();
}

#[test]
fn without_a_grace_period_one_of_fifty_concurrent_refreshes_succeeds() {
    let server = LoginServer::with(json!({"tokens": {"refresh_grace": 0}}), "");
    let first = server.tokens(&[]);
    assert_eq!(
        concurrently(50, || server.refresh(&first, &[]).status)
            .iter()
            .filter(|status| **status == 200)
            .count(),
        1
    );
}

#[test]
fn refreshing_does_not_extend_the_lifetime() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    server.env.advance_clock(29 * DAY);
    let tokens = server.refresh(&tokens, &[]).ok();
    server.env.advance_clock(DAY);
    server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn an_idle_limit_counts_from_the_last_refresh_and_applies_to_existing_tokens() {
    let server = LoginServer::new();
    let mut tokens = server.tokens(&[]);
    server.change_client(json!({"tokens": {"refresh_idle": "7d"}}));
    for _ in 0..2 {
        server.env.advance_clock(6 * DAY);
        tokens = server.refresh(&tokens, &[]).ok();
    }
    server.env.advance_clock(7 * DAY);
    server.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn a_confidential_client_can_turn_rotation_off() {
    let server = LoginServer::new();
    let rotated_out = server.tokens(&[]);
    let tokens = server.refresh(&rotated_out, &[]).ok();
    server.change_client(json!({"reuse_refresh_token": true}));
    for _ in 0..3 {
        server.env.advance_clock(60);
        assert_eq!(server.refresh(&tokens, &[]).ok()["refresh_token"], tokens["refresh_token"]);
    }
    server.refresh(&rotated_out, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn a_refresh_may_narrow_one_token_and_never_widen() {
    let server = LoginServer::new();
    let tokens = server.tokens(&[]);
    server.refresh(&tokens, &[("scope", "read write")]).assert_error(400, "invalid_scope");
    let narrow = server.refresh(&tokens, &[("scope", "read")]).ok();
    assert_eq!(narrow["scope"], "read");
    assert_eq!(narrow.get("id_token"), None);
    assert_eq!(server.refresh(&narrow, &[]).ok()["scope"], "openid read");
}

#[test]
fn refresh_tokens_and_offline_access_need_the_grant_type() {
    let server = LoginServer::new();
    assert_eq!(server.tokens(&[("scope", "read offline_access")])["scope"], "read offline_access");
    server.change_client(json!({"grant_types": ["authorization_code"]}));
    assert_eq!(server.tokens(&[]).get("refresh_token"), None);
    assert_eq!(
        server.browser().open(&LoginServer::url(&[("scope", "offline_access")])).error(),
        "invalid_scope"
    );
}

#[test]
fn each_kind_of_token_is_valid_only_for_its_own_use_and_client() {
    let server = LoginServer::with(
        json!({}),
        &LoginServer::client(json!({"client_id": "other", "secret": "other-secret"})),
    );
    let tokens = server.tokens(&[]);
    let refresh_token = tokens["refresh_token"].as_str().unwrap();
    server
        .post_as("other", "/token", &[("grant_type", "refresh_token"), ("refresh_token", refresh_token)])
        .assert_error(400, "invalid_grant");
    server.refresh(&json!({"refresh_token": tokens["access_token"]}), &[]).assert_error(400, "invalid_grant");
    server.redeem(refresh_token, &[]).assert_error(400, "invalid_grant");

    for name in ["refresh_token", "id_token"] {
        server.userinfo(&tokens[name]).assert_error(401, "invalid_token");
        assert!(!server.is_active("gateway", tokens[name].as_str().unwrap()));
    }
    assert_eq!(server.introspect("web", refresh_token)["token_type"], "refresh_token");
    server.refresh(&tokens, &[]).ok();
    assert!(!server.is_active("web", refresh_token));
}

#[test]
fn revoking_a_refresh_token_revokes_its_grant_but_revoking_an_access_token_does_not() {
    let server = LoginServer::new();
    let revoke = |token: &Value| {
        assert_eq!(server.post_as("web", "/revoke", &[("token", token.as_str().unwrap())]).status, 200)
    };
    let first = server.tokens(&[]);
    revoke(&first["access_token"]);
    let second = server.refresh(&first, &[]).ok();
    assert!(!server.token_is_active(&first));
    assert!(server.token_is_active(&second));

    revoke(&second["refresh_token"]);
    assert!(!server.token_is_active(&second));
    server.refresh(&first, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn without_a_secret_only_a_public_or_legacy_client_refreshes_and_revokes() {
    let server = LoginServer::new();
    let cases = [
        (json!({"client_name": "Strict"}), 401, 401),
        (json!({"legacy": ["unauthenticated_refresh"]}), 200, 401),
        (json!({"legacy": ["unauthenticated_revoke"]}), 401, 200),
        (json!({"secret": null, "token_endpoint_auth_method": "none"}), 200, 200),
    ];
    for (keys, refreshed, revoked) in cases {
        let secret = keys.get("secret").is_none().then_some(("client_secret", "web-secret"));
        server.change_client(keys);
        let code = server.code(&[("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]);
        let mut form = vec![("grant_type", "authorization_code"), ("client_id", "web"), ("code", &code)];
        form.extend([("redirect_uri", CALLBACK), ("code_verifier", VERIFIER)].into_iter().chain(secret));
        let tokens = &server.post("/token").form(&form).reply().ok();
        let token = tokens["refresh_token"].as_str().unwrap();
        let form = [("grant_type", "refresh_token"), ("refresh_token", token), ("token", token)];
        assert_eq!(
            ["/token", "/revoke", "/introspect"].map(|path| server.post(path).form(&form).reply().status),
            [refreshed, revoked, 401]
        );
        assert_eq!(server.token_is_active(tokens), revoked != 200);
    }
}
