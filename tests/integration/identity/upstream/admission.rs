//! Which users of an upstream provider are admitted, and how long an upstream login stays valid.

use crate::{harness::*, identity::tokens_in};

#[test]
fn an_upstream_login_is_valid_for_a_day() {
    let corp = UpstreamLogin::with("roles: {claim: groups}");
    let first = corp.tokens(json!({"groups": ["staff"]}));
    corp.server.env.advance_clock(DAY - 600);
    let last = corp.server.refresh(&first, &[]).ok();

    corp.server.env.advance_clock(600);
    let refused = corp.server.refresh(&last, &[]);
    refused.assert_error(400, "invalid_grant");
    assert_has(&corp.server.log_line(&refused), &["reauthenticate_after"]);

    corp.server.edit("more", "roles:", "reauthenticate_after: 7d, roles:");
    corp.server.refresh(&last, &[]).ok();
}

#[test]
fn a_header_login_is_valid_for_a_day_and_a_local_login_is_not_limited() {
    let config = "server: {trusted_proxies: [127.0.0.1]}
identity_providers: [{id: proxy, type: header, user_header: X-Remote-User}]";
    let server = LoginServer::with(json!({}), config);
    let proxied = tokens_in(&server, &server.browser().with_header("x-remote-user", "bo"), "bo", "read");
    let local = server.tokens(&[]);
    server.env.advance_clock(DAY);
    server.refresh(&proxied, &[]).assert_error(400, "invalid_grant");
    server.refresh(&local, &[]).ok();
}

/// Keys of a provider that base a decision on the user's email address.
const KEYS_THAT_USE_EMAIL: [&str; 3] = [
    "subject_claim: email",
    "require_claims: {email: boss@example.com}",
    "roles: {claim: email, map: {boss@example.com: [admin]}}",
];

#[test]
fn an_email_address_is_not_used_until_the_provider_has_verified_it() {
    let boss = |flags| merged(json!({"email": "boss@example.com"}), flags);
    for keys in KEYS_THAT_USE_EMAIL {
        let corp = UpstreamLogin::with(keys);
        let reason = corp.assert_refuses(boss(json!({})));
        assert_has(&reason, &["email_verified", "xms_edov", "trust_unverified_email"]);
        corp.assert_refuses(boss(json!({"xms_edov": false})));
        corp.assert_refuses(boss(json!({"xms_edov": true, "email_verified": false})));
        for flags in [json!({"email_verified": true}), json!({"xms_edov": true}), json!({"xms_edov": "1"})] {
            let tokens = corp.tokens(boss(flags));
            assert!(corp.server.token_is_active(&tokens), "{keys}");
        }
    }
}

#[test]
fn email_verified_counts_only_beside_the_address() {
    let corp = UpstreamLogin::with("subject_claim: email");
    let address = json!({"email": "boss@example.com"});
    let flag = json!({"email_verified": true});
    for (id_token, userinfo) in [(address.clone(), flag.clone()), (flag, address)] {
        corp.provider.script().documents.insert("/me", merged(json!({"sub": "7"}), userinfo));
        let browser = corp.server.browser();
        let sent = browser.open(&LoginServer::url(&[("idp", "corp")]));
        corp.provider
            .complete_login(&browser, &sent, id_token)
            .assert_error_page(403, "This account has no access");
    }
}

#[test]
fn an_unverified_address_counts_only_while_trust_unverified_email_is_set() {
    let corp = UpstreamLogin::with("subject_claim: email, trust_unverified_email: true");
    let tokens = corp.tokens(json!({"email": "boss@example.com"}));
    assert_eq!(corp.server.introspect_tokens(&tokens)["sub"], "corp:boss@example.com");
    corp.server.edit("more", "trust_unverified_email: true", "trust_unverified_email: false");
    assert_grant_revoked(&corp.server, &tokens);
}

