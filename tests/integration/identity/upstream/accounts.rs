//! Linking upstream users to accounts: one user at a provider has one account, and two users never share one.

use crate::{
    harness::*,
    identity::{has_session, with_same_master_key},
};

const BY_NAME: &str = "subject_claim: preferred_username";

/// The claims of an upstream user with this `sub` and the username `kim`.
fn named_kim(sub: &str) -> Value {
    json!({"sub": sub, "preferred_username": "kim"})
}

#[test]
fn a_second_user_with_the_same_name_is_refused_and_changes_nothing() {
    let corp = UpstreamLogin::with(&format!("{BY_NAME}, roles: {{claim: groups}}"));
    let first = corp.tokens(merged(named_kim("1"), json!({"groups": ["finance"]})));
    assert_has(&corp.assert_refuses(named_kim("2")), &["corp:kim", "grantry users unlink"]);
    assert_eq!(corp.server.userinfo(&first["access_token"]).ok()["groups"], json!(["finance"]));
    corp.tokens(named_kim("1"));
}

#[test]
fn unlinking_gives_the_name_to_the_next_user_who_inherits_nothing() {
    let corp = UpstreamLogin::with(BY_NAME);
    let browser = corp.server.browser();
    let first = corp.server.redeem(&corp.sign_in_with(&browser, named_kim("1")).code(), &[]).ok();
    corp.server.env.run("users unlink corp:kim").success();
    assert_has(&corp.server.env.run("users unlink alice").failure(), &["no linked user"]);

    corp.tokens(named_kim("2"));
    corp.assert_refuses(named_kim("1"));
    assert_grant_revoked(&corp.server, &first);
    assert!(!has_session(&browser));
    assert_has(
        &corp.server.env.database.texts("SELECT action FROM audit_events").join(" "),
        &["user.unlink"],
    );
}

#[test]
fn a_name_stays_taken_through_a_sweep_and_an_export() {
    let mut corp = UpstreamLogin::with(BY_NAME);
    corp.tokens(named_kim("1"));
    // Add an unused account. When it disappears, the sweep has run.
    corp.server.env.database.execute(
        "INSERT INTO accounts (sub, epoch, authority, assertion, disabled, signed_in_at, findable_by) \
             VALUES ('corp:x', 0, '', '{}', false, 0, '')",
    );
    corp.server.restart(|env| env.advance_clock(500 * DAY));
    eventually("the unused accounts were swept", || {
        corp.server.env.database.number("SELECT COUNT(*) FROM accounts WHERE sub = 'corp:x'") == 0
    });
    corp.assert_refuses(named_kim("2"));

    let server = with_same_master_key(&corp.server, &corp.provider.config(BY_NAME));
    server.env.write("export.json", corp.server.env.run("export").success());
    server.env.run("import export.json").success();
    UpstreamLogin { server, provider: corp.provider }.assert_refuses(named_kim("2"));
}

#[test]
fn an_unlinked_account_goes_to_the_first_user_who_is_admitted() {
    let corp = UpstreamLogin::with(&format!("{BY_NAME}, require_claims: {{groups: staff}}"));
    let staff = |sub| merged(named_kim(sub), json!({"groups": ["staff"]}));
    let tokens = corp.tokens(staff("1"));
    corp.server
        .env
        .database
        .execute(r#"UPDATE accounts SET assertion = '{"preferred_username": "kim", "groups": ["staff"]}'"#);
    assert!(corp.server.token_is_active(&tokens));

    corp.assert_refuses(named_kim("2"));
    corp.tokens(staff("1"));
    corp.assert_refuses(staff("2"));
    assert!(corp.server.token_is_active(&tokens));
}

#[test]
fn an_entra_user_keeps_their_account_when_their_sub_changes() {
    let corp = UpstreamLogin::with(BY_NAME);
    let at_entra = |sub, oid| merged(named_kim(sub), json!({"tid": "tenant", "oid": oid}));
    corp.tokens(at_entra("for one application", "a"));
    corp.tokens(at_entra("for another", "a"));
    corp.assert_refuses(at_entra("of somebody else", "b"));
}

#[test]
fn a_trailing_slash_on_the_issuer_changes_no_account() {
    let corp = UpstreamLogin::with("");
    let bare = format!("'{}'", corp.provider.url);
    let with_slash = format!("'{}/'", corp.provider.url);
    let browser = corp.server.browser();
    let tokens = corp.server.redeem(&corp.sign_in_with(&browser, json!({})).code(), &[]).ok();
    for (old, new) in [(&bare, &with_slash), (&with_slash, &bare)] {
        corp.server.edit("more", old, new);
        assert!(corp.server.token_is_active(&tokens));
        assert!(has_session(&browser));
        corp.tokens(json!({}));
        assert!(corp.server.token_is_active(&tokens));
    }
}
