//! A team with errors keeps its last good objects, and all else is applied.

mod clashes;
mod model;
mod platform_changes;
mod random_edits;
mod team_errors;

use crate::harness::*;

const SCOPES: &str = "scopes: [{name: read}, {name: write}]";

/// The platform's main file, with `more` keys of `server`.
fn platform(more: &str) -> String {
    format!("server: {{delegated: [teams/*], {more}}}\n{}", service("ops", "scopes: [grantry.admin]"))
}

/// An environment in which the teams `a` and `b` each have one client with both scopes: `a1` and `b1`.
fn two_teams() -> TestEnv {
    let env = TestEnv::new(&platform(""));
    env.write("config/scopes.yaml", SCOPES);
    write_team(&env, "a", &service("a1", "scopes: [read, write]"));
    write_team(&env, "b", &service("b1", "scopes: [read, write]"));
    env
}

/// A YAML document that declares one client with a generated secret.
fn generated(id: &str) -> String {
    format!("---\nclients: [{{client_id: {id}, secret: {{generate: true}}, grant_types: []}}]\n")
}

fn write_team(env: &TestEnv, team: &str, contents: &str) {
    env.write(&format!("config/teams/{team}/clients.yaml"), contents);
}

fn break_team(env: &TestEnv, team: &str) {
    env.write(&format!("config/teams/{team}/typo.yaml"), "clients: [unclosed");
}

/// The names of the held-back teams in a status or in the JSON of a plan, without `teams/`.
fn held_back(report: &Value) -> Vec<String> {
    items(&report["held_back"]).iter().map(|team| text(&team["team"]).replace("teams/", "")).collect()
}

/// Waits until the server holds back exactly these teams, and returns its status.
#[track_caller]
fn await_held_back(server: &Server, teams: &[&str]) -> Value {
    let admin = Api::admin(server);
    eventually(&format!("{teams:?} were held back"), || held_back(&admin.get("/api/status")) == teams);
    admin.get("/api/status")
}

/// The scopes that the client gets by default, or else the error.
fn scopes_of(server: &Server, client: &str) -> String {
    let reply = server.credentials_grant(client, &[]).json();
    reply["error"].as_str().or(reply["scope"].as_str()).unwrap_or_default().into()
}

#[track_caller]
fn await_scopes(server: &Server, client: &str, expected: &str) {
    eventually(&format!("{client} got {expected:?}"), || scopes_of(server, client) == expected);
}

/// Runs `apply`, checks its exit status, and returns the held-back teams.
#[track_caller]
fn apply(env: &TestEnv) -> Vec<String> {
    let output = env.run("apply --format json");
    let report = output.json();
    assert!(report["held_back"].is_array(), "the whole config was refused: {report:#}");
    let teams = held_back(&report);
    assert_eq!(output.code, if teams.is_empty() { 0 } else { 4 });
    teams
}