#[test]
fn the_parameter_hd_is_enforced() {
    let corp = UpstreamLogin::with("authorization_parameters: {hd: example.com}");
    assert_has(&corp.assert_refuses(json!({"email": "anybody@gmail.com"})), &["`hd`", "example.com"]);
    corp.assert_refuses(json!({"hd": "other.example"}));
    let tokens = corp.tokens(json!({"hd": "example.com"}));

    corp.server.edit("more", "hd: example.com", "hd: other.example");
    assert!(!corp.server.token_is_active(&tokens));

    corp.server.edit("more", "hd: other.example", "hd: '*'");
    assert!(corp.server.token_is_active(&tokens));
    corp.assert_refuses(json!({"sub": "8"}));

    corp.server.edit("more", "{hd: '*'}", "{hd: a.example}, require_claims: {hd: [a.example, b.example]}");
    corp.tokens(json!({"hd": "b.example"}));
    corp.assert_refuses(json!({"hd": "c.example"}));
}

/// A config with a provider at this issuer. The tests only run `check`, which contacts no provider.
fn env_with_issuer(issuer: &str, keys: &str) -> TestEnv {
    TestEnv::new(&format!(
        "identity_providers: [{{id: corp, type: oidc, client_id: us, issuer: '{issuer}', {keys}}}]"
    ))
}

#[test]
fn an_issuer_where_anybody_can_make_an_account_is_refused() {
    let open = [
        "https://accounts.google.com",
        "https://Accounts.Google.com:443/",
        "https://login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0",
        "https://appleid.apple.com",
        "https://gitlab.com",
        "https://www.linkedin.com/oauth",
        "https://slack.com",
    ];
    for issuer in open {
        let report = env_with_issuer(issuer, "").run("check").failure();
        assert_has(&report, &["anybody can make an account", "require_claims", "allow_anyone: true"]);
    }

    let private = [
        "https://login.microsoftonline.com/11111111-2222-3333-4444-555555555555/v2.0",
        "https://gitlab.example.com",
    ];
    for issuer in private {
        env_with_issuer(issuer, "").run("check").success();
    }
}

#[test]
fn a_public_issuer_needs_a_restricting_claim_or_allow_anyone() {
    const GOOGLE: &str = "https://accounts.google.com";
    for keys in ["require_claims: {email_verified: true}", "authorization_parameters: {hd: '*'}"] {
        assert_has(&env_with_issuer(GOOGLE, keys).run("check").failure(), &["anybody can make an account"]);
    }

    let restrictions = [
        "require_claims: {hd: example.com}",
        "require_claims: {email: [boss@example.com]}",
        "authorization_parameters: {hd: example.com}",
        "allow_anyone: true",
    ];
    for keys in restrictions {
        env_with_issuer(GOOGLE, keys).run("check").success();
    }
}

#[test]
fn a_user_whose_groups_were_left_out_is_refused_and_gets_no_default_role() {
    let corp = UpstreamLogin::with("roles: {claim: groups, map: {contractors: [guest]}, default: [staff]}");
    for overage in [json!({"_claim_names": {"groups": "src1"}}), json!({"hasgroups": true})] {
        let earlier = corp.tokens(json!({"groups": ["contractors"]}));
        let reason = corp.assert_refuses(overage);
        assert_has(&reason, &["left out", "Groups assigned to the application"]);
        assert_grant_revoked(&corp.server, &earlier);
    }
    let without_groups = corp.tokens(json!({"_claim_names": {"address": "src1"}}));
    assert_eq!(LoginServer::id_token_claims(&without_groups)["groups"], json!(["staff"]));
}

#[test]
fn groups_that_the_config_does_not_use_may_be_left_out() {
    let corp = UpstreamLogin::with("roles: {claim: roles}");
    let tokens = corp.tokens(json!({"roles": ["staff"], "_claim_names": {"groups": "src1"}}));
    assert_eq!(LoginServer::id_token_claims(&tokens)["groups"], json!(["staff"]));
}
