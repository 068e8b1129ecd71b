//! No team can veto the platform: what the platform takes away is taken from a held-back team too.

use super::*;
use crate::reconcile::change;

#[test]
fn a_held_back_client_loses_a_scope_that_is_removed_or_closed_and_gets_it_back_with_a_revert() {
    let env = two_teams();
    write_team(&env, "a", &service("a1", "scopes: [read, write], default_scopes: [read, write]"));
    write_team(&env, "b", &service("b1", "scopes: [read]"));
    let server = env.serve();
    let token = server.token_of("a1");
    break_team(&env, "a");
    await_held_back(&server, &["a"]);
    let revision = server.status()["revision"].take();

    for taken in ["", ", {name: write, teams: [teams/b]}"] {
        let scopes = format!("scopes: [{{name: read}}{taken}]");
        propose_config(&env, &[("scopes", SCOPES, &scopes)]);
        let planned = change(&env.run("plan --config next --format json").json(), "a1");
        assert_eq!(planned["action"], "update");
        assert_has(text(&planned["reason"]), &["its team is held back"]);

        env.write("config/scopes.yaml", scopes);
        await_scopes(&server, "a1", "read");
        assert_eq!(server.credentials_grant("a1", &[("scope", "write")]).json()["error"], "invalid_scope");
        assert_eq!(server.introspect("a1", &token)["scope"], "read");

        env.write("config/scopes.yaml", SCOPES);
        await_scopes(&server, "a1", "read write");
        assert_eq!(server.status()["revision"], revision);
    }
}

#[test]
fn a_client_that_the_platform_now_forbids_is_disabled_and_its_teams_other_clients_go_on() {
    let env = two_teams();
    let keys = "scopes: [read], audience: https://api.example, claims: {tier: 1}, subject_type: pairwise, \
                redirect_uris: [https://a.example/cb]";
    write_team(&env, "a", &(service("a1", keys) + &service("a2", "scopes: [read]")));
    let server = env.serve();
    let token = server.token_of("a1");

    for (forbidding, reason) in [
        ("rules: [{name: no-a1, require: \"client.client_id != 'a1'\"}]", "it breaks the rule \"no-a1\""),
        ("blacklists: [{uri: 'https://a.example/'}]", "blacklisted"),
        ("scopes: [{name: api, audience: 'https://api.example'}]", "is not open to teams/a"),
        ("scopes: [{name: tiers, claims: [tier]}]", "the claim `tier`"),
        ("users: [{username: a1, password: {generate: true}}]", "could be the `sub` of a user"),
        (
            &service("central", "subject_type: pairwise, redirect_uris: [https://a.example/x]"),
            "pairwise sector",
        ),
    ] {
        env.write("config/new.yaml", forbidding);
        let status = await_held_back(&server, &["a"]);
        let changes = items(&status["history"][0]["plan"]["changes"]);
        let planned = changes.iter().find(|change| change["action"] == "disable").unwrap();
        assert_eq!(planned["name"], "a1");
        assert_has(text(&planned["reason"]), &[reason]);
        assert_eq!(scopes_of(&server, "a1"), "invalid_client");
        assert_eq!(Api::bearer(&server, &token).send("GET", "/userinfo", "").status, 401);
        assert_eq!(scopes_of(&server, "a2"), "read");

        env.run("apply --format json");
        assert_eq!(env.run("plan --format json").json()["changed"], false, "{forbidding}");
        env.write("config/new.yaml", "");
        assert!(apply(&env).is_empty());
        await_held_back(&server, &[]);
        await_scopes(&server, "a1", "read");
        assert!(server.is_active("a1", &token));
    }
}

#[test]
fn the_limit_on_removals_counts_the_clients_that_a_held_back_team_loses() {
    let env = two_teams();
    env.write("config/main.yaml", platform("reconcile: {max_removals: 1}"));
    apply(&env);
    for (file, contents) in [
        ("config/rules.yaml", "rules: [{name: r, require: \"client.client_id == 'ops'\"}]"),
        ("config/scopes.yaml", "scopes: [{name: read}]"),
    ] {
        env.write("config/rules.yaml", "");
        env.write(file, contents);
        assert_has(&env.run("apply").failure(), &["removes, disables or takes scopes from 2 of 3 clients"]);
    }
    assert_eq!(held_back(&env.run("apply --allow-removals --format json").json()), ["a", "b"]);
}

#[test]
fn a_client_that_the_platform_takes_over_keeps_neither_the_teams_secret_nor_its_whitelist_entry() {
    let env = two_teams();
    write_team(&env, "a", &(generated("a1") + "whitelists: [{client_id: a1}]"));
    apply(&env);
    let teams_secret = env.secret_of("a1");
    env.write("config/new.yaml", generated("a1"));
    let report = env.run("apply --format json").json();
    assert_eq!(held_back(&report), ["a"]);
    let mut changes: Vec<_> =
        items(&report["changes"]).iter().map(|it| (text(&it["action"]), text(&it["kind"]))).collect();
    changes.sort_unstable();
    assert_eq!(changes, [("create", "client"), ("remove", "client"), ("remove", "whitelist")]);
    assert_ne!(env.secret_of("a1"), teams_secret);
}

#[test]
fn delegating_a_folder_of_the_platform_by_mistake_removes_nothing() {
    let env = two_teams();
    env.write("config/policy/rules.yaml", "rules: [{name: r, require: 'true'}]");
    apply(&env);
    env.write("config/main.yaml", platform("").replace("[teams/*]", "[teams/*, policy]"));
    assert_has(&env.run("apply").failure(), &["config/policy/rules.yaml", "not `rules`"]);
}

#[test]
fn delegating_a_folder_takes_no_scope_from_the_clients_that_were_the_platforms() {
    let env = two_teams();
    env.write("config/api.yaml", "scopes: [{name: pay, audience: 'https://pay.example'}]");
    env.write("config/apps/clients.yaml", service("app", "scopes: [pay]"));
    apply(&env);
    env.write("config/main.yaml", platform("").replace("[teams/*]", "[teams/*, apps]"));
    assert_has(&env.run("apply").failure(), &["the scope \"pay\" is not open to apps"]);
}

#[test]
fn a_held_back_client_keeps_its_generated_secret_and_the_values_of_its_templates() {
    let env = two_teams();
    env.write("config/vars.yaml", "vars: {api: 'https://old.example'}");
    write_team(
        &env,
        "a",
        "clients: [{client_id: a1, secret: {generate: true}, grant_types: client_credentials, scopes: [read, write],
            audience: {template: '${api}'}}]",
    );
    let server = env.serve();
    let secret = env.secret_of("a1");
    let claims = || claims_of(&server.grant_with_secret("a1", &secret).token());
    break_team(&env, "a");
    await_held_back(&server, &["a"]);

    env.write("config/vars.yaml", "vars: {api: 'https://new.example'}");
    env.write("config/scopes.yaml", "scopes: [{name: read}]");
    eventually("the scope was taken away", || claims()["scope"] == "read");
    assert_eq!(claims()["aud"], "https://old.example");

    env.write("config/scopes.yaml", SCOPES);
    env.remove("config/teams/a/typo.yaml");
    eventually("the team got the new var", || claims()["aud"] == "https://new.example");
}
