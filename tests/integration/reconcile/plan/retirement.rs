//! Removing clients from the files, and putting them back.

use crate::harness::*;

/// Declares the services `jwt` and `opaque`, which the tests remove.
fn removable_clients() -> String {
    service("jwt", "") + &service("opaque", "tokens: {format: opaque}")
}

/// Serves the removable clients and a gateway that may introspect. Returns a token of each removable client.
fn serve() -> (TestEnv, Server, [String; 2]) {
    let env = TestEnv::new(&service("gateway", "allow_introspection: true"));
    env.write("config/leavers.yaml", removable_clients());
    let server = env.serve();
    let tokens = ["jwt", "opaque"].map(|id| server.token_of(id));
    (env, server, tokens)
}

/// Whether each token is active.
fn active(server: &Server, tokens: &[String; 2]) -> [bool; 2] {
    tokens.each_ref().map(|token| server.is_active("gateway", token))
}

#[test]
fn a_removed_client_stops_and_a_revert_brings_back_what_was_not_revoked() {
    let (env, server, tokens) = serve();
    let revoked = ["jwt", "opaque"].map(|id| {
        let token = server.token_of(id);
        server.post_as(id, "/revoke", &[("token", &token)]);
        token
    });
    let revision = server.status()["revision"].clone();

    server.reload_after(|| env.write("config/leavers.yaml", "clients:\n"));
    server.credentials_grant("jwt", &[]).assert_error(401, "invalid_client");
    assert_eq!(active(&server, &tokens), [false, false]);

    env.write("revert/leavers.yaml", removable_clients());
    let plan = env.run("plan --config config/main.yaml --config revert").success();
    assert_has(&plan, &["revive client opaque (revert/leavers.yaml:6)", "brings back 1 stored token,"]);

    server.reload_after(|| env.write("config/leavers.yaml", removable_clients()));
    assert_eq!(active(&server, &tokens), [true, true]);
    assert_eq!(active(&server, &revoked), [false, false]);
    assert_eq!(server.status()["revision"], revision);
}

#[test]
fn a_client_that_returns_with_another_secret_gets_no_tokens_back() {
    let (env, server, tokens) = serve();
    server.reload_after(|| env.remove("config/leavers.yaml"));
    server
        .reload_after(|| env.write("config/leavers.yaml", removable_clients().replace("-secret", "-other")));
    assert_eq!(active(&server, &tokens), [false, false]);
    server.reload_after(|| env.write("config/leavers.yaml", removable_clients()));
    assert_eq!(active(&server, &tokens), [false, false]);
}

#[test]
fn a_client_that_returns_after_the_undo_window_gets_no_tokens_back() {
    let (env, server, tokens) = serve();
    env.write("config/server.yaml", "server: {reconcile: {undo_window: 1m}}");
    server.reload_after(|| env.remove("config/leavers.yaml"));
    env.advance_clock(60);
    server.reload_after(|| env.write("config/leavers.yaml", removable_clients()));
    assert_eq!(active(&server, &tokens), [false, false]);
}

#[test]
fn a_generated_secret_lasts_through_edits_and_a_revert() {
    let client = "clients: [{client_id: app, secret: {generate: true}, grant_types: [client_credentials]}]";
    let env = TestEnv::new(client);
    let server = env.serve();
    let secret = env.secret_of("app");
    for config in [&client.replace("app,", "app, client_name: New,"), "clients: []", client] {
        server.reload_after(|| env.write("config/main.yaml", config));
    }
    server.grant_with_secret("app", &secret).ok();
}

#[test]
fn moving_a_client_changes_only_its_recorded_location() {
    let (env, server, tokens) = serve();
    let revision = server.status()["revision"].clone();
    std::fs::rename(env.path("config/leavers.yaml"), env.path("config/moved.yaml")).unwrap();
    eventually("the new place was logged", || {
        server.log_line(&server.grant_with_secret("jwt", "x")).contains("moved.yaml:3")
    });
    assert_eq!(active(&server, &tokens), [true, true]);
    assert_eq!(server.status()["revision"], revision);
}

#[test]
fn too_many_removals_need_an_explicit_apply() {
    let clients =
        |count: usize| (0..count).map(|number| service(&format!("c{number}"), "")).collect::<String>();
    let env = TestEnv::new(&clients(20));
    let server = env.serve();

    server.reload_after(|| env.write("config/main.yaml", clients(10)));
    env.write("config/main.yaml", clients(4));
    server.await_config("error");

    server.token_of("c9");
    assert_has(&env.run("plan").stderr, &["removes 6 of 10 clients"]);
    assert_has(&env.run("apply").failure(), &["max_removals", "--allow-removals"]);

    server.reload_after(|| drop(env.run("apply --allow-removals").success()));
    server.credentials_grant("c9", &[]).assert_error(401, "invalid_client");
    server.reload_after(|| env.write("config/main.yaml", clients(1)));
}

#[test]
fn a_built_in_scope_can_be_declared_and_returns_to_its_default() {
    let client = service("app", "scopes: [email]");
    let env = TestEnv::new(&format!("scopes: [{{name: email, audience: https://mail.example}}]\n{client}"));
    let server = env.serve();
    assert_eq!(claims_of(&server.token_of("app"))["aud"], "https://mail.example");
    server.reload_after(|| env.write("config/main.yaml", client));
    assert_eq!(claims_of(&server.token_of("app"))["aud"], server.url);
}

#[test]
fn a_process_that_was_suspended_during_a_replacement_drops_the_old_client() {
    let (env, server, _) = serve();
    env.write("gone/main.yaml", env.read("config/main.yaml"));
    env.write("stranger.yaml", removable_clients().replace("-secret", "-other"));
    env.database.suspend(&server);
    for config in ["gone", "gone --config stranger.yaml", "gone"] {
        env.run(&format!("apply --config {config}")).success();
    }
    server.signal("CONT");
    server.await_config("waiting");
    server.credentials_grant("jwt", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_public_client_does_not_inherit_the_tokens_of_a_client_whose_secret_was_missing() {
    let (env, server, _) = serve();
    env.write("secret", "app-secret");
    let app = |keys| env.write("config/app.yaml", format!("clients: [{{client_id: app, {keys}}}]"));

    server
        .reload_after(|| app("secret: {file: ../secret, optional: true}, grant_types: [client_credentials]"));
    let token = server.token_of("app");
    server.reload_after(|| env.remove("secret"));
    server.reload_after(|| env.remove("config/app.yaml"));
    server.reload_after(|| app("token_endpoint_auth_method: none"));
    assert!(!server.is_active("gateway", &token));
}
