use std::collections::HashSet;

use crate::harness::*;

#[test]
fn a_refresh_rotates_and_a_late_replay_ends_the_grant() {
    let portal = Portal::new();
    let (first, other_grant) = (portal.tokens(&[]), portal.tokens(&[]));
    let second = portal.refresh(&first, &[]).ok();
    assert!(
        second["refresh_token"] != first["refresh_token"] && portal.works(&first) && portal.works(&second)
    );
    portal.site.advance(11);
    assert_has(
        &portal.log_line(&portal.refresh(&first, &[])),
        &["invalid_grant", "grant of user", "is ended"],
    );
    assert!(!portal.works(&first) && !portal.works(&second) && portal.works(&other_grant));
    portal.refresh(&second, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn within_the_grace_of_its_first_use_a_retry_gets_the_same_successor() {
    let portal = Portal::with(json!({"tokens": {"refresh_grace": "10m"}}), "");
    let first = portal.tokens(&[]);
    let lost = portal.refresh(&first, &[]).ok();
    portal.site.advance(400);
    let retried = portal.refresh(&first, &[]).ok();
    assert!(
        retried["refresh_token"] == lost["refresh_token"] && portal.works(&lost) && portal.works(&retried)
    );
    portal.refresh(&retried, &[]).ok();
    portal.site.advance(400);
    portal.refresh(&first, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn fifty_concurrent_refreshes_give_one_successor() {
    let portal = Portal::with(json!({"tokens": {"refresh_grace": "10m"}}), "");
    let first = portal.tokens(&[]);
    let replies = at_once(50, || portal.refresh(&first, &[]).ok());
    assert_eq!(
        replies.iter().map(|tokens| tokens["refresh_token"].to_string()).collect::<HashSet<_>>().len(),
        1
    );
    assert_eq!(portal.site.database.number("SELECT COUNT(*) FROM tokens WHERE kind = 'refresh'"), 2);
    assert!(replies.iter().all(|tokens| portal.works(tokens)));
    portal.refresh(&replies[0], &[]).ok();
}

#[test]
fn without_grace_one_of_fifty_wins() {
    let portal = Portal::with(json!({"tokens": {"refresh_grace": 0}}), "");
    let first = portal.tokens(&[]);
    assert_eq!(
        at_once(50, || portal.refresh(&first, &[]).status).iter().filter(|status| **status == 200).count(),
        1
    );
}

#[test]
fn refreshing_does_not_extend_the_lifetime() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    portal.site.advance(29 * DAY);
    let tokens = portal.refresh(&tokens, &[]).ok();
    portal.site.advance(DAY);
    portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn an_idle_limit_counts_from_the_last_refresh_and_holds_for_tokens_that_are_out() {
    let portal = Portal::new();
    let mut tokens = portal.tokens(&[]);
    portal.change_client(json!({"tokens": {"refresh_idle": "7d"}}));
    for _ in 0..2 {
        portal.site.advance(6 * DAY);
        tokens = portal.refresh(&tokens, &[]).ok();
    }
    portal.site.advance(7 * DAY);
    portal.refresh(&tokens, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn a_client_with_a_secret_can_keep_one_token() {
    let portal = Portal::new();
    let rotated_out = portal.tokens(&[]);
    let tokens = portal.refresh(&rotated_out, &[]).ok();
    portal.change_client(json!({"reuse_refresh_token": true}));
    for _ in 0..3 {
        portal.site.advance(60);
        assert_eq!(portal.refresh(&tokens, &[]).ok()["refresh_token"], tokens["refresh_token"]);
    }
    portal.refresh(&rotated_out, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn a_refresh_may_narrow_one_token_and_never_widen() {
    let portal = Portal::new();
    let tokens = portal.tokens(&[]);
    portal.refresh(&tokens, &[("scope", "read write")]).assert_error(400, "invalid_scope");
    let narrow = portal.refresh(&tokens, &[("scope", "read")]).ok();
    assert_eq!((&narrow["scope"], narrow.get("id_token")), (&json!("read"), None));
    assert_eq!(portal.refresh(&narrow, &[]).ok()["scope"], "openid read");
}

#[test]
fn a_refresh_token_comes_with_the_grant_type_and_so_does_offline_access() {
    let portal = Portal::new();
    assert_eq!(portal.tokens(&[("scope", "read offline_access")])["scope"], "read offline_access");
    portal.change_client(json!({"grant_types": ["authorization_code"]}));
    assert_eq!(portal.tokens(&[]).get("refresh_token"), None);
    assert_eq!(portal.browser().open(&Portal::url(&[("scope", "offline_access")])).error(), "invalid_scope");
}

#[test]
fn each_kind_of_token_is_good_only_for_its_own_use_and_client() {
    let portal =
        Portal::with(json!({}), &Portal::client(json!({"client_id": "other", "secret": "other-secret"})));
    let tokens = portal.tokens(&[]);
    let refresh_token = tokens["refresh_token"].as_str().unwrap();
    portal
        .post_as("other", "/token", &[("grant_type", "refresh_token"), ("refresh_token", refresh_token)])
        .assert_error(400, "invalid_grant");
    portal.refresh(&json!({"refresh_token": tokens["access_token"]}), &[]).assert_error(400, "invalid_grant");
    portal.redeem(refresh_token, &[]).assert_error(400, "invalid_grant");
    for name in ["refresh_token", "id_token"] {
        portal.userinfo(&tokens[name]).assert_error(401, "invalid_token");
        assert!(!portal.is_active("gateway", tokens[name].as_str().unwrap()));
    }
    assert_eq!(portal.introspect("web", refresh_token)["token_type"], "refresh_token");
    portal.refresh(&tokens, &[]).ok();
    assert!(!portal.is_active("web", refresh_token));
}

#[test]
fn revoking_a_refresh_token_ends_its_grant_and_an_access_token_only_itself() {
    let portal = Portal::new();
    let revoke = |token: &Value| {
        assert_eq!(portal.post_as("web", "/revoke", &[("token", token.as_str().unwrap())]).status, 200)
    };
    let first = portal.tokens(&[]);
    revoke(&first["access_token"]);
    let second = portal.refresh(&first, &[]).ok();
    assert!(!portal.works(&first) && portal.works(&second));
    revoke(&second["refresh_token"]);
    assert!(!portal.works(&second));
    portal.refresh(&first, &[]).assert_error(400, "invalid_grant");
}

#[test]
fn without_a_secret_only_a_public_or_legacy_client_refreshes_and_revokes() {
    let portal = Portal::new();
    let cases = [
        (json!({"client_name": "Strict"}), 401, 401),
        (json!({"legacy": ["unauthenticated_refresh"]}), 200, 401),
        (json!({"legacy": ["unauthenticated_revoke"]}), 401, 200),
        (json!({"secret": null, "token_endpoint_auth_method": "none"}), 200, 200),
    ];
    for (keys, refreshed, revoked) in cases {
        let secret = keys.get("secret").is_none().then_some(("client_secret", "web-secret"));
        portal.change_client(keys);
        let code = portal.code(&[("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]);
        let mut form = vec![("grant_type", "authorization_code"), ("client_id", "web"), ("code", &code)];
        form.extend([("redirect_uri", CALLBACK), ("code_verifier", VERIFIER)].into_iter().chain(secret));
        let tokens = &portal.post("/token").form(&form).reply().ok();
        let token = tokens["refresh_token"].as_str().unwrap();
        let form = [("grant_type", "refresh_token"), ("refresh_token", token), ("token", token)];
        assert_eq!(
            ["/token", "/revoke", "/introspect"].map(|path| portal.post(path).form(&form).reply().status),
            [refreshed, revoked, 401]
        );
        assert_eq!(portal.works(tokens), revoked != 200);
    }
}
