//! The impact on stored tokens that `plan` predicts, compared with what applying the change does.

use crate::{harness::*, reconcile::change};

/// One entry of a plan's `impact`.
fn counts(tokens: u32, grants: u32, users: u32) -> Value {
    json!({"tokens": tokens, "grants": grants, "users": users})
}

/// Returns the JSON plan for the environment's config with `edits`, each a (file, old text, new text).
fn plan(env: &TestEnv, edits: &[(&str, &str, &str)]) -> Value {
    propose_config(env, edits);
    env.run("plan --config next --format json").json()
}

/// Creates two grants of alice, one of bob, and one that is revoked. Returns the token responses of the first
/// three, each with an access and a refresh token.
fn server_with_grants() -> (LoginServer, [Value; 3]) {
    let server = LoginServer::with_apis(json!({}), "");
    let tokens_of = |user, scope| {
        server.redeem(&LoginServer::authorize(&server.browser(), user, &[("scope", scope)]).code(), &[]).ok()
    };
    let tokens =
        [tokens_of("alice", "openid read"), tokens_of("alice", "read payment:1"), tokens_of("bob", "read")];

    server.post_as(
        "web",
        "/revoke",
        &[("token", tokens_of("bob", "read")["refresh_token"].as_str().unwrap())],
    );
    (server, tokens)
}

#[test]
fn the_plan_counts_the_tokens_that_a_change_cuts_off_or_narrows() {
    let (server, _) = server_with_grants();
    let cases = [
        (("web", r#""client_id":"web""#, r#""client_id":"new""#), "web", "cuts_off", counts(6, 3, 2)),
        (("web", r#""secret""#, r#""roles":["finance"],"secret""#), "web", "cuts_off", counts(2, 1, 1)),
        (("web", r#","refresh_token""#, ""), "web", "cuts_off", counts(3, 3, 2)),
        (("web", " payment", ""), "web", "narrows", counts(2, 1, 1)),
        (("users", "username: alice", "username: carol"), "alice", "cuts_off", counts(4, 2, 1)),
        (("users", "admin, finance", "admin"), "alice", "narrows", counts(2, 1, 1)),
        (("main", "roles: [finance]", "roles: [board]"), "payment", "narrows", counts(2, 1, 1)),
        (
            ("more", "---", "identity_providers: [{id: local, enabled: false}]\n---"),
            "local",
            "cuts_off",
            counts(6, 3, 2),
        ),
        (("web", "web-secret", "other"), "web", "cuts_off", counts(0, 0, 0)),
    ];

    for (edit, name, effect, expected) in cases {
        assert_eq!(change(&plan(&server.env, &[edit]), name)["impact"][effect], expected, "{edit:?}");
    }
}

#[test]
fn a_revert_brings_back_what_the_removal_cut_off() {
    let (server, tokens) = server_with_grants();
    let web = server.env.read("config/web.yaml");
    eventually("the use was written", || {
        change(&plan(&server.env, &[("web", &web, "")]), "web")["impact"]["last_used"].is_i64()
    });

    let text = server.env.run("plan --config next").success();
    assert_has(
        &text,
        &["cuts off 6 stored tokens, in 3 grants of 2 users; the client's own JWTs", "last used at 20"],
    );

    server.reload_after(|| server.env.write("config/web.yaml", "# gone"));
    assert!(!tokens.iter().any(|tokens| server.token_is_active(tokens)));

    let replacement =
        change(&plan(&server.env, &[("web", "# gone", &web.replace("web-secret", "other"))]), "web");
    assert_eq!(replacement["action"], "create");
    assert_eq!(replacement.get("impact"), None);

    let revival = change(&plan(&server.env, &[("web", "# gone", &web)]), "web");
    assert_eq!(revival["action"], "revive");
    assert_eq!(revival["widens"], true);
    assert_eq!(revival["impact"]["revives"], counts(6, 3, 2));

    server.reload_after(|| server.env.write("config/web.yaml", &web));
    assert!(tokens.iter().all(|tokens| server.token_is_active(tokens)));
}

#[test]
fn a_client_that_becomes_public_loses_its_tokens_as_planned() {
    let (server, tokens) = server_with_grants();
    let secret = r#""secret":"web-secret""#;
    let public = r#""token_endpoint_auth_method":"none""#;
    let planned = change(&plan(&server.env, &[("web", secret, public)]), "web");
    assert_eq!(planned["impact"]["cuts_off"], counts(6, 3, 2));

    server.edit("web", secret, public);
    let token = text(&tokens[0]["refresh_token"]);
    let form = [("grant_type", "refresh_token"), ("refresh_token", token), ("client_id", "web")];
    server.post("/token").form(&form).reply().assert_error(400, "invalid_grant");
}

#[test]
fn the_plan_counts_the_users_that_a_provider_would_refuse() {
    let provider = MockProvider::start();
    let server = LoginServer::with(json!({"identity_providers": ["corp"]}), &provider.config("name: Corp"));
    for (sub, team) in [("7", "a"), ("8", "b")] {
        provider.script().documents.insert("/me", json!({"sub": sub}));
        let browser = server.browser();
        let returned = provider.complete_login(
            &browser,
            &browser.open(&LoginServer::url(&[])),
            json!({"sub": sub, "name": team}),
        );
        server.redeem(&LoginServer::consent(&browser, returned).code(), &[]).ok();
    }

    let plan = plan(&server.env, &[("more", "name: Corp", "require_claims: {name: a}")]);
    assert_eq!(change(&plan, "corp")["impact"]["cuts_off"], counts(2, 1, 1));

    propose_config(&server.env, &[]);
    server.change_client(json!({}));
    server.reload_after(|| server.env.remove("config/more.yaml"));
    let returned = server.env.run("plan --config next --format json").json();
    assert_eq!(change(&returned, "corp")["impact"]["revives"], counts(4, 2, 2));
}

#[test]
fn the_plan_lists_the_api_clients_that_a_rule_disables_or_enables() {
    let server = LoginServer::with_apis(json!({}), "# rules");
    Api::admin(&server)
        .create_service("made", json!({"scope": ["payment"], "grantry": {"tokens": {"format": "opaque"}}}));
    server.token_of("made");
    let rule = "rules: [{name: files only, require: client.origin == 'file'}]";
    let stopped = change(&plan(&server.env, &[("more", "# rules", rule)]), "made");
    assert_eq!(stopped["action"], "disable");
    assert_eq!(stopped["impact"]["cuts_off"], counts(1, 0, 0));
    assert_has(stopped["reason"].as_str().unwrap(), &["\"files only\"", "more.yaml:1"]);

    server.edit("more", "# rules", rule);
    let freed = change(&plan(&server.env, &[("more", rule, "")]), "made");
    assert_eq!(freed["action"], "enable");
    assert_eq!(freed["widens"], true);
    assert_eq!(freed["impact"]["revives"], counts(1, 0, 0));

    server.edit("more", rule, "");
    let edits = [("main", "name: payment", "name: other"), ("web", " payment", "")];
    let removed = change(&plan(&server.env, &edits), "payment");
    assert_eq!(removed["widens"], false);
    assert_eq!(removed["impact"]["narrows"], counts(1, 0, 0));
}
