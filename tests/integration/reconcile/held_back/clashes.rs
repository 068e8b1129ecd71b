//! Of two teams that claim the same thing, the one that has it keeps it.

use super::*;

fn pairwise(id: &str) -> String {
    service(id, "subject_type: pairwise, redirect_uris: [https://shared.example/cb]")
}

#[test]
fn of_two_changes_that_pass_alone_and_clash_together_only_the_later_is_held_back() {
    let by_url = "clients: [{client_id: 'https://app.example/', secret: {generate: true}, grant_types: []}]";
    let clashes = [
        (service("same", ""), service("same", "") + "whitelists: [{client_id: same}]"),
        (service("x", "api_key: the-same-key"), service("y", "api_key: the-same-key")),
        (pairwise("x"), pairwise("y")),
        (by_url.into(), service("y", "audience: https://app.example")),
    ];
    let env = two_teams();
    for (one, other) in &clashes {
        for (earlier, later) in [("a", "b"), ("b", "a")] {
            let file_of = |team: &str| format!("config/teams/{team}/new.yaml");
            let contents_of = |team: &str| if team == "a" { one } else { other };
            env.write(&file_of(earlier), contents_of(earlier));
            assert!(apply(&env).is_empty(), "{one}");
            env.write(&file_of(later), contents_of(later));
            assert_eq!(apply(&env), [later], "{one}");

            // The earlier team can go on changing its files, and the later one is applied once the way is free.
            env.write(&file_of(earlier), "");
            assert!(apply(&env).is_empty(), "{one}");
            env.write(&file_of(later), "");
            apply(&env);
        }
    }
}

#[test]
fn if_two_teams_claim_an_id_at_once_the_first_by_name_gets_it_unless_it_is_broken() {
    let env = two_teams();
    apply(&env);
    for team in ["a", "b"] {
        env.write(&format!("config/teams/{team}/new.yaml"), service("new", ""));
    }
    assert_eq!(held_back(&env.run("plan --format json").json()), ["b"]);
    break_team(&env, "a");
    assert_eq!(apply(&env), ["a"]);
}

#[test]
fn a_client_that_a_held_back_team_has_removed_passes_its_secret_to_nobody() {
    for (claimants_file, waiting) in
        [("config/claim.yaml", &["a"][..]), ("config/teams/b/claim.yaml", &["a", "b"])]
    {
        let env = two_teams();
        write_team(&env, "a", &generated("a1"));
        apply(&env);
        let secret = env.secret_of("a1");
        write_team(&env, "a", "clients: [{client_id: other, misspelled: 1}]");
        assert_eq!(apply(&env), ["a"]);
        assert_eq!(env.secret_of("a1"), secret);

        env.write(claimants_file, generated("a1"));
        assert_eq!(apply(&env), waiting);
        write_team(&env, "a", "");
        assert!(apply(&env).is_empty());
        assert_ne!(env.secret_of("a1"), secret);
    }
}

#[test]
fn a_claim_with_an_error_is_no_handover_either() {
    let env = two_teams();
    write_team(&env, "a", &generated("a1"));
    apply(&env);
    let secret = env.secret_of("a1");
    env.write("config/teams/b/claim.yaml", "clients: [{client_id: a1, misspelled: 1}]");
    assert_eq!(apply(&env), ["b"]);

    write_team(&env, "a", "");
    env.write("config/teams/b/claim.yaml", generated("a1"));
    assert!(apply(&env).is_empty());
    assert_ne!(env.secret_of("a1"), secret);
}

#[test]
fn a_team_that_waits_for_an_id_does_not_inherit_the_client_when_its_owner_removes_it() {
    for owners_file in ["config/owned.yaml", "config/teams/a/owned.yaml"] {
        let env = two_teams();
        env.write(owners_file, generated("wanted"));
        apply(&env);
        let owners_secret = env.secret_of("wanted");
        env.write("config/teams/b/claim.yaml", generated("wanted"));
        assert_eq!(apply(&env), ["b"]);
        assert_eq!(env.secret_of("wanted"), owners_secret);

        env.remove(owners_file);
        assert_has(&env.run("apply").success(), &["remove client wanted", "create client wanted"]);
        assert_ne!(env.secret_of("wanted"), owners_secret);
    }
}

#[test]
fn a_team_cannot_have_another_teams_id_as_its_audience_even_if_that_team_has_it_too() {
    let env = two_teams();
    write_team(
        &env,
        "a",
        &(service("a1", "audience: https://u.example/x") + &generated("'https://u.example/x'")),
    );
    assert!(apply(&env).is_empty());
    write_team(&env, "b", &service("b1", "audience: https://u.example/x"));
    assert_eq!(apply(&env), ["b"]);
}

#[test]
fn a_duplicate_within_the_team_that_has_the_id_is_still_its_error() {
    let env = two_teams();
    apply(&env);
    write_team(&env, "a", &(service("a1", "") + &service("b1", "")));
    write_team(&env, "b", &service("b1", "").repeat(2));
    assert_eq!(apply(&env), ["a", "b"]);
}

#[test]
fn a_team_that_claims_a_client_of_the_api_is_held_back_until_that_client_is_deleted() {
    let env = two_teams();
    let server = env.serve();
    let admin = Api::admin(&server);
    let made = admin.create_service("made", json!({}));
    env.write("config/teams/a/new.yaml", service("made", "scopes: [read]"));
    let status = await_held_back(&server, &["a"]);
    assert_has(text(&status["held_back"][0]["errors"][0]["message"]), &["belongs to the API"]);

    server.reload_after(|| admin.delete(&format!("/api/clients/{}", made["id"])));
    assert_eq!(scopes_of(&server, "made"), "read");
}
