//! A replica whose clock differs from the database's.

use std::process::Command;

use super::opaque_service;
use crate::harness::*;

const HOUR: i64 = 3600;

/// Starts another replica whose clock is `seconds` ahead. Writing a number to the file `skew` changes the
/// offset.
fn serve_with_skew(env: &mut TestEnv, seconds: i64) -> Server {
    let library = env.path("clock_skew.so");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o"]).arg(&library);
    assert!(compiler.arg(checkout("tests/integration/fixtures/clock_skew.c")).status().unwrap().success());

    env.write("skew", seconds.to_string());
    let usual = env.environment.clone();
    env.environment.push(("LD_PRELOAD".into(), library.display().to_string()));
    env.environment.push(("CLOCK_SKEW_FILE".into(), "skew".into()));
    let server = env.serve();
    env.environment = usual;
    server
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_refresh_can_be_retried_at_a_replica_whose_clock_is_ahead_or_behind() {
    let mut server = LoginServer::with(json!({"tokens": {"refresh_grace": "1m"}}), "");
    let skewed = serve_with_skew(&mut server.env, 90);
    let refresh_at_skewed = |tokens: &Value| {
        let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))];
        skewed.post_as("web", "/token", &form).ok()
    };
    let first = server.tokens(&[]);
    let second = server.refresh(&first, &[]).ok();
    assert_eq!(refresh_at_skewed(&first)["refresh_token"], second["refresh_token"]);

    server.env.write("skew", "-90");
    let third = refresh_at_skewed(&second);
    assert_eq!(server.refresh(&second, &[]).ok()["refresh_token"], third["refresh_token"]);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_replica_whose_clock_is_ahead_sweeps_no_live_token() {
    let mut env = TestEnv::new(&opaque_service());
    let token = env.serve().token_of("app");
    // Revocations are swept after tokens, so this row's removal shows that the tokens have been swept.
    env.database.execute("INSERT INTO revocations (jti, expires_at) VALUES ('expired', 0)");
    let skewed = serve_with_skew(&mut env, 2 * HOUR);
    eventually("it had swept", || env.database.number("SELECT count(*) FROM revocations") == 0);
    assert_eq!(env.database.number("SELECT count(*) FROM tokens"), 1);
    assert!(skewed.is_active("app", &token));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn skew_is_logged_and_is_a_metric() {
    let mut env = TestEnv::new(&service("app", ""));
    let skewed = serve_with_skew(&mut env, 0);
    eventually("the metric was 0", || skewed.metric("clock_skew_seconds") == Some(0.0));

    env.write("skew", (2 * HOUR).to_string());
    let issued_at = claims_of(&skewed.token_of("app"))["iat"].as_i64().unwrap();
    assert!(issued_at < env.now() + HOUR);
    eventually("the metric showed it", || skewed.metric("clock_skew_seconds") == Some(7200.0));
    eventually("it was logged", || skewed.log().contains("seconds_ahead=7200"));

    env.write("skew", "0");
    eventually("its end was logged", || skewed.log().contains("agrees with the database's again"));
}
