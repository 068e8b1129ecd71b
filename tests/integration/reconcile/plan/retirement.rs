//! Removing clients from the files, and putting them back.

use crate::harness::*;

fn leavers() -> String {
    service("jwt", "") + &service("opaque", "tokens: {format: opaque}")
}

fn serve() -> (Site, Server, [String; 2]) {
    let site = Site::new(&service("gateway", "allow_introspection: true"));
    site.write("config/leavers.yaml", leavers());
    let server = site.serve();
    let tokens = ["jwt", "opaque"].map(|id| server.token_of(id));
    (site, server, tokens)
}

fn active(server: &Server, tokens: &[String; 2]) -> [bool; 2] {
    tokens.each_ref().map(|token| server.is_active("gateway", token))
}

#[test]
fn a_removed_client_stops_and_a_revert_brings_back_what_was_not_revoked() {
    let (site, server, tokens) = serve();
    let revoked = ["jwt", "opaque"].map(|id| {
        let token = server.token_of(id);
        server.post_as(id, "/revoke", &[("token", &token)]);
        token
    });
    let revision = server.status()["revision"].clone();
    server.reload_after(|| site.write("config/leavers.yaml", "clients:\n"));
    server.credentials_grant("jwt", &[]).assert_error(401, "invalid_client");
    assert_eq!(active(&server, &tokens), [false, false]);

    site.write("revert/leavers.yaml", leavers());
    let plan = site.run("plan --config config/main.yaml --config revert").success();
    assert_has(&plan, &["revive client opaque (revert/leavers.yaml:6)", "brings back 1 stored token,"]);
    server.reload_after(|| site.write("config/leavers.yaml", leavers()));
    assert_eq!((active(&server, &tokens), active(&server, &revoked)), ([true, true], [false, false]));
    assert_eq!(server.status()["revision"], revision);
}

#[test]
fn with_another_secret_it_is_a_stranger() {
    let (site, server, tokens) = serve();
    server.reload_after(|| site.remove("config/leavers.yaml"));
    server.reload_after(|| site.write("config/leavers.yaml", leavers().replace("-secret", "-other")));
    assert_eq!(active(&server, &tokens), [false, false]);
    server.reload_after(|| site.write("config/leavers.yaml", leavers()));
    assert_eq!(active(&server, &tokens), [false, false]);
}

#[test]
fn after_the_undo_window_it_is_a_stranger() {
    let (site, server, tokens) = serve();
    site.write("config/server.yaml", "server: {reconcile: {undo_window: 1m}}");
    server.reload_after(|| site.remove("config/leavers.yaml"));
    site.advance(60);
    server.reload_after(|| site.write("config/leavers.yaml", leavers()));
    assert_eq!(active(&server, &tokens), [false, false]);
}

#[test]
fn a_generated_secret_lasts_through_edits_and_a_revert() {
    let client = "clients: [{client_id: app, secret: {generate: true}, grant_types: [client_credentials]}]";
    let site = Site::new(client);
    let server = site.serve();
    let secret = site.secret_of("app");
    for config in [&client.replace("app,", "app, client_name: New,"), "clients: []", client] {
        server.reload_after(|| site.write("config/main.yaml", config));
    }
    server.grant_with_secret("app", &secret).ok();
}

#[test]
fn moving_a_client_changes_only_where_it_is_said_to_be() {
    let (site, server, tokens) = serve();
    let revision = server.status()["revision"].clone();
    std::fs::rename(site.path("config/leavers.yaml"), site.path("config/moved.yaml")).unwrap();
    eventually("the new place was logged", || {
        server.log_line(&server.grant_with_secret("jwt", "x")).contains("moved.yaml:3")
    });
    assert_eq!((active(&server, &tokens), &server.status()["revision"]), ([true, true], &revision));
}

#[test]
fn too_many_removals_wait_for_a_person() {
    let clients =
        |count: usize| (0..count).map(|number| service(&format!("c{number}"), "")).collect::<String>();
    let site = Site::new(&clients(20));
    let server = site.serve();
    server.reload_after(|| site.write("config/main.yaml", clients(10)));
    site.write("config/main.yaml", clients(4));
    server.await_config("error");
    server.token_of("c9");
    assert_has(&site.run("plan").stderr, &["removes 6 of 10 clients"]);
    assert_has(&site.run("apply").failure(), &["max_removals", "--allow-removals"]);
    server.reload_after(|| drop(site.run("apply --allow-removals").success()));
    server.credentials_grant("c9", &[]).assert_error(401, "invalid_client");
    server.reload_after(|| site.write("config/main.yaml", clients(1)));
}

#[test]
fn a_built_in_scope_can_be_declared_and_given_back() {
    let client = service("app", "scopes: [email]");
    let site = Site::new(&format!("scopes: [{{name: email, audience: https://mail.example}}]\n{client}"));
    let server = site.serve();
    assert_eq!(claims_of(&server.token_of("app"))["aud"], "https://mail.example");
    server.reload_after(|| site.write("config/main.yaml", client));
    assert_eq!(claims_of(&server.token_of("app"))["aud"], server.url);
}

#[test]
fn a_process_that_slept_through_a_replacement_forgets_the_old_client() {
    let (site, server, _) = serve();
    site.write("gone/main.yaml", site.read("config/main.yaml"));
    site.write("stranger.yaml", leavers().replace("-secret", "-other"));
    site.database.suspend(&server);
    for config in ["gone", "gone --config stranger.yaml", "gone"] {
        site.run(&format!("apply --config {config}")).success();
    }
    server.signal("CONT");
    server.await_config("waiting");
    server.credentials_grant("jwt", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_public_client_is_a_stranger_to_one_whose_secret_was_missing() {
    let (site, server, _) = serve();
    site.write("secret", "app-secret");
    let app = |keys| site.write("config/app.yaml", format!("clients: [{{client_id: app, {keys}}}]"));
    server
        .reload_after(|| app("secret: {file: ../secret, optional: true}, grant_types: [client_credentials]"));
    let token = server.token_of("app");
    server.reload_after(|| site.remove("secret"));
    server.reload_after(|| site.remove("config/app.yaml"));
    server.reload_after(|| app("token_endpoint_auth_method: none"));
    assert!(!server.is_active("gateway", &token));
}
