//! A database that loses its last commits, or becomes read-only. The fault runs test both with real standbys.

use super::{database_name, opaque_service};
use crate::harness::*;

/// A copy of every table, like a standby that stopped replicating at that moment.
struct Snapshot<'s> {
    env: &'s TestEnv,
    tables: Vec<String>,
}

impl<'s> Snapshot<'s> {
    /// Copies each table to `saved_<table>`.
    fn take(env: &'s TestEnv) -> Self {
        let tables = env.database.tables();
        let copies =
            tables.iter().map(|table| format!("CREATE TABLE saved_{table} AS SELECT * FROM {table};"));
        env.database.execute_script(&copies.collect::<String>());
        Self { env, tables }
    }

    /// While `server` is suspended, restores the rows, disables `app`, and makes more writes than were lost.
    fn restore_while_suspended(&self, server: &Server) {
        let database = &self.env.database;
        database.suspend(server);
        let last_seen_generation = database.number("SELECT generation FROM state");
        let statements = self
            .tables
            .iter()
            .map(|table| format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM saved_{table};"));
        database.execute_script(&statements.collect::<String>());
        self.env.run("clients disable app").success();
        while database.number("SELECT generation FROM state") <= last_seen_generation {
            self.env.run("tokens revoke --client spare").success();
        }
        server.signal("CONT");
    }
}

/// An environment with the services `app` and `spare`, and the admin client `ops`.
fn env_with_admin() -> TestEnv {
    TestEnv::new(&(service("app", "") + &service("spare", "") + &service("ops", "scopes: [grantry.admin]")))
}

#[test]
fn a_replica_serves_the_databases_state_after_it_has_lost_commits() {
    let env = env_with_admin();
    let server = env.serve();
    let keys = server.get("/jwks").ok();
    let snapshot = Snapshot::take(&env);

    env.run("keys rotate --now").success();
    Api::admin(&server).create_service("lost", json!({}));
    assert_ne!(server.get("/jwks").ok(), keys);

    server.token_of("lost");

    snapshot.restore_while_suspended(&server);
    eventually("the disabled client was refused", || server.credentials_grant("app", &[]).status == 401);
    server.credentials_grant("lost", &[]).assert_error(401, "invalid_client");
    assert_eq!(server.get("/jwks").ok(), keys);
    eventually("it was logged", || server.log().contains("the database has lost commits"));
    assert_eq!(server.metric("database_rewinds_total"), Some(1.0));
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn unchanged_files_are_applied_again_after_the_database_has_lost_them() {
    let env = env_with_admin();
    let server = env.serve();
    let snapshot = Snapshot::take(&env);

    server.reload_after(|| env.write("config/more.yaml", service("first", "")));
    server.reload_after(|| env.write("config/more.yaml", service("second", "")));
    let revision = server.status()["revision"].take();

    snapshot.restore_while_suspended(&server);
    let stored = "SELECT count(*) FROM declarations WHERE name = 'second'";
    eventually("the files were stored again", || env.database.number(stored) == 1);
    eventually("their client was served", || server.credentials_grant("second", &[]).status == 200);
    server.await_config("ok");
    assert_eq!(server.status()["revision"], revision);
    server.credentials_grant("app", &[]).assert_error(401, "invalid_client");
}

#[test]
fn a_replica_that_is_far_behind_catches_up_and_reports_no_loss() {
    let env = env_with_admin();
    let server = env.serve();
    env.database.suspend(&server);
    env.run("clients disable app").success();
    env.database.execute("UPDATE state SET generation = generation + 5000");
    env.run("clients disable spare").success();
    server.signal("CONT");
    eventually("the client was refused", || server.credentials_grant("app", &[]).status == 401);
    assert_eq!(server.metric("database_rewinds_total"), Some(0.0));
    assert_eq!(env.database.number("SELECT count(*) FROM generations WHERE number < 4000"), 0);
}

#[test]
fn pairwise_subjects_stay_the_same_after_the_database_has_lost_their_key() {
    let mut server = LoginServer::with(json!({"subject_type": "pairwise"}), "");
    let sub = |server: &LoginServer| LoginServer::id_token_claims(&server.tokens(&[]))["sub"].take();
    let before = sub(&server);
    server.env.database.execute("UPDATE state SET pairwise_key = NULL");
    let stored = "SELECT count(pairwise_key) FROM state";
    eventually("the key was stored again", || server.env.database.number(stored) == 1);
    server.restart(|_| ());
    assert_eq!(sub(&server), before);
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_connection_that_has_turned_read_only_is_replaced() {
    let env = TestEnv::new(&opaque_service());
    let server = env.serve();
    env.database.execute_script(
        "ALTER TABLE tokens ADD read_only text DEFAULT set_config('default_transaction_read_only', 'on', false)",
    );
    server.token_of("app");
    env.database.execute_script("ALTER TABLE tokens ALTER read_only DROP DEFAULT");
    eventually("a write failed", || {
        server.credentials_grant("app", &[]);
        server.metric("database_errors_total{operation=\"write\"}") > Some(0.0)
    });

    // The pool uses its connections in turn, and has fewer than 40.
    eventually("every write succeeded", || {
        (0..40).all(|_| server.credentials_grant("app", &[]).status == 200)
    });
}

#[test]
#[ignore = "needs PostgreSQL: tests/postgres.sh runs it"]
fn a_read_only_database_counts_as_down_until_it_accepts_writes() {
    let env = TestEnv::new(&opaque_service());
    let server = env.serve();
    let token = server.token_of("app");
    let name = database_name(&env);

    env.database.execute(&format!("ALTER DATABASE {name} SET default_transaction_read_only = on"));
    env.database.execute(&format!(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}' AND pid <> pg_backend_pid()"
    ));
    eventually("the log named the cause", || server.log().contains("out of reach: it is read-only"));
    eventually("the metric said so", || server.metric("database_up") == Some(0.0));
    server.post_as("app", "/introspect", &[("token", &token)]).assert_error(503, "temporarily_unavailable");
    assert_has(&env.run("apply").failure(), &["read-only", "connect to the primary"]);
    assert_has(&env.run("clients list").success(), &["app"]);

    env.database.execute_script(&format!("BEGIN READ WRITE; ALTER DATABASE {name} RESET ALL; COMMIT"));
    eventually("service returned", || server.credentials_grant("app", &[]).status == 200);
    assert!(server.is_active("app", &token));
}
