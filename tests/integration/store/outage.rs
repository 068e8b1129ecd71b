//! A replica whose network to PostgreSQL freezes, or loses a single connection.

use std::thread;

use super::relay::{Cut, serve_through_relay};
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn one_hung_connection_does_not_block_later_tokens() {
    let env = TestEnv::new(&["silenced", "app"].map(|id| service(id, "tokens: {format: opaque}")).concat());
    let (server, relay) = serve_through_relay(&env, Cut::Before(r#""sub":"silenced""#), "");
    server.credentials_grant("silenced", &[]).assert_error(503, "temporarily_unavailable");
    assert!(server.is_active("app", &server.token_of("app")));
    eventually("the server closed the hung connection", || relay.was_closed_by_server());
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn while_postgresql_is_frozen_validation_answers_503_and_service_recovers_by_itself() {
    let env = TestEnv::new(&(service("jwt", "") + &service("opaque", "tokens: {format: opaque}")));
    let (server, relay) = serve_through_relay(&env, Cut::Nowhere, "");
    let valid = server.token_of("opaque");
    let revoked = server.token_of("opaque");
    assert_eq!(server.post_as("opaque", "/revoke", &[("token", &revoked)]).status, 200);

    relay.toggle_freeze();
    for token in [&revoked, &valid] {
        let reply = server.post_as("opaque", "/introspect", &[("token", token)]);
        assert_has(
            &server.log_line(reply.assert_error(503, "temporarily_unavailable")),
            &["PostgreSQL is out of reach"],
        );
    }

    server.credentials_grant("opaque", &[]).assert_error(503, "temporarily_unavailable");
    server.token_of("jwt");
    eventually("the metric said so", || server.metric("database_up") == Some(0.0));

    relay.toggle_freeze();
    eventually("service returned", || server.credentials_grant("opaque", &[]).status == 200);
    assert!(server.is_active("opaque", &valid));
    assert!(!server.is_active("opaque", &revoked));
    server.reload_after(|| env.write("config/more.yaml", service("new", "")));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_that_is_cut_off_inside_a_config_write_does_not_block_the_emergency_stop() {
    let env = TestEnv::new(&service("app", ""));
    let (server, relay) = serve_through_relay(&env, Cut::Before("silenced"), "");
    env.write("config/more.yaml", service("new", "metadata: {sub: silenced}"));
    relay.await_cut();
    env.run("clients disable app").success();
    eventually("the emergency stop took effect", || server.credentials_grant("app", &[]).status == 401);
    assert!(!server.log().contains("gave no answer"), "the stop waited until the replica gave up");
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_follows_the_emergency_stop_while_an_admins_write_or_import_hangs() {
    let scope = json!({"value": "new", "description": "silenced"});
    let document = json!({"mitreid-connect-1.3": {"systemScopes": [scope]}});
    let own_timeout = "?options[idle_in_transaction_session_timeout]=8s";

    for (path, body) in [("/api/scopes", scope), ("/api/data", document)] {
        let env = TestEnv::new(&(service("app", "") + &service("ops", "scopes: [grantry.admin]")));
        let (server, relay) = serve_through_relay(&env, Cut::Before("silenced"), own_timeout);
        let token = server.credentials_grant("ops", &[("scope", "grantry.admin")]).token();
        let request = server.post(path).bearer_auth(token).header("content-type", "application/json");
        thread::spawn(move || request.body(body.to_string()).send());
        relay.await_cut();
        env.run("clients disable app").success();
        eventually("the emergency stop took effect", || server.credentials_grant("app", &[]).status == 401);
    }
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_follows_the_emergency_stop_after_its_read_of_an_earlier_change_hung() {
    let env = TestEnv::new(&service("app", ""));
    let (server, relay) = serve_through_relay(&env, Cut::Before("silenced"), "");
    let document = json!({"mitreid-connect-1.3": {"systemScopes": [{"value": "silenced"}]}});
    env.run_with_input("import -", &document.to_string()).success();
    relay.await_cut();
    env.run("clients disable app").success();
    eventually("the emergency stop took effect", || server.credentials_grant("app", &[]).status == 401);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_revision_whose_commit_is_never_confirmed_is_served_with_its_own_settings() {
    let env = TestEnv::new(&service("app", ""));
    let (server, relay) = serve_through_relay(&env, Cut::AfterCommitOf("unconfirmed"), "");
    env.write("config/more.yaml", service("unconfirmed", "") + "\nserver: {tokens: {access_lifetime: 77s}}");
    relay.await_cut();
    eventually("it was served", || server.credentials_grant("unconfirmed", &[]).status == 200);
    assert_eq!(server.credentials_grant("unconfirmed", &[]).ok()["expires_in"], 77);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_revision_whose_commit_lands_after_it_failed_is_served_with_its_own_settings() {
    let env = TestEnv::new(&service("app", ""));
    let (server, relay) = serve_through_relay(&env, Cut::AtCommitOf("belated"), "");
    env.write("config/more.yaml", service("belated", "") + "\nserver: {tokens: {access_lifetime: 77s}}");
    relay.await_cut();

    // Break the config, so that a retried reload cannot be what applies the settings.
    env.write("config/broken.yaml", "clients: [");
    relay.proceed();
    eventually("the retry was refused", || server.log().contains("broken.yaml"));

    relay.proceed();
    eventually("it was served", || server.credentials_grant("belated", &[]).status == 200);
    assert_eq!(server.credentials_grant("belated", &[]).ok()["expires_in"], 77);
    eventually("it was audited", || server.log().contains("settings.change"));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_follows_the_emergency_stop_although_an_earlier_change_is_slow_to_read() {
    let env = TestEnv::new(&service("app", ""));
    let (server, _relay) = serve_through_relay(&env, Cut::OnlyDelay("ponderous"), "");
    let document = json!({"mitreid-connect-1.3": {"systemScopes": [{"value": "ponderous"}]}});
    env.run_with_input("import -", &document.to_string()).success();
    env.run("clients disable app").success();
    eventually("the emergency stop took effect", || server.credentials_grant("app", &[]).status == 401);
}
